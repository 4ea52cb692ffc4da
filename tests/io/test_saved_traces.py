from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skspike import TraceWarning, io
from skspike._core.doubts import Doubt

pytestmark = pytest.mark.filterwarnings("error::skspike.TraceWarning")

NAMES = ("=1+1", "＠b", 'c, "d"', "7", "'e", "ΔF/F")
DIM = Doubt('Dim,  "so" =\n; ü.', "saturation", "rate")


def traces_of(n_frames, dtype=np.float64):
    return io.Traces(
        values=np.random.default_rng(0).normal(size=(n_frames, 6)).astype(dtype),
        names=NAMES,
        frame_rate=30 / 1.001,
        units="dff",
        warnings=((DIM,), (), (DIM, Doubt("Gone.", "motion", "none")), (), ("Plain.",), ()),
        joins=(2,),
        bad_frames=(1,),
        delays=np.arange(6) / 181,
        accepted=np.arange(6) != 4,
        scores=np.array([0.9, 0.5, np.nan, 1, 0, 0.25]),
    )


def labels(doubts):
    return [
        [(str(d), getattr(d, "kind", "other"), getattr(d, "trust", "spikes")) for d in n]
        for n in doubts
    ]


@pytest.mark.parametrize("ending", [".csv", ".mat", ".npz"])
@pytest.mark.parametrize(("n_frames", "dtype"), [(3, np.float64), (500, np.float32)])
@pytest.mark.parametrize("frame_rate", [None, 30 / 1.001])
def test_everything_comes_back(tmp_path, ending, n_frames, dtype, frame_rate):
    traces = replace(traces_of(n_frames, dtype), frame_rate=frame_rate)
    io.write_traces(tmp_path / f"t{ending}", traces)
    loaded = io.read_traces(tmp_path / f"t{ending}")
    assert_array_equal(loaded.values, traces.values, strict=True)
    for field in ("delays", "accepted", "scores"):
        assert_array_equal(getattr(loaded, field), getattr(traces, field))
    assert labels(loaded.warnings) == labels(traces.warnings)
    for field in ("names", "frame_rate", "units", "joins", "bad_frames"):
        assert getattr(loaded, field) == getattr(traces, field)


def test_a_table_opens_in_pandas_and_survives_moving_and_deleting_columns(tmp_path):
    traces, path = traces_of(20), tmp_path / "t.csv"
    io.write_traces(path, traces)
    table = pd.read_csv(path)
    assert table.select_dtypes("number").shape == (20, 7)
    table.iloc[:, [0, 7, 3, 1]].to_excel(tmp_path / "t.xlsx", index=False)
    loaded = io.read_traces(tmp_path / "t.xlsx")
    assert (loaded.units, loaded.warnings) == ("dff", (traces.warnings[2], traces.warnings[0]))
    assert_array_equal(loaded.delays, traces.delays[[2, 0]])


def test_joins_are_not_kept_once_frames_are_deleted(tmp_path):
    io.write_traces(path := tmp_path / "t.csv", traces_of(20))
    pd.read_csv(path)[:15].to_csv(path, index=False)
    with pytest.warns(TraceWarning, match="added or deleted"):
        loaded = io.read_traces(path)
    assert (loaded.units, loaded.joins) == ("dff", ())


def test_spoilt_notes_are_refused(tmp_path):
    io.write_traces(path := tmp_path / "t.csv", traces_of(20))
    path.write_bytes(path.read_bytes().replace(b"}", b"", 1))
    with pytest.raises(ValueError, match=r"t\.csv: skspike_notes was changed"):
        io.read_traces(path)


def test_plain_traces_make_a_plain_table(tmp_path):
    io.write_traces(tmp_path / "t.csv", io.Traces(values=np.eye(2), names=("a", "b")))
    assert (tmp_path / "t.csv").read_text() == "frame,a,b\n0,1.0,0.0\n1,0.0,1.0\n"


def test_the_delays_of_an_earlier_release_are_read(tmp_path):
    traces = traces_of(20)
    arrays = {"traces": traces.values, "time_s": np.arange(20) / 10}
    np.savez(tmp_path / "t.npz", **arrays, names=NAMES, plane_delays_s=traces.delays)
    assert_array_equal(io.read_traces(tmp_path / "t.npz").delays, traces.delays)


@pytest.mark.parametrize(
    "names",
    [
        ("a", "BG", "trial", "frame", "time_s"),
        ("340", "380"),
        ("Mean1", "Area1", "Average", "Err"),
        ("cell", "Mean"),
        ("0.5", "b []", "# c", "24h", "skspike_notes"),
    ],
)
@pytest.mark.parametrize("frame_rate", [None, 10.0])
@pytest.mark.parametrize("units", ["auto", "dff"])
def test_a_table_comes_back_whatever_the_names(tmp_path, names, frame_rate, units):
    values = np.random.default_rng(0).integers(1, 4, (60, len(names))).astype(float)
    traces = io.Traces(values=values, names=names, frame_rate=frame_rate, units=units)
    io.write_traces(tmp_path / "t.csv", traces)
    loaded = io.read_traces(tmp_path / "t.csv")
    assert (loaded.names, loaded.frame_rate) == (names, frame_rate)
    assert_array_equal(loaded.values, values)


def test_a_saved_neuron_may_look_like_a_clock_or_a_ratio(tmp_path):
    a, b = np.random.default_rng(0).uniform(50, 90, (2, 40))
    values = np.column_stack([np.arange(40) / 7, a, b, a / b])
    io.write_traces(tmp_path / "t.csv", io.Traces(values=values, names=tuple("abcd")))
    assert_array_equal(io.read_traces(tmp_path / "t.csv").values, values)


def test_only_the_saved_columns_are_taken_for_neurons(tmp_path):
    io.write_traces(path := tmp_path / "t.csv", replace(traces_of(20), names=("BG", *"abcde")))
    table = pd.read_csv(path)
    table.to_csv(path)  # with the rows' numbers
    assert io.read_traces(path).names == ("BG", *"abcde")
    table.drop(columns="BG").assign(trial=1).to_csv(path, index=False)
    assert io.read_traces(path).names == tuple("abcde")


def test_saved_spikes_come_back_whatever_the_names(tmp_path):
    rows = [("# 1", 0.5, "spikes"), ("b", 1.5, "spikes"), ("Mean", 2.5, "rate")]
    io.write_csv(tmp_path / "s.csv", ["neuron", "time_s", "trust"], rows)
    trains = io.read_spike_times(tmp_path / "s.csv")
    assert [(name, *times) for name, times in trains.items()] == [row[:2] for row in rows]
