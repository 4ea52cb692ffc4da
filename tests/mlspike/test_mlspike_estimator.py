"""MLSpikeEstimator on simulations with known parameters."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skspike import Indicator, MLSpikeEstimator, infer_spikes
from skspike.datasets import simulate
from skspike.metrics import error_rate

TEXTBOOK = Indicator(amplitude=0.25, decay_time=0.6, noise=0.04, drift=0.005, spike_rate=0.6)
DEPENDENT_FRAMES = dict.fromkeys(
    ("check_methods_sample_order_invariance", "check_methods_subset_invariance"),
    "Frames are not independent samples.",
)


@pytest.fixture(scope="module")
def truth():
    return simulate(4000, 3, indicator=TEXTBOOK, random_state=0)


@pytest.fixture(scope="module")
def fitted(truth):
    return MLSpikeEstimator(30, "GCaMP6f", random_state=0).fit(truth.dff)


def errors(truth, result):
    pairs = zip(truth.spike_times, result.spike_times, strict=True)
    return np.array([error_rate(*pair, window=0.2) for pair in pairs])


@pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
@parametrize_with_checks([MLSpikeEstimator(30)], expected_failed_checks=lambda _: DEPENDENT_FRAMES)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("indicator", [None, "OGB1", "GCaMP6s", "GCaMP8m"])
def test_calibration_finds_the_truth_from_any_prior(truth, indicator):
    result = infer_spikes(truth.dff, 30, indicator)
    assert errors(truth, result).max() < 0.02
    assert result.parameters["amplitude"] == pytest.approx(0.25, rel=0.15)
    assert result.parameters["decay_time"] == pytest.approx(0.6, rel=0.15)
    assert result.parameters["noise"] == pytest.approx(0.04, rel=0.1)


def test_a_realistic_neuron_is_ordinary():
    real = simulate(6000, 3, indicator="GCaMP8s", spikes="bursty", variability=True, random_state=0)
    estimator = MLSpikeEstimator(30, "GCaMP8s").fit(real.dff)
    beliefs = [fit.calibration.belief for fit in estimator._fits]
    assert not any(belief.is_clean or belief.is_faint for belief in beliefs)
    assert errors(real, estimator.infer(real.dff)).mean() < 0.1


def test_dense_faint_firing_of_an_interneuron_is_followed():
    rng, times = np.random.default_rng(0), np.arange(0, 400, 0.002)
    rate = 14 * np.repeat(rng.random(200) ** 3, 1000)
    faint = Indicator(amplitude=0.01, decay_time=0.9, rise_time=0.04, noise=0.03, drift=0.002)
    spikes = [times[rng.random(len(times)) < rate * 0.002]]
    cell = simulate(12000, indicator=faint, spikes=spikes, random_state=0)
    estimator = MLSpikeEstimator(30, "GCaMP6f", cell_type="interneuron").fit(cell.dff)
    result = estimator.infer(cell.dff)
    by_second = [a.reshape(-1, 30).sum(axis=1) for a in (cell.counts, result.expected_counts)]
    assert np.corrcoef(*by_second)[0, 1] > 0.85
    assert 0.5 < by_second[1].sum() / by_second[0].sum() < 2
    assert result.trust[0] != "spikes"
    assert result.quality[0] < 0.5


def test_every_output_comes_from_the_same_pass(truth, fitted):
    result = fitted.infer(truth.dff)
    np.testing.assert_array_equal(result.counts, fitted.predict(truth.dff))
    np.testing.assert_array_equal(result.expected_counts, fitted.transform(truth.dff))
    np.testing.assert_array_equal(result.probability, fitted.predict_proba(truth.dff))
    assert fitted.score(truth.dff) == pytest.approx(result.log_likelihood.mean())
    assert fitted.score(truth.dff, truth.counts) > 0.95
    assert np.std(result.denoised - truth.denoised) < 0.4 * TEXTBOOK.noise
    assert np.abs(result.baseline - truth.baseline).mean() < 0.4 * TEXTBOOK.noise
    assert np.corrcoef(result.calcium.ravel(), truth.calcium.ravel())[0, 1] > 0.99
    assert result.quality.min() > 0.9
    with pytest.raises(ValueError, match="read-only"):
        result.counts[0, 0] = 1


@pytest.fixture(scope="module")
def variable():
    return simulate(6000, indicator="GCaMP6f", spikes="bursty", variability=True, random_state=1)


@pytest.mark.parametrize("decision", ["posterior", "map"])
def test_the_fit_shows_the_spikes_that_are_reported(variable, decision):
    result = infer_spikes(variable.dff, 30, "GCaMP6f", decision=decision)
    calcium, decay_time = result.calcium[:, 0], result.parameters["decay_time"][0]
    steps = calcium[1:] - calcium[:-1] * np.exp(-1 / 30 / decay_time)
    assert steps == pytest.approx(result.counts[1:, 0], abs=1e-6)


def test_a_score_does_not_depend_on_whether_the_amplitude_was_learned(variable):
    def fit(amplitude):
        return MLSpikeEstimator(30, "GCaMP6f", amplitude=amplitude).fit(variable.dff)

    learned = fit(None)
    score = learned.score(variable.dff)
    assert fit(learned.amplitude_).score(variable.dff) == pytest.approx(score, abs=0.002)
    assert fit(3 * learned.amplitude_).score(variable.dff) < score - 0.002


def test_the_map_train_is_offered(truth):
    assert errors(truth, infer_spikes(truth.dff, 30, decision="map")).max() < 0.02


def test_samples_average_to_the_posterior_and_follow_the_seed():
    noisy = simulate(600, indicator=TEXTBOOK, noise=0.15, random_state=1).dff
    twins = np.hstack([noisy, noisy])
    estimator = MLSpikeEstimator(30, TEXTBOOK, random_state=0).fit(twins)
    samples = estimator.sample(twins, 1500)
    assert samples.mean(axis=0) == pytest.approx(estimator.transform(twins), abs=0.06)
    assert not np.array_equal(samples[..., 0], samples[..., 1])
    np.testing.assert_array_equal(estimator.sample(twins, 3), samples[:3])
    assert not np.array_equal(estimator.set_params(random_state=1).sample(twins, 3), samples[:3])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("amplitude", [0.1, 0.2, 0.3]),
        ("decay_time", 0.3),
        ("rise_time", 0.1),
        ("noise", 0.2),
        ("drift", 0.5),
        ("spike_rate", 8.0),
    ],
)
def test_a_given_parameter_is_kept_and_used(truth, fitted, name, value):
    estimator = MLSpikeEstimator(30, "GCaMP6f", **{name: value}).fit(truth.dff)
    np.testing.assert_array_equal(getattr(estimator, f"{name}_"), np.broadcast_to(value, 3))
    assert estimator.score(truth.dff) < fitted.score(truth.dff) - 0.01


def test_a_known_baseline_is_kept():
    flat = simulate(2000, indicator=TEXTBOOK, drift=0, baseline=0.1, random_state=0)
    result = infer_spikes(flat.dff, 30, TEXTBOOK, baseline=0.1)
    assert result.baseline == pytest.approx(0.1)
    assert errors(flat, result) < 0.02


def test_one_patched_neuron_teaches_the_others():
    # Spikes come in pairs, which fluorescence alone cannot tell from single large ones.
    onsets = [np.sort(np.random.default_rng(i).uniform(1, 130, 50)) for i in range(2)]
    pairs = [np.sort(np.r_[train, train + 0.001]) for train in onsets]
    cells = simulate(4000, 2, indicator=TEXTBOOK, amplitude=0.1, spikes=pairs, random_state=0)
    y = np.where([True, False], cells.counts, np.nan)
    y[3000:] = np.nan
    blind = MLSpikeEstimator(30).fit(cells.dff, y)
    taught = MLSpikeEstimator(30, supervised=True).fit(cells.dff, y)
    assert blind.amplitude_ == pytest.approx(0.2, rel=0.15)
    assert taught.amplitude_ == pytest.approx([0.1, 0.1], rel=0.15)
    assert errors(cells, taught.infer(cells.dff)).max() < 0.05
    assert taught.indicator_.amplitude == taught.amplitude_[0]

    reused = replace(taught.indicator_, amplitude_spread=0)
    assert errors(cells, infer_spikes(cells.dff, 30, reused)).max() < 0.05
    assert taught.score(cells.dff) != blind.score(cells.dff)


def test_teaching_corrects_a_wrong_indicator_for_every_neuron():
    dim = simulate(6000, 4, indicator=TEXTBOOK, amplitude=0.06, decay_time=1.2, random_state=0)
    y = np.where([True, False, False, False], dim.counts, np.nan)
    taught = MLSpikeEstimator(30, "GCaMP8m", supervised=True).fit(dim.dff, y)
    assert taught.amplitude_ == pytest.approx(0.06, rel=0.15)
    assert errors(dim, taught.infer(dim.dff)).mean() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_supervision_counts_spikes_that_the_model_describes_poorly(seed):
    """Half of the recorded spikes leave no transient, and no size of spike fits them all."""
    rng = np.random.default_rng(seed)
    cell = simulate(6000, spike_rate=1, variability=True, random_state=rng)
    recorded = cell.counts + np.roll(cell.counts, 3000, axis=0)
    estimator = MLSpikeEstimator(30, "GCaMP6f", supervised=True).fit(cell.dff, recorded)
    assert estimator.transform(cell.dff).sum() == pytest.approx(recorded.sum(), rel=0.15)


def test_supervision_survives_an_offset_between_the_clocks(truth):
    y = np.roll(truth.counts, 2, axis=0)
    estimator = MLSpikeEstimator(30, supervised=True).fit(truth.dff, y)
    assert estimator.amplitude_ == pytest.approx(0.25, rel=0.1)


def test_blind_fitting_ignores_recorded_spikes(truth, fitted):
    with_y = MLSpikeEstimator(30, "GCaMP6f").fit(truth.dff, truth.counts)
    np.testing.assert_array_equal(with_y.amplitude_, fitted.amplitude_)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frame_rate": None}, "frame rate is unknown"),
        ({"frame_rate": -30}, "positive"),
        ({"indicator": "GCaMP6x"}, "Unknown indicator"),
        ({"units": "volts"}, "one of 'auto'"),
        ({"amplitude": 0}, "above zero"),
        ({"amplitude": [0.1, 0.2]}, "each of the 3"),
        ({"decay_time": np.nan}, "finite"),
        ({"drift": -1}, "zero or more"),
        ({"supervised": True}, "requires y"),
        ({"calibration": "clean", "supervised": True}, "Drop calibration"),
        ({"baseline": 0, "drift": 0.1}, "cannot drift"),
    ],
)
def test_impossible_arguments_are_refused(truth, arguments, message):
    with pytest.raises(ValueError, match=message):
        MLSpikeEstimator(**{"frame_rate": 30, **arguments}).fit(truth.dff)
