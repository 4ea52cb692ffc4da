"""A second movie, and a second day."""

import runpy
import shutil

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from napari_skspike._document import opening, recovery
from skspike import Recipe, TraceWarning, analyse, io
from skspike.cli import main


def test_a_reopened_export_keeps_its_settings_when_a_cell_is_added(opened, truth, files, tmp_path):
    io.write_rois(tmp_path / "three.zip", truth.rois.select([0, 1, 2]))
    opened.set("register", True)
    opened.set("neuropil", "0.3")
    opened.press("Load", tmp_path / "three.zip")
    shutil.copy(files / "movie.tif", tmp_path)
    opened.export(tmp_path / "out.npz")
    opened.close_everything()

    opened.press("Saved", tmp_path / "out.npz")
    assert (opened.fields["register"].value, opened.fields["neuropil"].value) == (True, "0.3")
    opened.click(truth.rois.centers[3])
    opened.export(tmp_path / "more.npz")
    exported = io.read_result(tmp_path / "more.npz")
    assert exported.recipe == Recipe(indicator="GCaMP6f", register=True, neuropil=0.3)
    assert f"{exported.expected_counts.sum():,.0f} spikes in 4 cells" in opened.message
    expected = analyse(files / "movie.tif", exported.recipe, rois=exported.rois)
    np.testing.assert_array_equal(exported.counts, expected.counts)

    opened.set("indicator", "GCaMP6s")
    assert not opened.results
    opened.click(truth.rois.centers[0])
    assert opened.results["1"].settings["arguments"]["indicator"] == "GCaMP6s"


def test_a_second_movie_has_its_own_cells_and_settings(analysed, truth, tmp_path):
    first = analysed.document
    tifffile.imwrite(tmp_path / "other.tif", truth.data[:, ::-1])
    analysed.press("Open", tmp_path / "other.tif")
    assert (analysed.names, analysed.fields["indicator"].value) == ((), None)
    assert [layer.name for layer in analysed.viewer.layers] == ["other", "Equalised mean"]
    analysed.press("Run")
    assert "no cells yet" in analysed.message

    analysed.set(analysed.dock.steps.recording, first)
    assert tuple(analysed.results) == truth.rois.names
    assert analysed.fields["indicator"].value == "GCaMP6f"
    visible = [layer.name for layer in analysed.viewer.layers if layer.visible]
    assert visible == ["movie", "Equalised mean", "Cells"]


def test_the_demo_s_result_opens_with_its_rois_on_its_movie(user, tmp_path):
    assert CliRunner().invoke(main, ["demo", str(tmp_path / "demo")]).exit_code == 0
    user.viewer.open(tmp_path / "demo/spikes.npz", plugin="skspike")
    user.wait()
    rois = io.read_rois(tmp_path / "demo/rois.zip", (96, 96))
    np.testing.assert_equal(user.document.cells.rois.indices, rois.indices)
    assert [layer.name for layer in user.viewer.layers] == [
        "movie",
        "Equalised mean",
        "Spikes",
        "Cells",
    ]
    assert "Trust" in user.details


def test_a_result_with_a_cell_that_is_out_of_view_can_be_reviewed(user, truth, files, tmp_path):
    rois = truth.rois + io.RoiSet([[]], truth.rois.shape, ["gone"])
    movie = shutil.copy(files / "movie.tif", tmp_path)
    with TraceWarning.collect():
        result = analyse(movie, Recipe(indicator="GCaMP6f"), rois=rois)
    io.write_result(tmp_path / "out.npz", result)
    user.press("Saved", tmp_path / "out.npz")
    assert "Cells" in user.viewer.layers
    user.table.view.selectRow(4)
    assert "out of view" in user.details
    user.press("Redraw")
    assert "no outline" in user.message
    user.press("Reject")
    user.export(tmp_path / "rates.csv", "rates")
    runpy.run_path(str(tmp_path / "rates_csv_repeat.py"))
    assert (tmp_path / "rates_again.csv").read_bytes() == (tmp_path / "rates.csv").read_bytes()


def test_a_result_opened_before_its_movie_lies_over_it(analysed, files, tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "candidates", lambda *_: ())  # as on another computer
    analysed.export(tmp_path / "out.npz")
    analysed.close_everything()
    analysed.press("Saved", tmp_path / "out.npz")
    assert "movie.tif was not found" in analysed.questions[-1]
    assert len(analysed.results) == 4
    analysed.export(tmp_path / "copy.csv")
    assert analysed.message.startswith("Saved copy.csv")

    analysed.press("Open", files / "movie.tif")
    assert [layer.name for layer in analysed.viewer.layers] == [
        "movie",
        "Equalised mean",
        "Spikes",
        "Cells",
    ]
    assert analysed.viewer.layers[0].ndim == 3
    assert (len(analysed.session.documents), len(analysed.results)) == (1, 4)


def test_saved_work_asks_for_a_moved_movie(user, files, truth, tmp_path):
    user.press("Open", shutil.copy(files / "movie.tif", tmp_path))
    user.click(truth.rois.centers[0])
    user.press("Reject")
    user.press("Save", tmp_path / "work")
    assert not user.document.is_unsaved
    user.close_everything()
    (tmp_path / "movie.tif").unlink()

    user.press("Saved", tmp_path / "work.skspike")
    tifffile.imwrite(tmp_path / "wrong.tif", truth.data[:100])
    user.press("Find", tmp_path / "wrong.tif", answers=["Choose file"])
    assert "100 frames, not 450" in user.message
    user.press("Find", files / "movie.tif", answers=["Choose file"])
    assert not user.dock.buttons["Find"].isVisible()
    assert (user.document.state.rejected, tuple(user.results)) == ({"1"}, ("1",))


def test_unsaved_work_is_not_closed_unasked(analysed, tmp_path):
    assert not analysed.dock.window().close()
    assert analysed.questions == ["The work on “movie” is not saved."]

    analysed.viewer.layers.remove("movie")
    analysed.wait()
    assert (analysed.viewer.layers[0].name, len(analysed.results)) == ("movie", 4)

    analysed.answers, analysed.paths = ["Save"], [str(tmp_path / "work.skspike")]
    analysed.set(analysed.dock.steps.recording, "close")
    assert (tmp_path / "work.skspike").is_file()
    assert not analysed.session.documents
    assert not analysed.viewer.layers


def test_work_is_recovered_after_a_crash(analysed, truth):
    analysed.session.select(["2"])
    analysed.press("Reject")
    analysed.dock.keeper.copy_unsaved().result()
    (copy,) = recovery.folder().iterdir()
    left = copy.rename(copy.with_name("99999999-crashed.skspike"))  # no process has that number
    analysed.close_everything()
    analysed.close_dock()
    analysed.open_dock()
    analysed.press("Recover", answers=["Recover"])
    assert (analysed.names, analysed.document.state.rejected) == (truth.rois.names, {"2"})
    assert analysed.document.is_unsaved
    analysed.dock.keeper.copy_unsaved().result()
    assert [file != left for file in recovery.folder().iterdir()] == [True]


def test_settings_and_cells_are_applied_to_another_movie(analysed, truth, tmp_path):
    shifted = np.roll(truth.data, (2, -3), axis=(1, 2))
    tifffile.imwrite(
        tmp_path / "day2.tif", shifted, imagej=True, metadata={"fps": 30, "axes": "TYX"}
    )
    analysed.press("Apply to", tmp_path / "day2.tif", answers=["With cells"])
    assert (analysed.document.recording.name, analysed.names) == ("day2", truth.rois.names)
    assert analysed.fields["indicator"].value == "GCaMP6f"
    assert analysed.document.cells.centers == pytest.approx(
        truth.rois.centers + np.array([2, -3]), abs=0.6
    )


def test_traces_open_without_a_movie(user, tmp_path):
    from skspike.datasets import simulate

    np.savetxt(tmp_path / "traces.csv", simulate(400, 3, random_state=0).dff, delimiter=",")
    user.press("Open", tmp_path / "traces.csv")
    user.set("frame_rate", "30")
    user.press("Run")
    assert not user.viewer.layers
    assert not user.dock.buttons["Detect"].isEnabled()
    expected = analyse(tmp_path / "traces.csv", Recipe(frame_rate=30))
    np.testing.assert_array_equal(user.document.result().counts, expected.counts)


def test_a_suite2p_folder_opens_with_its_rois_on_its_mean_image(user, truth, tmp_path):
    (plane := tmp_path / "suite2p/plane0").mkdir(parents=True)
    traces = np.array([truth.data[:, truth.rois.mask(i)].mean(axis=1) for i in range(4)])
    stat = [dict(zip(("ypix", "xpix"), truth.rois.pixels(i), strict=True)) for i in range(4)]
    mean = truth.data.mean(axis=0)
    np.save(plane / "F.npy", traces)
    np.save(plane / "Fneu.npy", np.zeros_like(traces))
    np.save(plane / "iscell.npy", [[1, 1], [0, 0], [1, 1], [1, 1]])
    np.save(plane / "stat.npy", stat)
    np.save(plane / "ops.npy", {"fs": 30.0, "Ly": 48, "Lx": 64, "meanImg": mean})
    user.press("Folder", tmp_path / "suite2p")
    assert user.viewer.layers[0].data == pytest.approx(mean)
    user.click(truth.rois.centers[2])
    assert (user.names, user.session.selected) == (("0", "1", "2", "3"), ("2",))
    assert user.results["2"].counts.any()
    assert user.document.state.rejected == {"1"}
    user.press("Reject")
    user.export(plane / "iscell.npy", "curation", answers=["Cancel"])
    assert not (plane / "iscell_old1.npy").exists()
    user.export(plane / "iscell.npy", "curation", answers=["Write"])
    assert np.load(plane / "iscell.npy")[:, 0].tolist() == [1, 0, 0, 1]
    assert np.load(plane / "iscell_old1.npy")[:, 0].tolist() == [1, 0, 1, 1]
