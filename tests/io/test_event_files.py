"""Tables of stimuli and behaviour, as people keep them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

from skspike import TraceWarning
from skspike.io import read_events


@pytest.fixture
def read(tmp_path):
    def read(table):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (tmp_path / "events.csv").write_text(text)
        return read_events(tmp_path / "events.csv")

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("event,time\nlick,2.5\ntone,1\nlick,2\n", {"lick": [2, 2.5], "tone": [1]}),
        ("time (ms);stimulus\n1500;1\n2500;2\n3500;1\n", {"1": [1.5, 3.5], "2": [2.5]}),
        ("onset\tduration\ttrial_type\n1.5\t2\tgo\n9\t2\tstop\n", {"go": [1.5], "stop": [9]}),
        ("tone,lick\n1.5,2.5\n7.5,\n", {"tone": [1.5, 7.5], "lick": [2.5]}),
        ("1.5\n2.5\n", {"event": [1.5, 2.5]}),
        ("event,trial,time_s\ntone,1,0.5\n", {"tone": [[], [0.5]]}),
    ],
)
def test_tables_of_events(tmp_path, text, expected):
    (tmp_path / "events.csv").write_text(text)
    assert_equal(read_events(tmp_path / "events.csv"), expected)


def test_a_spreadsheets_total_is_no_event(tmp_path):
    (tmp_path / "events.csv").write_text("event,time\ntone,1.5\ntone,4\nTotal,5.5\n")
    with pytest.warns(TraceWarning, match="line 4"):
        assert_equal(read_events(tmp_path / "events.csv"), {"tone": [1.5, 4]})


@pytest.mark.parametrize(
    "text",
    ["event,frame\na,30\nb,95\n", "event,x,y\na,1.5,2\nb,3,4.5\n", "frame,ori\n30,9\n60,0\n"],
)
def test_events_that_may_not_be_in_seconds_are_refused(tmp_path, text):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(ValueError, match="'time_s'"):
        read_events(tmp_path / "events.csv")


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [("onset_ms", 1.5), ("StartMinutes", 90_000), ("onset_s", 1500), ("US_onset", 1500)],
)
def test_a_unit_that_ends_a_heading_is_used(tmp_path, heading, seconds):
    (tmp_path / "events.csv").write_text(f"event,{heading}\ntone,1500\n")
    assert_equal(read_events(tmp_path / "events.csv"), {"tone": [seconds]})


def test_each_kind_of_event_may_state_its_unit(tmp_path):
    (tmp_path / "events.csv").write_text("licks_ms,US,tone (loud),puff_50_ms\n1500,2.5,3.5,4.5\n")
    expected = {"licks_ms": [1.5], "US": [2.5], "tone (loud)": [3.5], "puff_50_ms": [4.5]}
    assert_equal(read_events(tmp_path / "events.csv"), expected)


@pytest.mark.parametrize("heading", ["time (ticks)", "onset [TR]", "start_min", "onset_US"])
def test_events_in_an_unknown_or_ambiguous_unit_are_refused(tmp_path, heading):
    (tmp_path / "events.csv").write_text(f"event,{heading}\ntone,30\ntone,95\n")
    with pytest.raises(ValueError, match="'time_s'"):
        read_events(tmp_path / "events.csv")


@pytest.mark.parametrize("clock", ["time", "stim_on", "StimOnset", "stim_time", "start_s"])
@pytest.mark.parametrize("angles", [[90, 0, 90, 45], [0, 45, 90, 135]])
def test_a_stimuluss_values_are_its_kinds_and_are_kept(read, clock, angles):
    times = np.array([4.5, 9.5, 14.5, 19.5])
    events = read({"ori": angles, clock: times})
    assert_equal(events, {f"ori {angle}": times[np.equal(angles, angle)] for angle in angles})
    assert events.table.sort_values("time_s").ori.tolist() == angles


@pytest.mark.parametrize(
    "text",
    [
        "condition,start_s,end_s\ndrug,60,120\nwash,120,200\n",
        "onset_ms,duration,trial_type\n60000,60000,drug\n120000,80000,wash\n",
        "period,from (min),to (s)\ndrug,1,120\nwash,2,200\n",
        "time_s,event,state\n60,drug,on\n120,drug,off\n120,wash,on\n200,wash,off\n",
        "time_s,drug,wash\n0,0,0\n60,1,0\n120,0,1\n200,0,0\n",
        "time_s,drug,wash\n0,FALSE,FALSE\n60,TRUE,FALSE\n120,FALSE,TRUE\n200,FALSE,FALSE\n",
    ],
)
def test_periods_keep_their_ends(read, text):
    events = read(text)
    assert_equal(events, {"drug": [60], "wash": [120]})
    assert_allclose(events.table.end_s, [120, 200])


def test_ends_and_columns_follow_changes_to_the_dict(read):
    events = read("event,time,end,loud\na,9.5,11,3\na,1.5,2,4\nb,3.5,4,5\nb,5.5,6,6\nc,7.5,8,7\n")
    events["a"] += 100
    events["b"] = events["b"][1:]
    del events["c"]
    rows = [["a", 101.5, 102, 4], ["a", 109.5, 111, 3], ["b", 5.5, 6, 6]]
    assert events.table.to_numpy().tolist() == rows


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (
            "Time(s),lick,tone\n0,0,0\n1.5,1,0\n1.6,1,1\n1.7,0,1\n1.8,1,0\n1.9,0,0\n",
            {"lick": [1.5, 1.8], "tone": [1.6]},
        ),
        ("time,go,stop\n5.5,1,0\n9.5,1,0\n14.5,0,1\n", {"go": [5.5, 9.5], "stop": [14.5]}),
        (
            {"time": np.arange(40) / 4, "light_on": np.arange(40) // 10 % 2},
            {"light_on": [2.5, 7.5]},
        ),
        ({"time": np.arange(40) / 4, "stim": np.arange(40) // 10 % 2}, {"stim": [2.5, 7.5]}),
        (
            "time,laser\n5.5,1\n9.5,1\n14.5,1\n19.5,0\n24.5,0\n",
            {"laser 1": [5.5, 9.5, 14.5], "laser 0": [19.5, 24.5]},
        ),
    ],
)
def test_columns_of_zeros_and_ones(read, table, expected):
    events = read(table)
    assert_equal(events, expected)


@pytest.mark.parametrize("clock", ["time", "frame", None])
@pytest.mark.parametrize("n_cells", [1, 3])
@pytest.mark.parametrize("decimals", [0, 4])
def test_a_table_of_traces_is_refused(read, clock, n_cells, decimals):
    traces = np.random.default_rng(0).normal(500, 20, (n_cells, 200)).round(decimals)
    table = {clock: np.arange(200) / (10 if clock == "time" else 1)} if clock else {}
    with pytest.raises(ValueError, match="table of traces"):
        read(table | {f"cell{i}": trace for i, trace in enumerate(traces)})


def test_large_trial_numbers_are_labels(read):
    trials = 99_900 + np.arange(60)
    events = read({"trial": trials, "event": [f"image {k}" for k in trials], "time": trials / 8})
    assert_equal(events["image 99901"], [99_901 / 8])
    assert_equal(events.table.trial.to_numpy(), trials)


FRAMES = np.arange(120) / 4
SHOWN = np.repeat([np.nan, 0, np.nan, 90, np.nan, 0], 20)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (SHOWN, {"ori 0": [5, 25], "ori 90": [15]}),
        (5 * np.isfinite(SHOWN), {"ori": [5, 15, 25]}),
        (np.repeat(["rest", "run", "rest"], 40), {"rest": [0, 20], "run": [10]}),
    ],
)
def test_a_state_in_every_frame_gives_periods(read, column, expected):
    events = read({"time": FRAMES, "ori": column, "mouse": "m1"})
    assert_equal(events, expected)
    assert (events.table.end_s - events.table.time_s > 4).all()
    assert (events.table.mouse == "m1").all()


def test_a_stimulus_among_traces_is_read_and_a_dead_cell_is_none(read):
    traces = {"time": FRAMES, "a": np.random.default_rng(0).random(120), "b": 0}
    with pytest.warns(TraceWarning, match="not 'a'"):
        assert_equal(read(traces | {"led": np.isfinite(SHOWN)}), {"led": [5, 15, 25]})
    with pytest.raises(ValueError, match="table of traces"):
        read(traces)


def test_fast_regular_stimuli_stay_events(read):
    angles = np.random.default_rng(0).choice([0, 45, 90], 120)
    events = read({"time": FRAMES, "ori": angles})
    assert_equal(events, {f"ori {angle}": FRAMES[angles == angle] for angle in (0, 45, 90)})
    assert_equal(read({"event": "pulse", "time": FRAMES}), {"pulse": FRAMES})


@pytest.mark.parametrize(
    "text",
    [
        "event,time\ntone,1:00\ntone,2:30\n",
        "event,time,level\ntone,1:00,5\ntone,2:30,7\n",
        "tone,lick\n1:00,2.5\n2:30,7.5\n",
        "event,onset,duration\ntone,5,1:00\ntone,200,1:00\n",
    ],
)
def test_times_typed_as_on_a_clock_are_explained(read, text):
    with pytest.raises(ValueError, match=r"line 2, column \d: '1:00' may be a time of day.*'90 s'"):
        read(text)


def test_a_time_of_day_may_stand_beside_the_seconds(read):
    events = read("event,time_s,duration,clock\n" + "a,1.5,2 s,10:30\n" * 3 + "a,9,2 s,10:31\n")
    assert events.table["end_s"].tolist() == [3.5, 3.5, 3.5, 11]
