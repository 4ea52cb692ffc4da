"""These tests drive a real viewer. Without one they skip, or fail if SKSPIKE_REQUIRE_GUI=1."""

import os
from importlib.util import find_spec

import numpy as np
import pytest

from napari_skspike.__main__ import has_display

os.environ["NAPARI_CONFIG"] = ""  # neither read nor change the user's settings
PATIENCE = 600_000  # milliseconds: a kernel may have to compile on a busy machine


def obstacle():
    if missing := [name for name in ("napari", "pyqtgraph", "pytestqt") if not find_spec(name)]:
        return f'needs {", ".join(missing)}: pip install ".[napari-test]"'
    if not has_display():
        return "needs a display: run under xvfb-run -a -s '-screen 0 1600x1000x24'"
    return None


class Unrunnable(pytest.Module):
    def collect(self):
        if os.environ.get("SKSPIKE_REQUIRE_GUI") == "1":
            raise self.CollectError(f"SKSPIKE_REQUIRE_GUI=1, but the napari plugin {obstacle()}")
        pytest.skip(f"the napari plugin {obstacle()}")


def pytest_pycollect_makemodule(module_path, parent):
    return Unrunnable.from_parent(parent, path=module_path) if obstacle() else None


class User:
    """Does what a person does, with the mouse where that matters."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.open_dock()

    def open_dock(self):
        self.holder, self.dock = self.viewer.window.add_plugin_dock_widget("skspike")
        self.session, self.fields = self.dock.session, self.dock.fields
        self.wait()

    def close_dock(self):
        self.holder.destroyOnClose()  # the cross in its title bar

    @property
    def message(self):
        return self.dock.message.text()

    def wait(self):
        def is_idle():
            self.session.catch_up()
            return not self.session.runner.busy

        self.qtbot.waitUntil(is_idle, timeout=PATIENCE)

    def press(self, button, *paths, wait=True):
        """Press a button, and answer its file dialog with `paths`."""
        from qtpy.QtWidgets import QFileDialog

        names = [str(path) for path in paths]
        self._monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (names, ""))
        self._monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: names[0])
        self._monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, **__: (names[0], ""))
        assert self.dock.buttons[button].isEnabled()
        self.dock.buttons[button].click()
        if wait:
            self.wait()

    def export(self, path, content="spikes"):
        kinds = {(kind.content, kind.ending): kind for kind in self.dock.format.choices}
        self.dock.format.value = kinds[content, path.suffix]
        self.press("Export", path)

    def drag(self, *positions):
        """Press, move and release the mouse at these (y, x) of the viewer. One is a click."""
        from qtpy.QtCore import QPoint, Qt

        self.qtbot.wait(20)  # for the layout
        self.viewer.fit_to_view()
        canvas, camera = self.viewer.window._qt_viewer.canvas.native, self.viewer.scene.camera
        middle = np.array([canvas.height(), canvas.width()]) / 2
        pixels = middle + (np.array(positions) - camera.center[-2:]) * camera.zoom
        points = [QPoint(round(x), round(y)) for y, x in pixels]
        self.qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=points[0])
        for point in points[1:]:
            self.qtbot.wait(20)  # vispy drops moves that come too fast
            self.qtbot.mouseMove(canvas, point)
        self.qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=points[-1])
        self.wait()

    click = drag


@pytest.fixture(scope="package")
def viewer(qapp):
    """One for all tests, because a viewer takes seconds to make."""
    import napari

    viewer = napari.Viewer(show_welcome_screen=False)
    viewer.window.resize(1366, 768)
    yield viewer
    viewer.close()


@pytest.fixture
def user(viewer, qtbot, monkeypatch):
    user = User(viewer, qtbot, monkeypatch)
    yield user
    user.close_dock()
    viewer.layers.clear()


@pytest.fixture(scope="session")
def truth():
    from skspike.datasets import simulate_movie

    return simulate_movie(
        450, (48, 64), 4, spike_rate=0.8, silent_fraction=0, brightness=150, random_state=3
    )


@pytest.fixture(scope="session")
def files(truth, tmp_path_factory):
    """A folder with the simulated movie and its true ROIs."""
    from skspike.io import write_rois

    folder = tmp_path_factory.mktemp("recording with spaces")
    truth.save(folder / "movie.tif")
    write_rois(folder / "rois.zip", truth.rois)
    return folder


@pytest.fixture
def opened(user, files):
    """A user who has opened the movie and named the indicator."""
    user.press("Open", files / "movie.tif")
    user.fields.indicator.value = "GCaMP6f"
    return user


@pytest.fixture
def analysed(opened, files):
    """The same user, after loading the true ROIs and pressing Run."""
    opened.press("Load", files / "rois.zip")
    opened.press("Run")
    return opened
