"""The grid solver as users call it."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skspike import Indicator, MLSpikeEstimator
from skspike.datasets import simulate
from skspike.metrics import error_rate
from skspike.mlspike._grid import solver
from skspike.mlspike._grid.checkpoints import slices_held

OGB = Indicator.named("OGB1-Deneux2016")
DYE = replace(OGB, amplitude=0.1, decay_time=0.5, saturation=0, drift=0.005)


def told(indicator, noise, frame_rate=30, **arguments):
    """An estimator that is given the true parameters."""
    known = {"amplitude": indicator.amplitude, "decay_time": indicator.decay_time, "noise": noise}
    defaults = {"solver": "grid", "calibration": "histogram", "spike_rate": 1.0, "units": "dff"}
    return MLSpikeEstimator(frame_rate, indicator, **known | defaults | arguments)


def neuron(indicator=DYE, n_frames=900, **arguments):
    defaults = {"spike_rate": 1.0, "noise": 0.02, "multiplicative": True, "random_state": 0}
    return simulate(n_frames, indicator=indicator, **defaults | arguments)


def test_the_presets_are_the_papers():
    assert (OGB.amplitude * 1.1, OGB.decay_time, OGB.saturation) == pytest.approx(
        (0.052, 0.81, 0.1)
    )
    slow, fast = (Indicator.named(f"gcamp6{kind} deneux 2016") for kind in "sf")
    assert (slow.quadratic, slow.cubic, slow.delay) == (0.73, -0.05, 0.02)
    assert (fast.quadratic, fast.cubic, fast.delay) == (0.55, 0.03, 0.01)
    assert Indicator.named("OGB-Deneux2016") == OGB
    for preset in (OGB, slow, fast):
        assert preset.calcium_noise == preset.amplitude_jitter == preset.burst_rate == 0


RESPONSES = [
    OGB,
    Indicator.named("GCaMP6s-Deneux2016"),
    Indicator.named("GCaMP6f-Deneux2016"),
    replace(DYE, name="Hill", hill_exponent=1.8, saturation=0.02),
    replace(DYE, name="Hill with rise", hill_exponent=1.8, saturation=0.02, rise_time=0.07),
]


@pytest.mark.parametrize("indicator", RESPONSES, ids=lambda indicator: indicator.name)
def test_both_solvers_recover_the_train_under_each_response(indicator):
    noise = indicator.amplitude / 6
    truth = neuron(indicator, 600, frame_rate=100, noise=noise, spike_rate=2, substeps=1)
    for name in ("grid", "sparse"):
        estimator = told(indicator, noise, 100, solver=name).fit(truth.dff)
        inferred = np.repeat(truth.times, estimator.predict(truth.dff)[:, 0])
        assert error_rate(truth.spike_times[0], inferred, window=0.03) == 0
        assert estimator.rise_time_ == indicator.rise_time


def test_the_delay_is_removed():
    late = replace(DYE, delay=0.1)
    truth = neuron(late, noise=0.005, substeps=1, spikes=[[3.01, 10.01, 20.01]], spike_rate=None)
    assert (told(late, 0.005).fit(truth.dff).predict(truth.dff) == truth.counts).all()


def test_the_solvers_agree_where_spikes_are_doubtful():
    truth = neuron(noise=0.05, n_frames=1500, multiplicative=False)
    grid, sparse = (told(DYE, 0.05, solver=s).fit_transform(truth.dff) for s in ("grid", "sparse"))
    assert ((grid > 0.1) & (grid < 0.9)).sum() > 20
    assert np.corrcoef(grid[:, 0], sparse[:, 0])[0, 1] > 0.97
    assert grid.sum() == pytest.approx(sparse.sum(), rel=0.05)


@pytest.mark.parametrize("decision", ["map", "posterior"])
@pytest.mark.parametrize(
    ("drift", "arguments"), [(0, {"baseline": 0.3}), (0, {"drift": 0}), (0.01, {"drift": 0.01})]
)
def test_infer_recovers_every_trace(drift, arguments, decision):
    truth = neuron(baseline=0.3, drift=drift, substeps=1)
    estimator = told(DYE, 0.02, decision=decision, **arguments).fit(truth.dff)
    result = estimator.infer(truth.dff)
    assert error_rate(truth.spike_times[0], result.spike_times[0], window=0.1) == 0
    assert np.abs(result.baseline - truth.baseline).mean() < (0.005 if drift else 0.002)
    assert np.abs(result.denoised - truth.denoised).mean() < 0.006
    assert np.abs(result.calcium - truth.calcium).mean() < 0.03
    assert (result.counts == estimator.predict(truth.dff)).all()
    assert estimator.score(truth.dff) == pytest.approx(result.log_likelihood[0])


@pytest.mark.filterwarnings("ignore:.*looks smoothed")
@pytest.mark.parametrize("noise", [1e-9, 0.02])
def test_dense_firing_finds_a_baseline_that_it_never_shows(noise):
    slow = replace(DYE, decay_time=1.0, drift=0)
    truth = neuron(slow, 1500, frame_rate=100, spike_rate=10, noise=noise)
    dff = truth.dff[400:]
    counts = told(slow, noise, 100, spike_rate=10).fit(dff).predict(dff)
    assert dff.min() > 0.3
    assert counts.sum() == truth.counts[401:].sum()


def test_trials_are_decoded_apart_and_missing_frames_are_bridged():
    first, second = neuron(n_frames=300), neuron(n_frames=300, baseline=0.4, random_state=1)
    dff = np.vstack([first.dff, np.full((20, 1), np.nan), second.dff])
    times = np.concatenate([first.times, 50 + first.times[:20], 100 + second.times])
    dff[::7] = np.nan
    estimator = told(DYE, 0.02).fit(dff, times=times)
    result = estimator.infer(dff, times=times)
    spikes = np.append(first.spike_times[0], 100 + second.spike_times[0])
    assert error_rate(spikes, result.spike_times[0], window=0.1) == 0
    assert (result.expected_counts[320:] == estimator.transform(dff[320:], times=times[320:])).all()
    samples = estimator.sample(dff, 400, times=times)
    assert samples.mean(axis=0) == pytest.approx(result.expected_counts, abs=0.1)


def test_a_rise_becomes_a_delay_unless_it_is_given():
    rising = replace(DYE, rise_time=0.1)
    truth = neuron(rising, 450, noise=0.01)
    errors = {}
    for rise_time in (None, 0.1):
        estimator = told(rising, 0.01, rise_time=rise_time).fit(truth.dff)
        result = estimator.infer(truth.dff)
        assert estimator.rise_time_ == (rise_time or 0)
        errors[rise_time] = np.std(result.denoised - truth.denoised)
    assert errors[0.1] < 0.6 * errors[None]


def test_predict_runs_only_the_viterbi_pass(monkeypatch):
    truth = neuron(n_frames=300)
    monkeypatch.setattr(solver, "posterior", None)
    monkeypatch.setattr(solver, "filter_trial", None)
    assert told(DYE, 0.02).fit(truth.dff).predict(truth.dff).sum() == truth.counts.sum()


def test_grid_size_changes_the_result():
    dff = neuron(n_frames=200).dff
    sizes = [20, (20, 12), (40, 20)]
    assert len({told(DYE, 0.02, grid_size=size).fit(dff).score(dff) for size in sizes}) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid_size": 50, "solver": "sparse"}, "sparse solver has no grid"),
        ({"grid_size": (50, 50, 20)}, "third number"),
        *(({"grid_size": bad}, "whole number") for bad in (3, 50.0, True, "50", (50,), (50, 0))),
    ],
)
def test_bad_grid_sizes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        told(DYE, 0.02, **arguments).fit(neuron(n_frames=100).dff)


def test_an_oversized_grid_is_refused_before_it_is_allocated():
    dff = neuron(n_frames=100).dff
    told(DYE, 0.02).fit(dff)
    tracemalloc.start()
    with pytest.raises(ValueError, match="Lower grid_size"):
        told(DYE, 0.02, grid_size=10**8).fit(dff)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


def test_an_hour_needs_few_slices():
    assert slices_held(108_000, 80_000) < 700


@pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
@given(
    arrays(float, (40, 1), elements=st.floats(-5, 1000) | st.just(np.nan)),
    st.sampled_from([0.0, 0.01, 3.0]),
    st.sampled_from([0.5, 30, 1000]),
)
def test_any_trace_gives_a_valid_result(dff, drift, frame_rate):
    estimator = MLSpikeEstimator(
        frame_rate, OGB, units="dff", solver="grid", calibration="histogram", drift=drift
    )
    result = estimator.fit(dff).infer(dff)
    assert ((result.counts >= 0) & (result.counts <= 3)).all()
    assert (result.probability <= result.expected_counts + 1e-9).all()
    assert (result.expected_counts <= 3 * result.probability + 1e-9).all()
    assert np.isfinite([result.calcium, result.baseline, result.denoised]).all()
