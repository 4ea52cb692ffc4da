"""Transients, responses and network bursts, against what was simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import binom

from skspike import Recipe, SpikeResult, TraceWarning, analyse, infer_spikes, io
from skspike._core.doubts import Doubt
from skspike.activity import network_bursts, recording_row, responses, responsiveness, transients
from skspike.cli import main
from skspike.datasets import simulate


def result_of(counts, times=None, **more):
    """Make a certain result at 10 Hz, in which frame i ends at (i + 1) / 10 s."""
    counts = np.asarray(counts, dtype=float)
    n_frames, n_neurons = counts.shape
    fit = lfilter([0.2], [1, -0.8], counts, axis=0)
    fields = {
        **dict.fromkeys(["calcium", "denoised"], fit),
        "fluorescence": fit + np.random.default_rng(0).normal(0, 0.01, fit.shape),
        "baseline": np.zeros_like(fit),
        "counts": counts.astype(int),
        "expected_counts": counts,
        "probability": counts.clip(max=1),
        "times": np.arange(1, n_frames + 1) / 10 if times is None else times,
        "spike_times": (np.empty(0),) * n_neurons,
        "frame_rate": 10.0,
        "names": tuple(f"cell {i}" for i in range(n_neurons)),
        "parameters": {},
        "quality": np.full(n_neurons, 0.9),
        "log_likelihood": np.zeros(n_neurons),
        "warnings": ((),) * n_neurons,
        "settings": {},
    }
    return SpikeResult(**fields | more)


def firing(hertz, n_neurons, seed=0):
    return np.random.default_rng(seed).poisson(np.c_[hertz] / 10, (len(hertz), n_neurons))


FRAMES = np.arange(3000)
COUNTS = firing(np.full(300, 5.0), 3)


@pytest.mark.parametrize("method", ["mlspike", "smc", "rfs"])
def test_each_method_gives_a_transient_for_each_isolated_spike(method):
    spikes = np.arange(2.03, 58, 3.31)
    truth = simulate(900, frame_rate=15, spikes=[spikes], noise=0.015, drift=0, random_state=0)
    with TraceWarning.collect():
        result = analyse(
            truth.dff, Recipe(frame_rate=15, indicator="GCaMP6f", method=method), n_jobs=1
        )
    sure = transients(result).query("probability >= 0.9")
    assert_allclose(sure.onset_s, spikes, atol=0.15)
    assert sure.amplitude.median() == pytest.approx(truth.denoised.max(), rel=0.25)
    assert ((sure.onset_s < sure.peak_s) & (sure.peak_s < sure.end_s)).all()


@pytest.mark.parametrize(("units", "offset", "scale"), [("raw", 500, 500), ("percent", 0, 100)])
def test_a_transients_size_is_in_dff(units, offset, scale):
    counts = np.zeros((100, 1))
    counts[[20, 21, 60], 0] = 1, 1, 3
    result = result_of(counts, settings={"units": units}, time_offsets=[0.03])
    levels = ("fluorescence", "denoised", "baseline")
    table = transients(replace(result, **{n: offset + scale * getattr(result, n) for n in levels}))
    assert_allclose(table[["onset_s", "n_spikes"]], [[2.03, 2], [6.03, 3]])
    assert_allclose(table.iloc[-1][["amplitude", "area"]].tolist(), [0.6, 0.3], rtol=0.1)


def test_a_slow_response_has_its_amplitude_and_area_and_noise_has_none():
    wave = 0.5 * np.exp(-0.5 * ((FRAMES / 10 - 150) / 10) ** 2)
    traces = np.c_[wave, 0 * wave] + np.random.default_rng(0).normal(0, 0.02, (3000, 2))
    with TraceWarning.collect():
        result = infer_spikes(500 * (1 + traces), 10, "GCaMP6s", n_jobs=1)
    (row,) = transients(result).query("probability >= 0.9").itertuples()
    assert_allclose([row.peak_s, row.amplitude, row.area], [150, 0.5, wave.sum() / 10], rtol=0.1)


@pytest.mark.parametrize(("kind", "is_judged"), [("no_signal", True), ("smoothed", False)])
def test_an_untrusted_neurons_transients_count_no_spikes(kind, is_judged):
    doubts = ((Doubt("Doubtful.", kind, "none"),),)
    table = transients(result_of(np.c_[FRAMES[:100] == 50], warnings=doubts))
    assert_allclose(table.amplitude, [0.2])
    assert table.n_spikes.isna().all()
    assert table.probability.notna().all() == is_judged


def test_a_transient_stays_in_its_trial_and_none_is_made_of_missing_frames():
    counts = np.zeros((200, 1))
    counts[[98, 100]], counts[130:190] = 1, 0.1
    result = result_of(counts, np.tile(np.arange(1, 101) / 10, 2))
    fluorescence = np.where(counts == 0.1, np.nan, result.fluorescence)
    table = transients(replace(result, fluorescence=fluorescence))
    assert_allclose(table[["trial", "onset_s"]], [[0, 9.8], [1, 0]], atol=1e-9)
    assert table.end_s[0] == 10


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 0, 0, 0, 0.03, 0.5, 1, 4]), min_size=3, max_size=60))
def test_transients_are_in_order_and_count_no_spike_twice(counts):
    table = transients(result_of(np.c_[counts]))
    assert (np.diff(table[["onset_s", "peak_s", "end_s"]].to_numpy().ravel()) >= -1e-9).all()
    assert table.n_spikes.sum() <= sum(counts) + 1e-9
    assert table.probability.between(0.5, 1 + 1e-9).all()


def test_responses_are_sums_of_frames_and_keep_the_events_columns():
    events = pd.DataFrame(
        {"event": ["a", "a", "b"], "time_s": [3, 8, 10], "end_s": [None, None, 25], "rate_hz": 7}
    )
    table = responses(result_of(COUNTS, trust=["rate", "silent", "none"]), events, (0, 2))
    own = table[table.neuron == "cell 1"]
    windows, baselines = [(30, 50), (80, 100), (100, 250)], [(20, 30), (70, 80), (90, 100)]
    assert_allclose(own.rate_hz, [10 * COUNTS[a:b, 1].mean() for a, b in windows])
    assert_allclose(own.baseline_hz, [10 * COUNTS[a:b, 1].mean() for a, b in baselines])
    assert (table.event_rate_hz == 7).all()
    assert table[table.neuron == "cell 2"].rate_hz.isna().all()


def test_responses_follow_trials_planes_and_pauses():
    counts = np.repeat([[1, 1], [3, 3]], 20, axis=0) * (np.arange(40) % 20 >= 10)[:, None]
    result = result_of(counts, np.tile(np.arange(1, 21) / 10, 2), time_offsets=[0, 0.05])
    table = responses(result, [1.0], window=(0, 0.5))
    assert_array_equal(table.trial, [0, 1, 0, 1])
    assert_allclose(table.rate_hz, [10, 30, 9, 27])
    with pytest.raises(ValueError, match="trial 2, but the recording has 2"):
        responses(result, [[], [], [1.0]])
    paused = result_of(counts, np.r_[1:21, 9001:9021] / 10)
    period = pd.DataFrame({"time_s": [0], "end_s": [1000]})
    assert_allclose(responses(paused, period).rate_hz, 10)
    assert len(paused.rates(1.0)) == 4


def test_a_kind_outside_the_recording_is_named():
    with pytest.warns(TraceWarning, match=r"'late' \(2 of 2\)\.$"):
        table = responsiveness(result_of(COUNTS), {"tone": [5, 9], "late": [500, 900]})
    assert_array_equal(table.p_value.isna(), table.event == "late")


@pytest.mark.parametrize("restarts", [False, True])
def test_regular_stimuli_are_told_from_chance(restarts):
    driven = firing(np.where(FRAMES % 40 // 10 == 2, 3.0, 1.0), 5)
    inhibited = firing(np.where(FRAMES % 40 // 10 == 2, 0.5, 3.0), 5)
    counts = np.c_[driven, inhibited, firing(np.linspace(0.2, 4, 3000), 190, seed=1)]
    times = (FRAMES % 40 + 1) / 10 if restarts else None
    events = [2.0] if restarts else np.arange(2, 300, 4)
    table = responsiveness(result_of(counts, times), events)
    assert (table.q_value[:10] < 0.05).all()
    assert_allclose([table.change_hz[:5].mean(), table.change_hz[5:10].mean()], [2, -2.5], atol=0.4)
    assert (table.p_value[10:] < 0.05).mean() < 0.1
    assert (table.q_value[10:] < 0.05).sum() <= 3


def test_one_responder_among_very_many_tests_is_found():
    counts = firing(np.where(FRAMES % 100 // 10 == 2, 4.0, 0.3), 1)
    (p_value,) = responsiveness(result_of(counts), np.arange(2, 300, 10)).p_value
    assert 0 < p_value < 0.05 / 1e6


@pytest.mark.parametrize("n_hits", [6, 9, 12])
def test_a_tiny_p_value_is_never_below_the_binomial_one(n_hits):
    counts = np.zeros((12, 100))
    counts[:n_hits, 70] = counts[n_hits:, 90] = 1
    events = np.arange(12) * 10 + 7.0
    table = responsiveness(result_of(counts.reshape(-1, 1)), events, (0, 0.1), (-4.1, 0))
    exact = 2 * binom.sf(n_hits - 1, 12, 0.01)
    assert exact <= table.p_value[0] < 30 * exact


def test_events_in_bouts_do_not_count_as_independent():
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.8 * (rng.random((150, 300)) < 0.2).repeat(20, axis=0))
    licks = (rng.uniform(5, 290, (6, 1)) + np.arange(15) / 8).ravel()
    assert 0.01 < (responsiveness(result_of(counts), licks).p_value < 0.05).mean() < 0.09


def test_a_long_period_is_compared_with_as_long_a_time_before_it():
    counts = firing(np.where(FRAMES // 1000 == 1, 4.0, 1.0), 3)
    events = pd.DataFrame({"event": ["drug", "wash"], "time_s": [100, 200], "end_s": [200, 300]})
    table = responsiveness(result_of(counts, accepted=[True, True, False]), events)
    assert_allclose(table.change_hz, [3, -3] * 3, atol=0.7)
    assert (table.p_value < 0.05).all()
    assert_array_equal(table.q_value.isna(), table.neuron == "cell 2")


def test_a_recurring_periods_baseline_stays_out_of_the_period_before():
    starts = np.arange(5, 280, 20)
    events = pd.DataFrame({"event": ["a", "b"] * 7, "time_s": starts, "end_s": starts + 15})
    is_on = FRAMES % 200 >= 50
    counts = np.where(np.c_[is_on, is_on & (FRAMES % 400 < 200)], 0.4, 0.1)
    assert_allclose(responsiveness(result_of(counts), events).change_hz, [3, 3, 3, 0], atol=1e-6)


def test_times_within_trials_are_refused_on_a_clock_that_runs_on():
    result = result_of(COUNTS)
    for within in ([[2.0]] * 3, [[2.1], [1.9, 5], [2.3]]):
        with pytest.raises(ValueError, match="clock runs on"):
            responses(result, within)
    for onward in ([[2.0], [4.0], [6.0]], [[22.0], [2.0], [12.0]]):
        assert responses(result, onward).rate_hz.notna().all()


@pytest.mark.parametrize(
    "events",
    [
        [[22.0], [2.0], [12.0]],
        [[2.0, 5.0], [], []],
        [[2.0], [2.0], [12.0], [22.0]],
        {"a": [[9.0], [2.0]], "b": [[11.0], [4.0]]},
        pd.DataFrame({"time_s": [5.0, 10, 15, 20], "trial_id": [1, 0, 1, 0]}),
    ],
)
def test_early_events_on_the_recordings_clock_are_taken_however_they_are_numbered(events):
    table = responses(result_of(np.full((3000, 1), 0.2)), events)
    assert_allclose(table.rate_hz, 2)


def test_a_pause_of_just_under_a_second_is_still_the_baseline():
    starts = np.arange(1, 280, 20.0)
    events = pd.DataFrame({"time_s": starts, "end_s": starts + 19.001})
    counts = np.where(FRAMES % 200 >= 10, 0.4, 0.1)[:, None]
    assert_allclose(responsiveness(result_of(counts), events).change_hz, 3, atol=0.01)


def test_an_event_without_a_kind_is_kept_and_a_path_is_refused(tmp_path):
    events = pd.DataFrame({"event": ["a", None], "time_s": [3, 5]})
    assert responses(result_of(COUNTS), events).event[:2].tolist() == ["a", "event"]
    with pytest.raises(ValueError, match="Use read_events"):
        responses(result_of(COUNTS), tmp_path / "events.csv")


def test_bursts_are_found_with_their_share_and_rate():
    counts = np.c_[firing(np.where(FRAMES % 150 < 5, 30, 0.2), 12), firing(np.full(3000, 0.2), 4)]
    result = result_of(np.roll(counts, 70, axis=0))
    table, row = network_bursts(result), recording_row(result)
    assert_allclose(
        table[["onset_s", "end_s"]], np.arange(7, 300, 15)[:, None] + [0, 0.5], atol=0.21
    )
    assert table.share.between(0.7, 0.95).all()
    assert row["burst_rate_hz"] == pytest.approx(1 / 15)
    assert row["synchrony"] > 0.3 > 0.01 > row["synchrony_p"]
    assert network_bursts(replace(result, accepted=np.arange(16) >= 12)).empty
    assert np.isnan(recording_row(result.select([0, 1]))["burst_rate_hz"])


@pytest.mark.parametrize("hertz", [np.full(3000, 1.0), np.where(FRAMES > 1300, 6, 0.2)])
def test_independent_cells_do_not_burst_even_if_all_speed_up_or_lose_frames(hertz):
    result = result_of(firing(hertz, 20))
    missing = np.where(FRAMES[:, None] % 100 < 30, np.nan, result.fluorescence)
    assert network_bursts(result).empty
    assert network_bursts(replace(result, fluorescence=missing)).empty


def test_the_command_writes_each_table_without_rejected_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = result_of(COUNTS, names=("=a", "b", "c"), accepted=[True, True, False])
    io.write_result("spikes.npz", result)
    io.write_summary("summary.csv", result)
    (tmp_path / "events.csv").write_text("event,time,note\n@tone,4.5,\n@tone,9.5,-loud\n")
    names = ("transients", "bursts", "responses", "responsiveness")
    flags = " ".join(f"--{name} {name}.csv" for name in names)
    command = f"activity spikes.npz --events events.csv --response-window 0 2 {flags}"
    outcome = CliRunner().invoke(main, command.split())
    assert outcome.exit_code == 0, outcome.output
    saved = {name: pd.read_csv(f"{name}.csv", keep_default_na=False) for name in names}
    assert saved["responses"].loc[1, ["neuron", "event", "note"]].tolist() == [
        "'=a",
        "'@tone",
        "'-loud",
    ]
    assert saved["responses"].rate_hz[0] == pytest.approx(COUNTS[45:65, 0].sum() / 2)
    assert set(saved["transients"].neuron) == set(saved["responsiveness"].neuron) == {"'=a", "b"}
    assert list(saved["bursts"]) == ["onset_s", "end_s", "share"]
    sure = transients(result).query("probability >= 0.9").groupby("neuron").amplitude
    summary = pd.read_csv("summary.csv")
    assert_allclose(summary.transient_rate_hz * 30, sure.size())
    assert_allclose(summary.transient_amplitude, sure.median())
    refused = CliRunner().invoke(main, ["activity", "spikes.npz", "--responses", "more.csv"])
    assert "--events" in refused.output
