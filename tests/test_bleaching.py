"""Raw light and guessed units give the spikes that ΔF/F gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from skspike import MLSpikeEstimator, Recipe, RFSBayesEstimator, SMCSpikeEstimator, analyse
from skspike._input.bleaching import cell_light, find_rest
from skspike.datasets import simulate
from skspike.imaging import extract_traces
from skspike.io import RoiSet, read_traces, write_traces

pytestmark = pytest.mark.filterwarnings("ignore::skspike.TraceWarning")

RATE = 5
TIMES = np.arange(2000) / RATE
WHOLE = np.array([0, len(TIMES)])
FADING = 0.4 + 0.6 * np.exp(-TIMES / 120)
RESPONSE = (TIMES > 130) & (TIMES < 250)


def firing(rate, seed=0):
    """Return the counts, their ΔF/F, and white noise."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate / RATE, len(TIMES))
    dff = lfilter([0.2], [1, -np.exp(-1 / RATE / 1.2)], counts)
    return counts, dff, rng.standard_normal(len(TIMES))


def rest_of(values):
    return find_rest(values, WHOLE, 1 / RATE)


@pytest.mark.parametrize("light", [1, FADING], ids=["steady", "bleaching"])
def test_the_rest_stays_under_a_response(light):
    _, dff, noise = firing(np.where(RESPONSE, 8, 0.1))
    rest = rest_of(500 * light * (1 + dff + 0.03 * noise))
    np.testing.assert_allclose(rest.light, 500 * light, rtol=0.06)


@pytest.mark.parametrize("is_firing", [TIMES < 150, TIMES > 80], ids=["first", "last"])
def test_firing_at_either_end_is_neither_bleaching_nor_drift(is_firing):
    _, dff, noise = firing(np.where(is_firing, 8, 0.1))
    np.testing.assert_allclose(rest_of(500 * (1 + dff + 0.03 * noise)).light, 500, rtol=0.1)


@pytest.mark.parametrize("light", [1 + TIMES / 1000, 1 + 0.15 * np.sin(TIMES / 40)])
def test_the_rest_follows_drift(light):
    _, dff, noise = firing(0.2)
    rest = rest_of(500 * light * (1 + dff + 0.03 * noise))
    assert np.std(rest.light / (500 * light)) < 0.025


@pytest.mark.parametrize("noise_exponent", [0, 0.5])
@pytest.mark.parametrize("cell", [1 + 0 * TIMES, FADING], ids=["background", "cell"])
def test_transients_keep_their_size_whatever_fades(cell, noise_exponent):
    _, dff, noise = firing(0.3)
    values = 500 * (FADING + cell * dff + 0.015 * FADING**noise_exponent * noise)
    sizes = cell / cell_light(values, rest_of(values), 1 / RATE)
    assert sizes.max() / sizes.min() < 1.2


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 1200), st.floats(0, 0.9), st.sampled_from([0, 1, 30]), st.integers(0, 99))
def test_the_rest_is_finite_and_in_the_units_of_the_trace(n_frames, missing, noise, seed):
    rng = np.random.default_rng(seed)
    values = 300 * FADING[:n_frames] + rng.normal(0, noise, n_frames)
    values[1:][rng.random(n_frames - 1) < missing] = np.nan
    bounds = np.array([0, n_frames // 3 + 1, n_frames])
    rest = find_rest(values, bounds, 1 / RATE)
    assert np.isfinite(cell_light(values, rest, 1 / RATE)).all()
    np.testing.assert_allclose(find_rest(4 * values, bounds, 1 / RATE).light, 4 * rest.light)


@pytest.mark.parametrize("method", [MLSpikeEstimator, SMCSpikeEstimator, RFSBayesEstimator])
def test_a_response_in_raw_light_stays_level(method):
    counts, dff, noise = firing(np.where(RESPONSE, 5, 0.1))
    raw = 500 * (1 + dff + 0.03 * noise)
    found = method(RATE, "GCaMP6s", random_state=0).fit_transform(raw[:, None])[:, 0]
    start, middle = (found[a:b].sum() / counts[a:b].sum() for a, b in [(650, 750), (850, 1050)])
    assert middle / start == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("method", [MLSpikeEstimator, RFSBayesEstimator])
def test_a_fading_background_invents_no_rise_in_firing(method):
    counts, dff, noise = firing(0.3)
    raw = 500 * (1 + dff + 0.02 * noise) + 1500 * np.exp(-TIMES / 80)
    found = method(RATE, "GCaMP6s", random_state=0).fit_transform(raw[:, None])[:, 0]
    early, late = (found[part].sum() / counts[part].sum() for part in (TIMES < 130, TIMES > 270))
    assert late / early == pytest.approx(1, abs=0.2)


def test_a_baseline_is_not_fitted_below_zero_light():
    rng = np.random.default_rng(0)
    waves = 2 + 1.5 * np.sin(TIMES[:600] / 2.5) + np.sin(TIMES[:600] / 7)
    X = (waves - 0.6 + 0.5 * rng.standard_normal(600))[:, None]
    result = MLSpikeEstimator(RATE, "GCaMP6s", units="dff", amplitude=0.03).fit(X).infer(X)
    assert result.baseline.min() > -1


@pytest.mark.parametrize(
    ("convert", "is_scale_known"),
    [
        pytest.param(lambda dff: 3000 * (1 + dff) / 65535, True, id="raw from 0 to 1"),
        pytest.param(lambda dff: (1 + dff) / (1 + dff).max(), True, id="raw over its maximum"),
        pytest.param(lambda dff: 300 * dff, False, id="change in counts"),
        pytest.param(lambda dff: dff / dff.max(axis=0), False, id="over the maximum"),
    ],
)
def test_guessed_units_give_about_the_right_count(convert, is_scale_known):
    model = {"indicator": "GCaMP6f", "spike_rate": 0.4, "variability": True}
    truth = simulate(2000, 20, random_state=0, **model)
    stated, guessed = (
        MLSpikeEstimator(30, "GCaMP6f").fit(X).infer(X) for X in (truth.dff, convert(truth.dff))
    )
    assert 0.67 < guessed.expected_counts.sum() / truth.counts.sum() < 1.5
    widths = [np.diff(np.log(result.count_interval), axis=0).mean() for result in (stated, guessed)]
    assert is_scale_known or widths[1] > widths[0]


def painted(dff, own_light, background):
    """Return a movie of one cell, on which 0.7 of the background shows, and its ROI."""
    mask = np.hypot(*(np.indices((24, 24)) - 12)) < 5
    frames = np.full((len(dff), 24, 24), float(background))
    frames[:, mask] = 0.7 * background + own_light * (1 + dff[:, None])
    return np.random.default_rng(0).poisson(frames).astype(np.uint16), RoiSet.from_masks([mask])


def test_a_movie_keeps_a_response_unless_a_window_is_asked_for():
    _, dff, _ = firing(np.where(RESPONSE, 8, 0.1))
    movie, rois = painted(dff, 40, 20)
    middle = slice(850, 1050)
    kept, flattened = (
        extract_traces(movie, rois, frame_rate=RATE, register=False, baseline_window=window)
        for window in (None, 60)
    )
    assert kept.dff[middle].mean() == pytest.approx(dff[middle].mean(), rel=0.15)
    assert flattened.dff[middle].mean() < 0.3 * dff[middle].mean()
    assert kept.scale_spread[0] == 0


@pytest.mark.parametrize("ending", [".csv", ".npz", ".mat"])
def test_a_cell_darker_than_its_neuropil_is_counted_with_doubt(tmp_path, ending):
    counts, dff, _ = firing(0.3)
    movie, rois = painted(3 * dff[:600], 30, 400)
    options = {"frame_rate": RATE, "register": False, "one_photon": False}
    traces = extract_traces(movie, rois, **options)
    assert traces.scale_spread[0] > 0.5
    result = analyse(movie, Recipe(indicator="GCaMP6s", **options), rois=rois)
    assert not {doubt.kind for doubt in result.warnings[0]} & {"baseline", "neuropil"}
    assert result.count_interval[0, 0] <= counts[:600].sum() <= result.count_interval[1, 0]

    write_traces(tmp_path / f"traces{ending}", traces)
    saved = analyse(read_traces(tmp_path / f"traces{ending}"), Recipe(indicator="GCaMP6s"))
    np.testing.assert_array_equal(saved.expected_counts, result.expected_counts)
    np.testing.assert_array_equal(saved.count_interval, result.count_interval)


def test_a_trace_with_only_two_stretches_at_rest_follows_both():
    light = 100 + np.random.default_rng(0).normal(0, 0.5, 800)
    light[:80] -= 1
    light[160:] += 30 + 8 * np.sin(np.arange(640) / 5)
    rest = find_rest(light, np.array([0, 800]), 0.1)
    assert rest.is_seen.sum() == 160
    assert rest.light[[40, 120]] == pytest.approx([99, 100], abs=0.2)
