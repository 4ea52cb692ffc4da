"""Make the tutorial's screenshots from the simulated sample movie.

xvfb-run -a -s '-screen 0 1600x1000x24' python scripts/napari_screenshots.py
"""

import os
import sys
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # neither read nor change the user's settings

import napari
from PIL import Image
from qtpy.QtWidgets import QApplication

FOLDER = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1] / "docs/images"


def settle(dock):
    """Let the work finish and the window catch up."""
    quiet_since = time.monotonic()
    while time.monotonic() - quiet_since < 0.7:
        QApplication.processEvents()
        time.sleep(0.01)
        if dock.session.runner.busy:
            quiet_since = time.monotonic()


def save(viewer, dock, name):
    viewer.window.resize(1366, 768)
    settle(dock)
    viewer.fit_to_view()
    settle(dock)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    if picture.size != (1366, 768):
        sys.exit(f"The window does not fit in 1366 by 768: it is {picture.size}.")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(
        FOLDER / f"napari_{name}.png", optimize=True
    )


def main():
    viewer = napari.Viewer()
    _, dock = viewer.window.add_plugin_dock_widget("skspike")
    viewer.open_sample("skspike", "simulated")
    truth = dock.session.require_movie().simulation
    busiest = truth.counts.sum(axis=0).argmax()

    dock.commands.grow(truth.rois.centers[busiest])
    settle(dock)
    viewer.dims.set_current_step(0, dock.session.results["1"].counts[:, 0].argmax())
    save(viewer, dock, "click")

    dock.commands.detect()
    dock.commands.run()
    settle(dock)
    together = sum(result.counts[:, 0] > 0 for result in dock.session.results.values())
    viewer.dims.set_current_step(0, together.argmax())
    save(viewer, dock, "run")

    viewer.theme = "light"
    dock.advanced.expand(animate=False)
    now = dock.panel.plots.times[together.argmax()]
    dock.panel.plots.raster.setXRange(now - 5, now + 5)
    settle(dock)
    dock.scroll_area.verticalScrollBar().setValue(dock.grow.native.y() - 2)
    save(viewer, dock, "light")
    viewer.close()


if __name__ == "__main__":
    main()
