"""Firing and noise that change along a recording, and stretches that must not spoil a fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skspike import MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator
from skspike._engine.calibration.stretches import unusual_frames
from skspike._model.constants import centre
from skspike._model.parameters import Trace
from skspike._model.slow_changes import _ARRIVALS, _follow, log_busyness, noisiness
from skspike.datasets import simulate

pytestmark = pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
ESTIMATORS = [MLSpikeEstimator, SMCSpikeEstimator, RFSBayesEstimator]


def cells(rates, n_neurons=4, seconds=100, seed=0, **more):
    """Simulate GCaMP6s at 10 Hz, firing at each of `rates` in turn."""
    rng = np.random.default_rng(seed)
    trains = [
        np.concatenate(
            [seconds * (i + np.sort(rng.random(round(r * seconds)))) for i, r in enumerate(rates)]
        )
        for _ in range(n_neurons)
    ]
    model = {"frame_rate": 10, "indicator": "GCaMP6s", "variability": True, **more}
    end = seconds * len(rates) - 0.1  # of the last frame
    return simulate(
        10 * seconds * len(rates),
        n_neurons,
        spikes=[t[t < end] for t in trains],
        random_state=rng,
        **model,
    )


def expected(X, method=MLSpikeEstimator, **more):
    return method(10, "GCaMP6s", units="dff", random_state=0, **more).fit(X).transform(X)


def test_forward_backward_sums_over_every_path():
    rng = np.random.default_rng(0)
    likelihoods, arrivals, jumps = rng.random((3, len(_ARRIVALS))), _ARRIVALS, rng.random(3)
    first, second = ((1 - jump) * np.eye(len(arrivals)) + jump * arrivals for jump in jumps[:2])
    paths = np.einsum("i,i,j,k,ij,jk->ijk", arrivals, *likelihoods, first, second)
    marginals = [np.einsum(f"ijk->{piece}", paths / paths.sum()) for piece in "ijk"]
    assert_allclose(_follow(np.log(likelihoods), jumps), marginals)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.3, 3), st.floats(5, 30), st.integers(0, 2**16))
def test_a_step_in_the_rate_does_not_leak_into_the_time_before_it(rate, ratio, seed):
    counts = np.random.default_rng(seed).poisson(np.repeat([rate, rate * ratio], 2000) / 10)
    followed = log_busyness(counts.astype(float), rate / 10, 0.1)
    assert np.abs(followed[:1850]).mean() < 0.4
    assert followed[2150:].mean() == pytest.approx(np.log(ratio), abs=0.4)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_a_quiet_stretch_is_not_pulled_towards_a_busy_one(method):
    X = cells([0, 1.5], noise=0.12).dff
    quiet, busy = expected(X, method).reshape(2, -1).sum(axis=1)
    steady_quiet, steady_busy = expected(X, method, spike_rate=0.4).reshape(2, -1).sum(axis=1)
    assert quiet / busy < 0.7 * steady_quiet / steady_busy


def test_a_fit_to_silence_still_counts_later_firing():
    silent, active = cells([0], noise=0.05), cells([0.5], noise=0.05, seed=1)
    fitted = MLSpikeEstimator(10, "GCaMP6s", units="dff").fit(silent.dff)
    assert fitted.transform(silent.dff).mean() * 10 < 0.03
    assert fitted.transform(active.dff).sum() == pytest.approx(active.counts.sum(), rel=0.35)


def test_noise_is_followed_and_dense_firing_is_not_taken_for_it():
    noise = np.repeat([1.0, 4.0], 1000)
    white = np.random.default_rng(0).normal(0, noise)
    followed = np.sqrt(noisiness(white, np.array([0, 2000]))) / noise
    assert np.quantile(followed, 0.9) / np.quantile(followed, 0.1) < 1.25

    firing = np.sqrt(noisiness(cells([0.1, 0.1, 4], 1, noise=0.02).dff[:, 0], np.array([0, 3000])))
    assert firing[2000:].mean() < 2 * firing[:2000].mean()


@pytest.mark.parametrize("method", ESTIMATORS[:2])
def test_a_noisier_half_gains_no_spikes(method):
    X = cells([0.3, 0.3], noise=0.02).dff
    X[1000:] += np.random.default_rng(0).normal(0, 0.08, X[1000:].shape)
    first, second = expected(X, method).reshape(2, -1).sum(axis=1)
    assert second == pytest.approx(first, rel=0.2)


@pytest.mark.parametrize(("start", "height"), [(2400, 4.0), (1200, 2.5), (0, 3.0)])
def test_a_plateau_leaves_the_other_frames_their_counts(start, height):
    X, plateau = cells([0.15] * 3, 6, noise=0.02).dff, np.zeros((3000, 1))
    plateau[start : start + 600] = height
    others = np.abs(np.arange(3000) - start - 300) > 450
    without = np.where(others[:, None], X, np.nan)
    ratios = expected(X + plateau)[others].sum(axis=0) / expected(without)[others].sum(axis=0)
    assert np.median(ratios) == pytest.approx(1, abs=0.15), ratios


@pytest.mark.parametrize("rates", [[0, 0], [0.05, 0.05], [0.2, 0.8], [3, 3]])
def test_ordinary_firing_and_bleaching_have_no_unusual_stretch(rates):
    for dff in cells(rates, 8, noise=0.03).dff.T:
        bleached = dff + np.exp(-np.arange(2000) / 1500)
        assert not unusual_frames(Trace(dff, np.array([0, 2000]), 0.1)).any()
        assert not unusual_frames(Trace(bleached, np.array([0, 2000]), 0.1)).any()


@pytest.mark.parametrize("method", ESTIMATORS[:2])
def test_the_last_digits_of_a_trace_move_no_spike_of_most_cells(method):
    X = cells([1], 20, seconds=60, noise=0.3).dff.astype(float)
    nudged = X * (1 + 1e-7 * np.random.default_rng(0).standard_normal(X.shape))
    one, other = (method(10, "GCaMP6s", random_state=0).fit(x).predict(x) for x in (X, nudged))
    # Now and then they still tip a frame over one of the steps to which it is rounded.
    assert np.mean((one == other).all(axis=0)) >= 0.8


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1e-4, 10), st.floats(-5, 5), st.integers(0, 2**16))
def test_coarsening_stays_far_below_the_noise_and_keeps_missing_and_clipped_frames(
    noise, level, seed
):
    ceiling = level + 2 * noise
    dff = np.minimum(np.random.default_rng(seed).normal(level, noise, 500), ceiling)
    dff[::7] = np.nan
    coarse = Trace(dff, np.array([0, 500]), 0.1, ceiling=ceiling).coarsened()
    assert_allclose(coarse.dff, dff, rtol=0, atol=noise / 40)
    assert len(np.unique(coarse.dff)) < len(np.unique(dff))
    assert (coarse.dff[dff == ceiling] >= coarse.ceiling).all()


def test_missing_trials_change_no_count():
    dff = simulate(7200, indicator="GCaMP6s", spike_rate=3, variability=True, random_state=1).dff
    times = np.arange(7200) / 30 + 5 * (np.arange(7200) // 300)
    dff[3600:] = np.nan
    half, whole = (
        MLSpikeEstimator(indicator="GCaMP6s")
        .fit(dff[:n], times=times[:n])
        .transform(dff[:n], times=times[:n])[:3600]
        for n in (3600, 7200)
    )
    assert whole.sum() == pytest.approx(half.sum(), rel=0.05)


def test_a_trace_that_opens_on_a_plateau_starts_from_rest_and_one_that_bleaches_does_not():
    seconds, noise = np.arange(1200) / 4, np.random.default_rng(0).normal(0, 0.05, 1200)
    plateau = 5 * np.exp(-np.maximum(seconds - 20, 0) / 2)
    bleaching = np.exp(-seconds / 30)
    rests = [
        centre(Trace(x + noise, np.array([0, 1200]), 0.25)).rest[0] for x in (plateau, bleaching)
    ]
    assert_allclose(rests, [0, 0.75], atol=0.15)
