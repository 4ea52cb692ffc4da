"""Several tables as the trials of one recording."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from skspike import Recipe, TraceWarning, analyse, io
from skspike.datasets import simulate, simulate_movie
from skspike.workflow import Analysis

RECIPE = Recipe(frame_rate=10, indicator="GCaMP6s", trials=True)


@pytest.fixture(scope="module")
def tables():
    dff = simulate(500, 3, frame_rate=10, indicator="GCaMP6s", random_state=0).dff
    table = pd.DataFrame(dff, columns=["a", "b", "c"])
    return table[:300], table[300:].reset_index(drop=True)


@pytest.mark.filterwarnings("ignore:.*time steps back")
def test_files_are_trials_whose_cells_are_matched_by_name(tables, tmp_path):
    files = [tmp_path / "one.csv", tmp_path / "two.csv"]
    tables[0].to_csv(files[0], index=False)
    tables[1][["c", "a", "b"]].to_csv(files[1], index=False)
    result = analyse(files, RECIPE)
    by_hand = pd.concat(tables).set_axis(pd.Index(result.times, name="time_s"))
    expected = analyse(by_hand, Recipe(frame_rate=10, indicator="GCaMP6s"))
    assert result.timeline.frame_bounds.tolist() == [0, 300, 500]
    assert result.settings["input"]["files"] == ["one.csv", "two.csv"]
    np.testing.assert_array_equal(result.counts, expected.counts)
    np.testing.assert_array_equal(analyse(files, result.recipe).counts, result.counts)


def test_a_cell_that_a_trial_lacks_is_missing_there(tables):
    with pytest.warns(TraceWarning, match="Neuron a: Some trials"):
        result = analyse([tables[0][["b", "c"]], tables[1]], RECIPE)
    assert result.names == ("b", "c", "a")
    np.testing.assert_array_equal(np.isnan(result.fluorescence).sum(axis=0), [0, 0, 300])


def test_joining_is_said_unless_it_was_asked_for(tables):
    with pytest.warns(TraceWarning, match="taken as trials"):
        analyse(list(tables), Recipe(frame_rate=10, indicator="GCaMP6s"))


def test_tables_of_other_recordings_are_refused(tables):
    with pytest.raises(ValueError, match=r"the cells .*analyse_study"):
        analyse([tables[0], tables[1].add_prefix("x")], RECIPE)
    with pytest.raises(ValueError, match="3 and 2 cells, and no names"):
        analyse([tables[0].to_numpy(), tables[1].to_numpy()[:, :2]], RECIPE)
    timed = [
        table.set_axis(pd.Index(np.arange(len(table)) / rate, name="time_s"))
        for table, rate in zip(tables, (10, 20), strict=True)
    ]
    with pytest.raises(ValueError, match="10 and 20 frames a second"):
        analyse(timed, Recipe(trials=True))


@pytest.mark.filterwarnings("ignore:.*Some trials")
def test_cells_keep_their_rois_and_marks_though_a_trial_lacks_them(tables):
    rois = io.RoiSet([[0, 1], [4, 5], [8]], (4, 4), "abc")
    whole = io.Traces(
        values=tables[0].to_numpy(), names=rois.names, rois=rois, accepted=np.array([0, 1, 0], bool)
    )
    first, second = whole.select(["b", "c"]), whole.select(["a", "b"])
    result = analyse([first, second], RECIPE)
    assert result.names == ("b", "c", "a")
    assert result.accepted.tolist() == [True, False, False]
    assert [pixels.tolist() for pixels in result.rois.indices] == [[4, 5], [8], [0, 1]]
    moved = replace(second, rois=io.RoiSet([[12], [4, 5]], (4, 4), "ab"))
    with pytest.raises(ValueError, match="their ROIs differ"):
        analyse([first, second, moved], RECIPE)


@pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
def test_a_movies_trials_come_out_as_those_of_its_raw_light():
    busy = np.r_[5:10:0.125, 15:19.9:0.125]  # throughout the second and the fourth trial
    truth = simulate_movie(
        200, (32, 32), frame_rate=10, spike_times=[busy, [2, 12]], brightness=200, random_state=0
    )
    frames = truth.data * np.repeat([1, 1, 2, 2], 50)[:, None, None]
    plain = Recipe(frame_rate=10, indicator="GCaMP6f", register=False)
    run = Analysis(frames, replace(plain, neuropil=0), truth.rois, n_jobs=1)
    assert run.run("extract").values[100:110, 1].mean() > 0.3
    run = replace(run, recipe=replace(run.recipe, trial_frames=50))
    assert run.run("extract").values[100:110, 1].mean() == pytest.approx(0, abs=0.03)
    light = Analysis(frames, plain, truth.rois, n_jobs=1, raw=True).run("extract").values
    raw = analyse(light, replace(plain, register=None, units="raw", trial_frames=50), n_jobs=1)
    by_trial = [r.expected_counts.reshape(4, 50, 2).sum(axis=1) for r in (run.result(), raw)]
    np.testing.assert_allclose(*by_trial, rtol=0.05, atol=0.2)
