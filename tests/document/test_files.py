"""Saving, reopening, recovering, and going on to another movie."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_skspike._document import analysis, carrying, export, saving
from napari_skspike._document.opening import locate, open_recording, open_saved
from napari_skspike._document.recording import Recording
from skspike import Recipe, analyse, analyse_study, io
from skspike.datasets import simulate_movie

DATA = Path(__file__).with_name("data")


@pytest.fixture
def saved(document, truth, movie, run):
    document.add(truth.rois)
    document.remove(["4"])
    document.set_accepted(["2"], False)
    document.edit("loading recorded spikes", recorded={"1": truth.spike_times[0]})
    movie.with_name("events.csv").write_text(
        "event,onset,duration,side\ntone,2.5,1,left\ntone,4,,\n"
    )
    document.edit("loading events", events=io.read_events(movie.with_name("events.csv")))
    document.set_accepted(["3"], True)
    run(document).recording.summarise(document.recipe)
    saving.save(document, movie.with_name("work.skspike"))
    return movie.with_name("work.skspike")


def rewrite(path, **changes):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["document.json"] = json.dumps(json.loads(members["document.json"]) | changes)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_the_whole_state_comes_back_also_from_a_moved_folder(saved, document, truth, tmp_path):
    folder = saved.parent.rename(tmp_path / "elsewhere")
    (again,) = open_saved(folder / saved.name)
    assert again.recording.inputs == (folder / "movie.tif",)
    assert (again.state.recipe, again.state.rejected) == (document.state.recipe, {"2"})
    np.testing.assert_equal(again.state.recorded, document.state.recorded)
    assert again.state.accepted == {"3"}
    assert again.state.events.table.equals(document.state.events.table)
    np.testing.assert_equal(again.recording.images, document.recording.images)
    np.testing.assert_array_equal(again.result().counts, document.result().counts)
    assert again.add_detected(truth.rois) == ()
    assert Recipe.load(folder / saved.name) == document.state.recipe


def test_work_that_is_saved_far_from_its_recording_finds_it(document, movie, tmp_path_factory):
    (folder := tmp_path_factory.mktemp("far") / "away").mkdir()
    saving.save(document, folder / "work.skspike")
    assert open_saved(folder / "work.skspike")[0].recording.inputs == (movie,)


def test_a_copied_project_finds_its_recording_in_a_folder_beside(document, movie, tmp_path):
    (tmp_path / "work").mkdir()
    saving.save(document, tmp_path / "work/work.skspike")
    moved = movie.parent.rename(tmp_path / "raw")
    assert open_saved(tmp_path / "work/work.skspike")[0].recording.inputs == (moved / movie.name,)


def test_a_file_of_version_1_opens_whole():
    (document,) = open_saved(DATA / "work_v1.skspike")
    assert document.recording.is_missing
    assert document.cells.names == ("1", "2")
    assert document.result().accepted.tolist() == [True, False]
    assert document.state.recipe == Recipe(indicator="GCaMP6f")
    assert document.state.events["tone"].tolist() == [1.5]


def test_only_the_same_movie_can_stand_in_for_a_missing_one(saved, movie, truth, tmp_path):
    moved = movie.rename(tmp_path / "renamed.tif")
    tifffile.imwrite(movie, truth.data[::-1])  # another recording under the old name
    (document,) = open_saved(saved)
    assert document.recording.is_missing
    assert document.is_complete
    with pytest.raises(ValueError, match="content differs"):
        locate(document, Recording.at([movie]))
    assert locate(document, Recording.at([moved])).inputs == (moved,)


def test_a_newer_or_damaged_file_is_refused_plainly(saved):
    whole = saved.read_bytes()
    rewrite(saved, version=3)
    with pytest.raises(ValueError, match="Update skspike"):
        open_saved(saved)
    saved.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="is damaged"):
        open_saved(saved)


def test_a_recovery_copy_has_the_edits_and_finds_the_saved_results(saved, tmp_path):
    (document,) = open_saved(saved)
    document.set_accepted(["3"], False)
    saving.save(document, tmp_path / "copy.skspike", with_results=False)
    (recovered,) = open_saved(tmp_path / "copy.skspike")
    assert recovered.result().accepted.tolist() == [True, False, False]
    assert recovered.path is None


def test_a_result_opens_with_its_rois_marks_settings_and_movie(movie, truth, run):
    recipe = Recipe(indicator="GCaMP6f", neuropil=0.4, register=True)
    result = analyse(movie, recipe, rois=truth.rois, rejected=["3"])
    io.write_result(movie.with_name("spikes.npz"), result)
    (document,) = open_saved(movie.with_name("spikes.npz"))
    assert (document.recipe, document.state.rejected) == (recipe, {"3"})
    np.testing.assert_equal(document.cells.rois.indices, truth.rois.indices)
    assert not document.is_unsaved
    assert export.can_be_repeated(document)
    np.testing.assert_array_equal(run(document).result().counts, result.counts)


def test_a_result_of_the_first_release_opens_but_promises_no_script(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "io/data/result_v1.npz", tmp_path)
    (document,) = open_saved(tmp_path / "result_v1.npz")
    assert document.is_complete
    assert not export.can_be_repeated(document)


def test_rejected_traces_are_marked_beside_a_format_that_cannot_say_it(tmp_path, truth, run, save):
    np.save(tmp_path / "traces.npy", truth.data[:, 10, 10:13].astype(float))
    document = run(open_recording(Recording.at([tmp_path / "traces.npy"]), Recipe(frame_rate=30)))
    with pytest.raises(ValueError, match="only in a movie"):
        document.remove(["1"])
    document.set_accepted(["1"], False)
    kind, path = export.ExportFormat("traces", ".csv", ""), tmp_path / "out.csv"
    marks = save(document, path, kind).beside(export.MARKS).read_text().split()
    assert marks == ["neuron,accepted", "0,True", "1,False", "2,True"]


@pytest.fixture(scope="module")
def field():
    return simulate_movie(60, (96, 96), 20, brightness=100, random_state=1)


def document_of(frames, rois=None):
    recording = Recording("movie", movie=io.Movie(frames, frame_rate=30))
    document = open_recording(recording, Recipe(register=False))
    if rois is not None:
        document.add(rois)
    return document


def test_cells_are_carried_to_a_shifted_and_turned_movie(field):
    def moved(frames, order):
        turned = ndimage.rotate(frames, 4, axes=(1, 2), reshape=False, order=order, mode="nearest")
        return ndimage.shift(turned, (0, 5, -8), order=order, mode="nearest")

    first = document_of(field.data, field.rois)
    first.set_accepted(["7"], False)
    second, _ = carrying.carry_cells(first, document_of(moved(field.data, 1)), lambda *_: None)
    masks = moved(np.array([field.rois.mask(i) for i in range(20)], dtype=np.uint8), 0)
    errors = [
        np.linalg.norm(center - np.argwhere(masks[int(name) - 1]).mean(axis=0))
        for name, center in zip(second.cells, second.cells.centers, strict=True)
    ]
    assert len(errors) >= 16
    assert np.median(errors) < 0.5
    assert second.state.rejected == {"7"}
    assert second.is_unsaved


def test_loaded_rois_are_put_on_their_cells(field):
    own, later = document_of(field.data), document_of(np.roll(field.data, (5, -4), axis=(1, 2)))
    assert analysis.put_on_cells(own, field.rois, lambda *_: None) == (field.rois, "")
    rois, warning = analysis.put_on_cells(later, field.rois, lambda *_: None)
    assert "were moved" in warning
    assert np.allclose(np.nanmedian(rois.centers - field.rois.centers, axis=0), (5, -4), atol=0.5)


def test_cells_are_not_carried_to_another_field(field):
    other = simulate_movie(60, (96, 96), 20, brightness=100, random_state=2)
    with pytest.raises(ValueError, match="same field"):
        carrying.carry_cells(
            document_of(field.data, field.rois), document_of(other.data), lambda *_: None
        )


def test_a_tied_table_joins_the_first_one_s_study(truth, tmp_path, run):
    light = truth.data.reshape(len(truth.data), -1)
    F = np.column_stack([light[:, pixels].mean(axis=1) for pixels in truth.rois.indices])
    files, recipe = [tmp_path / "a.npy", tmp_path / "b.npy"], Recipe(frame_rate=30)
    np.save(files[0], F)
    np.save(files[1], F[60:] ** 1.2)
    first = open_recording(Recording.at(files[:1]), recipe)
    new = carrying.apply_settings(first, Recording.at(files[1:]))
    tied, _ = carrying.tie(first, new, lambda *_: None)
    study = analyse_study(files[:1], recipe, fields=["a"], n_jobs=1).calibration
    (joined,) = analyse_study(files[1:], recipe, fields=["a"], calibration=study, n_jobs=1)
    assert tied.recipe.study is not None
    assert tied.recipe == joined.recipe
    np.testing.assert_array_equal(run(tied).result().counts, joined.counts)
    assert carrying.apply_settings(tied, Recording.at(files[:1])).recipe == recipe

    tied.set_recipe(replace(tied.recipe, indicator="GCaMP6s"))
    alone = open_recording(tied.recording, replace(tied.recipe, study=None))
    handed_on = [
        carrying.tie(one, carrying.apply_settings(one, first.recording), lambda *_: None)[0]
        for one in (tied, alone)
    ]
    assert handed_on[0].recipe == handed_on[1].recipe


def test_a_tie_adds_the_cells_that_only_the_later_movie_shows_but_no_removed_one(truth):
    first = document_of(truth.data, truth.rois.select([0, 1, 2]))
    first.remove(["3"])
    later = document_of(np.roll(truth.data, (1, -2), axis=(1, 2)))
    tied, report = carrying.tie(first, later, lambda *_: None)
    assert tied.cells.names == ("1", "2", "4")
    assert tied.cells.centers == pytest.approx(truth.rois.centers[[0, 1, 3]] + (1, -2), abs=1)
    assert "Found 1 more" in report


def test_another_movie_keeps_its_own_clock_and_frames(document, movie):
    document.set_recipe(replace(document.recipe, frame_rate=10, exclude="1-2", neuropil=0.3))
    new = carrying.apply_settings(document, Recording.at([movie]))
    assert new.recipe == Recipe(indicator="GCaMP6f", neuropil=0.3)
