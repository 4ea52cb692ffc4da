"""suite2p's folders: their rejected ROIs, their marks, and their cells on another day."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from napari_skspike._document import carrying, export, saving
from napari_skspike._document.cells import CellSet
from napari_skspike._document.document import Decisions, Document
from napari_skspike._document.opening import open_for_review, open_saved
from napari_skspike._document.recording import Recording
from skspike import Recipe, analyse, io

IS_CELL = np.array([[1, 0.9], [0, 0.2], [1, 0.7], [1, 0.8]])


def save_plane(folder, truth, order=(0, 1, 2, 3), seed=0):
    folder.mkdir(parents=True)
    pixels = [np.unravel_index(truth.rois.indices[i], truth.rois.shape) for i in order]
    F = np.array([truth.data[:, y, x].mean(axis=1) for y, x in pixels], np.float32)
    ops = {"fs": 30.0, "Ly": 40, "Lx": 48, "meanImg": truth.data.mean(axis=0)}
    arrays = {
        "F": F + np.random.default_rng(seed).normal(size=F.shape).astype(np.float32),
        "Fneu": np.ones_like(F),
        "iscell": IS_CELL,
        "stat": np.array([{"ypix": y, "xpix": x} for y, x in pixels]),
        "ops": ops,
    }
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    return arrays


@pytest.fixture
def volume(truth, tmp_path):
    """Two planes, and their combined view."""
    folder = tmp_path / "suite2p"
    planes = [save_plane(folder / f"plane{n}", truth, seed=n) for n in range(2)]
    (folder / "combined").mkdir()
    for name in ("F", "Fneu", "iscell"):
        np.save(folder / f"combined/{name}.npy", np.vstack([plane[name] for plane in planes]))
    stat = [roi | {"iplane": n} for n, plane in enumerate(planes) for roi in plane["stat"]]
    np.save(folder / "combined/stat.npy", np.array(stat))
    np.save(folder / "combined/ops.npy", planes[0]["ops"])
    return folder


def opened(folder):
    return open_for_review(Recording.at([folder]), Recipe(indicator="GCaMP6f"))


def test_planes_open_side_by_side_with_their_rejected_rois(volume, truth):
    document = opened(volume)
    assert document.state.rejected == {"plane0_1", "plane1_1"}
    assert [cell.score for cell in document.cells.values()] == [*IS_CELL[:, 1]] * 2
    assert document.recording.images["mean"].shape == (40, 96)
    np.testing.assert_allclose(document.cells.centers[4:], truth.rois.centers + np.array([0, 48]))


def test_rois_are_not_exported_where_the_mosaic_has_put_them(volume, tmp_path, save, truth):
    kind, path = export.ExportFormat("rois", ".zip", ""), tmp_path / "rois.zip"
    with pytest.raises(ValueError, match="Choose a plane"):
        save(opened(volume), path, kind)
    save(open_for_review(Recording.at([volume]), Recipe(plane=1)), path, kind)
    np.testing.assert_equal(io.read_rois(path, truth.rois.shape).indices, truth.rois.indices)


@pytest.mark.parametrize(
    ("part", "prefix"), [("", "plane1_"), ("combined", "plane1_"), ("plane1", "")]
)
def test_marks_are_written_back_and_saved_work_still_opens(volume, tmp_path, part, prefix):
    document = opened(volume / part)
    document.set_accepted([f"{prefix}1"], True)
    document.set_accepted([f"{prefix}2"], False)
    saving.save(document, tmp_path / "work.skspike")
    copies = export.write_curation(document)
    assert all((np.load(copy)[-4:] == IS_CELL).all() for copy in copies)
    assert np.load(volume / "combined/iscell.npy")[:, 0].tolist() == [1, 0, 1, 1, 1, 1, 0, 1]
    assert np.load(volume / "combined/iscell.npy")[4:, 1].tolist() == IS_CELL[:, 1].tolist()
    assert io.read_traces(volume / "plane1").names == ("0", "1", "3")
    assert export.write_curation(document) == []
    document.set_accepted([f"{prefix}2"], True)
    assert not set(export.write_curation(document)) & set(copies)
    (again,) = open_saved(tmp_path / "work.skspike")
    assert not again.recording.is_missing


@pytest.mark.parametrize("content", ["rates", "traces"])
def test_the_script_repeats_the_marks_whatever_the_file_says(volume, tmp_path, run, save, content):
    document = run(opened(volume / "plane1"))
    document.set_accepted(["3"], False)
    export.write_curation(document)
    document.undo()
    document.set_accepted(["1"], True)
    document.set_accepted(["2"], False)
    kind, path = export.ExportFormat(content, ".csv", ""), tmp_path / "out.csv"
    runpy.run_path(str(save(document, path, kind).beside(export.SCRIPT)))
    assert (tmp_path / "out_again.csv").read_bytes() == path.read_bytes()
    if content == "rates":
        assert path.read_text().startswith("time_s,0,1,3\n")


def test_accepting_needs_a_cell_that_was_read_and_is_not_rejected(volume):
    with pytest.raises(ValueError, match=r"no cell '1' to accept.*all_rois"):
        analyse(volume / "plane0", accepted=["1"])
    with pytest.raises(ValueError, match="both accepted and rejected"):
        analyse(volume / "plane0", Recipe(all_rois=True), accepted=["1"], rejected=["1"])


def test_work_whose_cells_were_numbered_by_their_rows_gets_their_names(volume, tmp_path, run):
    now = run(opened(volume / "combined"))
    cells = CellSet.of(map(str, range(8)), now.cells.rois)
    old = Document(
        now.recording, Decisions(now.recipe, cells, frozenset("6"), recorded={"2": [1.0]})
    )
    old.store(
        replace(outcome, result=replace(outcome.result, names=(row,)), field_digest=cells.digest)
        for row, outcome in zip(cells, now.shown.values(), strict=True)
    )
    saving.save(old, tmp_path / "work.skspike")
    (document,) = open_saved(tmp_path / "work.skspike")
    assert (document.state.rejected, [*document.state.recorded]) == ({"plane1_2"}, ["plane0_2"])
    assert document.result().names == now.cells.names
    np.testing.assert_array_equal(document.result().counts, now.result().counts)


def test_tied_folders_name_their_cells_by_their_rois(truth, tmp_path, run):
    document = None
    for day, order in enumerate([(0, 1, 2, 3), (3, 2, 0, 1), (1, 3, 2, 0)]):
        save_plane(folder := tmp_path / f"day{day}/plane0", truth, order, seed=day)
        if document is None:
            document = opened(folder)
            continue
        new = carrying.apply_settings(document, Recording.at([folder]))
        document, _ = carrying.tie(document, new, lambda *_: None)
        assert document.cells.names == tuple(map(str, order))
    assert run(document).result().names == document.cells.names
    document.set_accepted(["0"], False)
    export.write_curation(document)
    assert np.load(folder / "iscell.npy")[:, 0].tolist() == [1, 0, 1, 0]
