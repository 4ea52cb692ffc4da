"""Traces as users bring them: each gives the clean trace's spikes, or a message with the cause."""

import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from skspike import Indicator, MLSpikeEstimator, TraceWarning, infer_spikes
from skspike._core.timeline import Timeline
from skspike.datasets import simulate
from skspike.metrics import error_rate

pytestmark = pytest.mark.filterwarnings("error::skspike.TraceWarning", "error::RuntimeWarning")

CELL = Indicator(amplitude=0.2, decay_time=0.5, noise=0.03, drift=0.003, spike_rate=0.6)
TRUTH = simulate(3000, indicator=CELL, random_state=0)
DFF = TRUTH.dff[:, 0]


def spikes_of(traces, **arguments):
    return infer_spikes(traces, **{"frame_rate": 30, "indicator": "GCaMP6f", **arguments})


def error(result, recorded=TRUTH.spike_times[0], window=0.2):
    return error_rate(recorded, result.spike_times[0], window=window)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    ("values", "units", "doubtful"),
    [
        pytest.param(read_only(DFF), "dff", False, id="read-only"),
        pytest.param(DFF.tolist(), "dff", False, id="list"),
        pytest.param(DFF.astype(np.float16), "dff", False, id="float16"),
        pytest.param(DFF.astype(">f4"), "dff", False, id="big-endian"),
        pytest.param(DFF + 0.4, "dff", False, id="shifted"),
        pytest.param(DFF * 100, "percent", True, id="percent"),
        pytest.param(1 + DFF, "raw", False, id="F/F0"),
        pytest.param((800 * (1 + DFF)).astype(np.uint16), "raw", False, id="uint16"),
        pytest.param(500 * (1 + DFF) * np.exp(-TRUTH.times / 150), "raw", False, id="bleaching"),
        pytest.param(200 * (1 + DFF) + 4000, "raw", True, id="camera offset"),
        pytest.param((DFF - DFF.mean()) / DFF.std(), "arbitrary", True, id="z-scores"),
        pytest.param(3000 * DFF - 900, "arbitrary", True, id="signed"),
        pytest.param(1e-5 * DFF, "arbitrary", True, id="tiny"),
    ],
)
def test_units_are_recognised(values, units, doubtful):
    with pytest.warns(TraceWarning, match="units") if doubtful else nullcontext():
        result = spikes_of(values)
    assert result.settings["units"] == units
    assert error(result) < 0.01
    residual = np.asarray(values, float) - result.denoised[:, 0]
    assert residual.std() < 0.6 * np.asarray(values, float).std()


def by_estimator(values, **arguments):
    return MLSpikeEstimator(30, **arguments).fit(values[:, None]).infer(values[:, None])


@pytest.mark.parametrize("infer", [spikes_of, by_estimator])
def test_spikes_are_not_trusted_until_raw_is_told_from_a_cell_that_never_rests(infer):
    values = 8 * (1 + DFF)
    with TraceWarning.collect() as caught:
        guessed = infer(values)
    assert [warning.kind for warning in caught] == ["units"]
    assert [doubt.kind for doubt in guessed.warnings[0]] == ["units"]
    stated = infer(values, units="raw")
    assert (guessed.trust[0], stated.trust[0]) == ("rate", "spikes")
    np.testing.assert_array_equal(guessed.counts, stated.counts)


def test_fitted_values_in_arbitrary_units_can_be_given_back():
    fitted = spikes_of(3000 * DFF, units="arbitrary").parameters
    assert fitted["amplitude"] == pytest.approx(600, rel=0.15)
    assert error(spikes_of(3000 * DFF, units="arbitrary", **fitted)) < 0.01


def test_a_known_baseline_is_in_the_units_of_the_amplitude():
    for values, units, level in (40 * DFF + 7, "arbitrary", 7), (100 * DFF + 7, "percent", 0.07):
        result = spikes_of(values, units=units, baseline=level)
        assert result.baseline == pytest.approx(7, abs=0.01)
        assert error(result) < 0.01
    with pytest.raises(ValueError, match="baseline is a resting ΔF/F"):
        spikes_of(500 * (1 + DFF), baseline=500)


def test_wrong_units_are_pointed_out():
    with pytest.warns(TraceWarning) as caught:
        spikes_of(800 * (1 + DFF), units="dff")
    assert "do not look like ΔF/F" in str(caught[0].message)
    with pytest.warns(TraceWarning, match="resting level nears zero"):
        assert error(spikes_of(DFF - 0.1, units="raw")) < 0.01
    estimator = MLSpikeEstimator(30).fit(TRUTH.dff)
    with pytest.warns(TraceWarning, match="scale is far"):
        estimator.predict(100 * TRUTH.dff)


def test_names_are_kept():
    table = pd.DataFrame({"soma": DFF, 7: np.roll(DFF, 100)}).rename(columns=str)
    assert spikes_of(table).names == ("soma", "7")
    assert spikes_of(table["soma"]).names == ("soma",)


def test_missing_frames_hide_only_their_own_spikes():
    values = np.where(np.random.default_rng(0).random(3000) < 0.1, np.nan, DFF)
    values[:40] = values[1000:1900] = values[-40:] = np.nan
    result = spikes_of(values)
    recorded = TRUTH.spike_times[0]
    visible = (recorded > 1.3) & (recorded < 98.6) & ((recorded < 33.3) | (recorded > 63))
    assert error(result, recorded[visible], window=0.5) < 0.03
    assert result.counts[1000:1870].sum() == 0
    assert np.isfinite(result.denoised).all()
    masked = spikes_of(np.ma.masked_array(np.nan_to_num(values, nan=9), np.isnan(values)))
    np.testing.assert_array_equal(masked.counts, result.counts)


@pytest.mark.parametrize("values", [DFF, 500 * (1 + DFF)])
def test_padding_is_missing_frames(values):
    with pytest.warns(TraceWarning, match="padding"):
        result = spikes_of(np.append(values, np.zeros(4000)), remove_artefacts=False)
    assert error(result) < 0.01


def test_one_wild_frame_does_not_change_the_units():
    values = DFF.copy()
    values[1234] = -1e6
    result = spikes_of(values, remove_artefacts=False)
    assert result.settings["units"] == "dff"
    assert error(result) < 0.01


def test_dropped_frames_are_missing_frames():
    kept = np.random.default_rng(0).random(3000) > 0.1
    kept[[0, -1]] = True
    dropped = spikes_of(DFF[kept], times=TRUTH.times[kept], frame_rate=None)
    missing = spikes_of(np.where(kept, DFF, np.nan))
    assert dropped.frame_rate == pytest.approx(30)
    assert dropped.spike_times[0] == pytest.approx(missing.spike_times[0])
    frames = np.searchsorted(dropped.times, dropped.spike_times[0])
    np.testing.assert_array_equal(np.bincount(frames, minlength=kept.sum()), dropped.counts[:, 0])


@pytest.mark.parametrize("pause", [20.0, -2.5])
def test_short_trials_with_their_own_baselines(pause):
    rng = np.random.default_rng(0)
    order = (75 * rng.permutation(40)[:, None] + np.arange(75)).ravel()
    values = DFF[order] + np.repeat(rng.uniform(-0.3, 0.3, 40), 75)
    result = spikes_of(values, times=TRUTH.times + np.repeat(pause * np.arange(40), 75))
    pair = [np.repeat(np.arange(3000), c[:, 0]) for c in (TRUTH.counts[order], result.counts)]
    assert error_rate(*pair, window=2) < 0.04


def test_motion_dips_are_no_spikes():
    values = DFF.copy()
    values[50::83] -= 0.5
    assert error(spikes_of(values)) < 0.01


@pytest.mark.parametrize(("frame_rate", "seconds"), [(1, 900), (7.5, 200), (1000, 20)])
def test_any_frame_rate(frame_rate, seconds):
    cell = replace(
        CELL, decay_time=1.2, rise_time=0.02, noise=0.02, spike_rate=100 / (seconds + 80)
    )
    truth = simulate(
        int(frame_rate * seconds), frame_rate=frame_rate, indicator=cell, random_state=0
    )
    result = spikes_of(truth.dff, frame_rate=frame_rate, indicator="GCaMP6s")
    assert error(result, truth.spike_times[0], window=0.02 + 1.5 / frame_rate) < 0.05


@pytest.mark.parametrize("delay", [0.01, 0.02, 0.1])
def test_the_indicators_delay_is_removed(delay):
    cell = replace(CELL, delay=delay)
    truth = simulate(9000, indicator=cell, random_state=0)
    result = spikes_of(truth.dff, indicator=cell)
    assert np.mean(result.spike_times[0] - truth.spike_times[0]) == pytest.approx(0, abs=0.004)
    frames = np.searchsorted(result.times, result.spike_times[0])
    np.testing.assert_array_equal(np.bincount(frames, minlength=9000), result.counts[:, 0])


@pytest.mark.parametrize(
    ("column", "message"),
    [(np.full(3000, 0.3), "flat"), (np.full(3000, np.nan), "all NaN"), (TRUTH.times, "clock")],
)
def test_an_unusable_neuron_leaves_the_others_alone(column, message):
    with pytest.warns(TraceWarning, match=f"Neuron 0: .*{message}"):
        result = spikes_of(np.column_stack([column, DFF]))
    assert not result.expected_counts[:, 0].any()
    assert message in result.warnings[0][0]
    np.testing.assert_array_equal(result.expected_counts[:, 1:], spikes_of(DFF).expected_counts)


@pytest.mark.parametrize("indicator", [None, "OGB1", "GCaMP6f", "GCaMP6s", "GCaMP8f"])
@pytest.mark.parametrize(("noise", "drift"), [(0.03, 0), (0.1, 0), (0.03, 0.02)])
def test_noise_gives_almost_no_spikes(indicator, noise, drift):
    silent = simulate(6000, 2, noise=noise, drift=drift, spikes=[[], []], random_state=0)
    with TraceWarning.collect("no_signal") as undecided:
        result = spikes_of(silent.dff, indicator=indicator)
    assert result.counts.sum() <= 8  # 0.02 a second
    assert drift or not undecided  # a strong wander may also be an interneuron's firing


def test_a_short_silent_trace_is_not_taken_for_dense_firing():
    silent = simulate(900, 8, noise=0.05, drift=0, spikes=[[]] * 8, random_state=0)
    assert spikes_of(silent.dff, indicator=None).counts.sum() <= 4


@pytest.mark.parametrize(
    "values", [uniform_filter1d(DFF, 3), gaussian_filter1d(DFF, 1), TRUTH.denoised[:, 0]]
)
def test_smoothed_traces_get_a_warning(values):
    with pytest.warns(TraceWarning, match="smoothed"):
        spikes_of(values)


@pytest.mark.parametrize("rest", [0.1, 0.2])
def test_dff_that_rests_above_zero_is_not_taken_for_scaled_light(rest):
    truth = simulate(3000, 4, indicator="OGB1", spike_rate=0.4, noise=0.02, random_state=0)
    result = spikes_of(truth.dff + rest, indicator="OGB1")
    assert result.settings["units"] == "dff"
    assert result.expected_counts.sum() == pytest.approx(truth.counts.sum(), rel=0.2)


def test_a_trace_without_any_noise_loses_no_spike_to_the_cleaning():
    with pytest.warns(TraceWarning, match="denoised"):
        result = spikes_of(0.2 * TRUTH.calcium[:, 0])
    assert not result.artefacts
    assert result.counts.sum() == TRUTH.counts.sum()


def test_a_single_row_is_one_trace():
    result = spikes_of(DFF[None], times=TRUTH.times[None])
    np.testing.assert_array_equal(result.counts, spikes_of(DFF).counts)


def test_transposed_traces_get_a_warning():
    with pytest.warns(TraceWarning) as caught:
        spikes_of(np.array([DFF[:60], DFF[60:120]]))
    assert "transposed" in str(caught[0].message)


@pytest.mark.parametrize(
    ("traces", "times", "message"),
    [
        (np.where(np.arange(3000) == 12, np.inf, DFF), None, "infinite at frame 12"),
        (DFF, TRUTH.times * 1000, "in seconds"),
        (DFF, TRUTH.times[1:], "one time per frame"),
        (DFF, TRUTH.times.round(1), "same time"),
        (DFF + 0j, None, "real numbers"),
    ],
)
def test_impossible_input_is_refused(traces, times, message):
    with pytest.raises(ValueError, match=message):
        spikes_of(traces, times=times)


@given(st.lists(st.sampled_from([1, 1, 1, 1, 1, 1, 2, 5, 100, -7]), min_size=1, max_size=60))
def test_a_timeline_loses_no_frame_and_no_count(strides):
    strides = [1] * 30 + strides
    timeline = Timeline.build(len(strides) + 1, 10, np.cumsum([0, *strides]) / 10)
    assert len(timeline.bounds) == 2 + sum(stride in (100, -7) for stride in strides)
    values = np.arange(len(strides) + 1)
    np.testing.assert_array_equal(timeline.pick(timeline.spread(values)), values)
    assert timeline.gather(np.ones(timeline.n_steps)).sum() == timeline.n_steps


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("OGB-1", "OGB1"),
        ("ogb", "OGB1"),
        ("Oregon Green BAPTA-1 AM", "OGB1"),
        ("Cal-520 AM", "Cal520"),
        ("jGCaMP8m", "GCaMP8m"),
        ("gcamp 6S", "GCaMP6s"),
        ("RCaMP1a", "jRCaMP1a"),
        ("jRGECO1a", "jRGECO1a"),
    ],
)
def test_indicators_in_their_usual_spellings(spelling, name):
    assert Indicator.named(spelling).name == name


def test_importing_loads_no_plotting_or_file_library():
    heavy = ["matplotlib", "tifffile", "h5py", "pynwb", "openpyxl", "skimage", "qtpy", "napari"]
    code = f"import skspike, sys; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
