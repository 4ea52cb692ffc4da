"""RFSBayesEstimator on simulations whose spikes and parameters are known."""

import copy
from dataclasses import fields, replace

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from skspike import Indicator, RFSBayesEstimator, TraceWarning
from skspike.datasets import simulate
from skspike.metrics import error_rate

DYE = Indicator(amplitude=0.2, decay_time=0.5)
PARAMETERS = ("amplitude", "decay_time", "rise_time", "noise", "drift", "spike_rate")
PER_FRAME = ("counts", "expected_counts", "probability", "calcium", "baseline", "denoised")
SCALES = {"dff": (0, 1), "percent": (0, 100), "raw": (300, 300), "arbitrary": (-7, 12)}


def estimator(**arguments):
    defaults = {"frame_rate": 30, "indicator": DYE, "units": "dff", "random_state": 0}
    return RFSBayesEstimator(**{**defaults, **arguments})


def recording(n_frames=900, n_neurons=1, **arguments):
    defaults = {"indicator": DYE, "noise": 0.03, "spike_rate": 1, "substeps": 1, "random_state": 0}
    return simulate(n_frames, n_neurons, **{**defaults, **arguments})


def in_units(dff, units):
    offset, scale = SCALES[units]
    return offset + scale * dff


def fitted_values(fitted):
    return np.array([getattr(fitted, f"{name}_") for name in PARAMETERS])


@pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
@parametrize_with_checks(
    [RFSBayesEstimator(frame_rate=30, n_particles=8)],
    expected_failed_checks=lambda _: {
        "check_methods_sample_order_invariance": "frames are ordered",
        "check_methods_subset_invariance": "frames are ordered",
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("noise", "most_errors"), [(0.05, 0.01), (0.3, 0.05)])
def test_the_papers_simulation_with_unknown_parameters(noise, most_errors):
    dye = Indicator(amplitude=0.08 / 1.1, decay_time=0.7, saturation=0.1, drift=0.001 * 50**0.5)
    truth = recording(25_000, frame_rate=50, indicator=dye, noise=noise * 0.08, multiplicative=True)
    X = 1 + truth.dff
    tidy = {"calcium_noise": 0, "amplitude_jitter": 0, "shot_noise": 0, "burst_rate": 0}
    misled = replace(dye, amplitude=0.045, decay_time=1.0, drift=0.02, **tidy)
    for indicator in ("OGB1", misled):
        fitted = estimator(frame_rate=50, indicator=indicator, units="raw").fit(X)
        result = fitted.infer(X)
        assert error_rate(truth.spike_times[0], result.spike_times[0]) <= most_errors
    rest = 1 + truth.baseline[-3000:].mean()
    assert fitted.amplitude_ == pytest.approx(dye.amplitude, rel=0.1)
    assert fitted.decay_time_ == pytest.approx(dye.decay_time, rel=0.1)
    assert fitted.noise_ * rest == pytest.approx(noise * 0.08, rel=0.1)
    assert fitted.drift_ * rest == pytest.approx(dye.drift, rel=0.35)
    assert np.abs(result.baseline - 1 - truth.baseline).mean() < 0.012


@pytest.mark.parametrize("units", SCALES)
def test_spikes_are_found_in_any_units(units):
    truth = recording(3000)
    X = in_units(truth.dff, units)
    fitted = estimator(units=units).fit(X)
    result = fitted.infer(X)
    assert error_rate(truth.spike_times[0], result.spike_times[0], window=0.1) < 0.04
    assert np.std(result.denoised - in_units(truth.denoised, units)) < 0.02 * SCALES[units][1]
    assert np.mean((result.active_probability > 0.5) == (truth.calcium > 0.15)) > 0.97
    for name in PARAMETERS:
        assert result.extras[f"{name}_over_time"][0] == pytest.approx(getattr(fitted, f"{name}_"))


@pytest.mark.parametrize("lag", [0, 1, 5])
@pytest.mark.parametrize("units", SCALES)
def test_nothing_depends_on_frames_beyond_the_lag(units, lag):
    X = in_units(recording(400, 2).dff, units)
    X[199] = in_units(-0.9, units)  # a dip, which only the next frame could prove to be one
    times = np.delete(np.arange(403), [4, 180, 181]) / 30 + 5 * (np.arange(400) > 120)
    fitted = estimator(units=units, lag=lag, indicator=replace(DYE, delay=0.08)).fit(X, times=times)
    whole = fitted.infer(X, times=times)
    for cut in (10, 200):
        changed = np.vstack([X[:cut], in_units(3.0, units) + X[cut:]])
        for other, other_times in ((changed, times), (X[:cut], times[:cut])):
            result = fitted.infer(other, times=other_times)
            for name in (*PER_FRAME, *whole.extras):
                before, after = getattr(whole, name), getattr(result, name)
                np.testing.assert_array_equal(after[: cut - lag], before[: cut - lag], name)
    # Every neuron uses the lag in full, though not at a frame of which it has only one account.
    is_used = []
    for cut in (200, 250, 300):
        result = fitted.infer(np.vstack([X[:cut], in_units(3.0, units) + X[cut:]]), times=times)
        is_used.append(result.denoised[cut - lag] != whole.denoised[cut - lag])
    assert np.any(is_used, axis=0).all()


def test_waiting_helps_and_late_spikes_are_still_reported():
    truth = recording(6000, noise=0.08)
    fitted = estimator().fit(truth.dff)
    assert fitted.lag_ == 8
    waited = fitted.score(truth.dff, truth.counts)
    assert fitted.set_params(lag=0).score(truth.dff, truth.counts) < waited - 0.05
    hasty = fitted.infer(truth.dff)
    assert hasty.counts.sum() == pytest.approx(truth.counts.sum(), rel=0.2)
    assert error_rate(truth.spike_times[0], hasty.spike_times[0]) < 0.15
    assert (hasty.counts[hasty.probability < 0.5] > 0).any()


@pytest.mark.parametrize(("lag", "frames_late"), [(0, 2), (1, 1), (2, 0), (8, 0)])
def test_the_delay_is_removed_as_far_as_the_lag_allows(lag, frames_late):
    dye = replace(DYE, delay=2 / 30)
    truth = recording(300, indicator=dye, noise=0.01, spike_rate=None, spikes=[[2.01, 6.01]])
    counts = estimator(indicator=dye, lag=lag).fit(truth.dff).predict(truth.dff)
    np.testing.assert_array_equal(counts, np.roll(truth.counts, frames_late))


def test_silence_teaches_the_background_and_not_the_transient():
    fitted = estimator().fit(recording(1500, amplitude=0.3).dff)
    fitted.partial_fit(recording(600, spike_rate=0).dff, times=100 + np.arange(600) / 30)
    before = copy.deepcopy(fitted)
    quiet = recording(9000, spike_rate=0, noise=0.015, random_state=1).dff
    fitted.partial_fit(quiet, times=200 + np.arange(9000) / 30)
    assert fitted.amplitude_ == before.amplitude_
    assert fitted.decay_time_ == before.decay_time_
    assert fitted.noise_ < 0.7 * before.noise_
    assert fitted.spike_rate_ < 0.7 * before.spike_rate_


def test_parameters_follow_a_change():
    fitted = estimator().fit(recording(9000, amplitude=0.25).dff)
    later = recording(36_000, amplitude=0.18, decay_time=0.7, noise=0.05, random_state=1)
    result = fitted.infer(later.dff)
    for name, first, last in (("amplitude", 0.25, 0.18), ("decay_time", 0.5, 0.7)):
        assert result.extras[f"{name}_over_time"][[0, -1], 0] == pytest.approx([first, last], 0.12)
    assert result.noise_over_time[[0, -1], 0] == pytest.approx([0.03, 0.05], rel=0.1)


def test_a_sudden_rise_of_the_noise_is_followed_and_not_counted():
    truth = recording(3600, 4, spike_rate=0.3)
    X, is_noisy = truth.dff, (np.arange(3600) // 1200 == 1)[:, None]
    X = X + is_noisy * np.random.default_rng(0).normal(0, 0.03 * 8**0.5, X.shape)
    result = estimator().fit(X[:1200]).infer(X)
    assert result.counts[1200:2400].sum() == pytest.approx(truth.counts[1200:2400].sum(), rel=0.3)
    noise = np.median(result.noise_over_time[[1100, 1800, 3500]], axis=1)
    assert noise == pytest.approx([0.03, 0.09, 0.03], rel=0.3)


def test_the_rest_after_a_raw_trial_that_opens_in_firing_is_quiet():
    rng = np.random.default_rng(0)
    spikes = np.append(np.sort(rng.uniform(0, 30, 600)), np.arange(45.0, 100, 5))
    truth = recording(3000, spike_rate=None, spikes=[spikes], drift=0.003)
    counts = estimator(units="raw").fit(300 * (1 + truth.dff)).predict(300 * (1 + truth.dff))
    assert counts[1000:].sum() == pytest.approx(truth.counts[1000:].sum(), abs=4)


@pytest.mark.parametrize("with_times", [False, True])
@pytest.mark.parametrize("units", ["dff", "raw"])
def test_how_later_pieces_are_cut_changes_nothing(units, with_times):
    X = in_units(recording(900, 2).dff, units)
    frames = np.arange(900)
    times = (frames + 3 * (frames >= 300)) / 30 + 9 * (frames >= 500) + 9 * (frames >= 700)
    whole, pieces = estimator(units=units), estimator(units=units)
    for fitted, cuts in ((whole, [20]), (pieces, [20, 21, 300, 500])):
        for piece in np.split(frames, cuts):
            fitted.partial_fit(X[piece], times=times[piece] if with_times else None)
    np.testing.assert_array_equal(fitted_values(pieces), fitted_values(whole))


@pytest.mark.parametrize("n_first", [20, 3600])
def test_large_spikes_are_counted_once(n_first):
    cell = {"indicator": "GCaMP6s", "amplitude": 0.45, "spike_rate": 0.4, "random_state": 0}
    truth = simulate(5400, 4, **cell)
    fitted = (
        estimator(indicator="GCaMP6s").fit(truth.dff[:n_first]).partial_fit(truth.dff[n_first:])
    )
    assert fitted.amplitude_ == pytest.approx(0.45, rel=0.2)
    assert fitted.predict(truth.dff).sum(axis=0) == pytest.approx(truth.counts.sum(axis=0), rel=0.1)


def test_partial_fit_takes_up_a_neuron_that_was_missing():
    X = recording(600, 2).dff
    with pytest.warns(TraceWarning, match="all NaN"):
        fitted = estimator().partial_fit(X[:300] * [1, np.nan])
    assert np.isnan(fitted.infer(X).amplitude_over_time[:, 1]).all()
    fitted.partial_fit(X[300:])
    assert fitted.noise_ == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("units", ["dff", "arbitrary"])
def test_partial_fit_follows_parameters_that_were_set_since(units):
    X = in_units(recording(1500).dff, units)
    fitted = estimator(units=units).fit(X)
    amplitude = fitted.amplitude_
    result = fitted.set_params(decay_time=5.0, noise=0.4).partial_fit(X[:1]).infer(X)
    assert (result.decay_time_over_time == 5).all()
    assert fitted.noise_ == pytest.approx(0.4)
    assert fitted.amplitude_ == pytest.approx(amplitude, rel=0.01)
    assert result.settings["arguments"]["decay_time"] == 5
    fitted.set_params(decay_time=None, noise=None).partial_fit(X)
    assert fitted.decay_time_ == pytest.approx(0.5, rel=0.2)
    assert fitted.noise_ == pytest.approx(0.03 * SCALES[units][1], rel=0.2)
    with pytest.warns(TraceWarning, match="indicator has no effect"):
        fitted.set_params(indicator="OGB1").stream()


def test_a_search_on_held_out_likelihood_recovers_the_decay_time():
    X = recording(3000, 2, decay_time=0.8).dff
    search = GridSearchCV(estimator(), {"decay_time": [0.4, 0.6, 0.8, 1.1, 1.6]}, cv=2).fit(X)
    assert search.best_params_ == {"decay_time": 0.8}


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_given_parameter_stays_fixed(name):
    X = recording(300, 2).dff
    result = estimator(**{name: [0.11, 0.17]}).fit(X).infer(X)
    assert (result.extras[f"{name}_over_time"] == [0.11, 0.17]).all()


@pytest.mark.parametrize("change", [{"n_particles": 9}, {"random_state": 1}, {"lag": 3}])
def test_each_setting_matters(change):
    X = recording(300).dff
    assert not np.array_equal(estimator(**change).fit_transform(X), estimator().fit_transform(X))


@pytest.mark.parametrize(
    "name", [item.name for item in fields(DYE) if isinstance(getattr(DYE, item.name), float)]
)
def test_each_field_of_the_indicator_matters(name):
    X = recording(300).dff
    other = replace(DYE, **{name: getattr(DYE, name) + 0.1})
    assert not np.array_equal(
        estimator(indicator=other).fit_transform(X), estimator().fit_transform(X)
    )


def test_a_slow_tail_is_not_taken_for_spikes():
    dye = replace(DYE, decay_time=0.2, tail_gain=1.5, tail_ratio=5)
    truth = recording(3000, indicator=dye, noise=0.02)
    result = estimator(indicator=dye).fit(truth.dff).infer(truth.dff)
    assert error_rate(truth.spike_times[0], result.spike_times[0], window=0.1) < 0.03
    assert np.abs(result.baseline - truth.baseline).mean() < 0.015


def test_a_neuron_depends_on_neither_its_neighbours_nor_the_threads():
    X = recording(300, 3).dff
    together = estimator(n_jobs=2).fit_transform(X)
    np.testing.assert_array_equal(together[:, 2:], estimator().fit_transform(X[:, 2:]))


def test_recorded_spikes_settle_the_amplitude():
    truth = recording(3000, amplitude=0.6)
    fitted = estimator(supervised=True).fit(truth.dff, truth.counts)
    assert fitted.amplitude_ == pytest.approx(0.6, rel=0.1)
    assert clone(fitted).partial_fit(truth.dff, truth.counts).amplitude_ == fitted.amplitude_
    with pytest.raises(ValueError, match="Only the first call"):
        fitted.partial_fit(truth.dff, truth.counts)


@pytest.mark.parametrize("units", ["dff", "raw"])
@pytest.mark.parametrize("dark", [slice(0, 2), slice(200, 201), slice(200, 206), slice(200, 290)])
@pytest.mark.parametrize("level", [-0.9, -1.0, np.nan])
def test_dark_and_missing_frames_are_not_spikes(units, dark, level):
    truth = recording(600, spike_rate=None, spikes=[[3.01, 14.01, 17.01]], noise=0.02)
    X = in_units(truth.dff, units)
    fitted = estimator(units=units).fit(X)
    X[dark] = in_units(level, units)
    result = fitted.infer(X)
    np.testing.assert_array_equal(result.counts, truth.counts)
    assert all(np.isfinite(getattr(result, name)).all() for name in PER_FRAME)


@pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
@pytest.mark.parametrize("frame_rate", [2, 500])
def test_slow_and_fast_frame_rates(frame_rate):
    n_frames = 600 if frame_rate == 2 else 20_000
    truth = recording(n_frames, frame_rate=frame_rate, spike_rate=0.3, noise=0.02 * frame_rate**0.3)
    result = estimator(frame_rate=frame_rate).fit(truth.dff).infer(truth.dff)
    assert error_rate(truth.spike_times[0], result.spike_times[0]) < 0.1


@pytest.mark.parametrize(
    ("argument", "message"),
    [({"lag": -1}, "lag"), ({"lag": 0.25}, "whole number"), ({"n_particles": 2}, "at least 8")],
)
def test_impossible_settings_are_refused(argument, message):
    with pytest.raises(ValueError, match=message):
        estimator(**argument).fit(recording(50).dff)


def test_the_first_partial_fit_needs_a_few_frames():
    with pytest.raises(ValueError, match=r"use stream\(\)"):
        estimator().partial_fit(np.zeros((1, 4)))


@pytest.mark.filterwarnings("ignore::skspike.TraceWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("frames", [slice(32, 33), slice(200, 300)])
@pytest.mark.parametrize("size", [-9000, 9000])
def test_learning_goes_on_after_an_artefact_beyond_single_precision(frames, size):
    cell = {"amplitude": 0.06, "decay_time": 0.5, "noise": 0.002}
    X = simulate(6000, indicator="OGB1", spike_rate=1, random_state=0, **cell).dff
    X[frames] += size
    estimator = RFSBayesEstimator(30, "OGB1", units="dff", random_state=0).fit(X)
    for name, true in cell.items():
        assert getattr(estimator, f"{name}_") == pytest.approx(true, rel=0.2)
