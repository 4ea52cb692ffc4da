"""The layers in which cells are drawn and painted. Each gesture becomes an edit of the document.

They hold only the cells that are being worked on, and are rebuilt when the document no longer
agrees with them, as after an undo.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QApplication

from napari_skspike._document.cells import Pixels
from napari_skspike._layers import roles, shapes
from napari_skspike._layers.placement import align
from napari_skspike._session.jobs import delay
from napari_skspike._session.session import Session
from skspike.io import RoiSet

_SETTLE_MILLISECONDS = 100  # one gesture gives several events
_UNFINISHED = ("adding", "changing", "removing")
_MOST_SHAPES = 30  # napari takes some milliseconds for each
_BRUSH_SIZE = 5


def compile_drawing_tools() -> None:
    """Have napari compile what shapes need. On a thread, that does not freeze the window."""
    Shapes()  # napari compiles some kernels only for the first layer that is empty
    bent = np.array([[0, 0], [0, 9], [9, 9], [4, 5], [9, 0]], dtype=float)
    box = np.array([[0, 0], [0, 9], [9, 9], [9, 0]], dtype=float)
    kinds = ["polygon", "path", "rectangle", "ellipse", "line"]
    for ordered in (np.ascontiguousarray, np.asfortranarray):
        data = [ordered(corners) for corners in (bent, bent, box, box, box[:2])]
        layer = Shapes(data, shape_type=kinds)
        layer.mode = "select"
        for selected in ({0}, {1}, {0, 2}):
            layer.selected_data = selected
            layer.interaction_box(list(selected))


class Sketching(QObject):
    """Turn what is drawn and painted into cells."""

    edited = Signal(list)  # the names of the cells that are new or changed

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._viewer = session, session.viewer
        # What each layer holds: the digest of each cell's pixels, by the cell's name.
        self._drawn: dict[str, str] = {}
        self._painted: dict[str, str] = {}
        self._labels: dict[int, str] = {}  # the cell of each label
        self._is_unfinished = self._is_writing = False
        self._settled = delay(self, _SETTLE_MILLISECONDS, self._on_settled)
        session.document_changed.connect(self.put_away)
        session.cells_changed.connect(self._follow_document)

    @property
    def is_settling(self) -> bool:
        """Whether a gesture has yet to be taken in."""
        return self._settled.isActive()

    def draw(self, names: Sequence[str] = ()) -> None:
        """Hand the user the lasso or, to change the cells `names`, their outlines."""
        self.catch_up()
        roles.remove_layer(self._viewer, roles.DRAWING)
        cells, names = self._session.document.cells, names[:_MOST_SHAPES]
        rois = (cells.rois or RoiSet([], self._shape())).select([cells.positions[n] for n in names])
        if gone := rois.select(rois.areas == 0).names:
            raise ValueError(f"Cell {gone[0]} is out of view, so it has no outline to change.")
        data, attributes, _ = shapes.shapes_data(roles.DRAWING, rois)
        layer = self._add(Shapes(data, **attributes), roles.DRAWING)
        self._drawn, self._is_unfinished = {name: cells[name].digest for name in names}, False
        layer.events.data.connect(self._on_shapes_event)
        layer.mode = "select" if names else "add_polygon_lasso"
        layer.selected_data = set(range(len(names)))

    def paint(self) -> None:
        """Hand the user the brush, for a new cell."""
        self.catch_up()
        roles.remove_layer(self._viewer, roles.PAINTING)
        # Of 8 bits, for which napari compiles nothing.
        layer = self._add(Labels(np.zeros(self._shape(), dtype=np.uint8)), roles.PAINTING)
        self._painted, self._labels = {}, {}
        layer.brush_size, layer.mode = _BRUSH_SIZE, "paint"
        for event in (layer.events.paint, layer.events.set_data):  # napari's undo gives the second
            event.connect(self._on_labels_event)

    def put_away(self) -> None:
        """Remove the layers. Their cells stay."""
        self._settled.stop()
        roles.remove_layer(self._viewer, roles.DRAWING, roles.PAINTING)

    def catch_up(self) -> None:
        """Take in a gesture that is still settling."""
        if self.is_settling:
            self._take_in()

    def _add(self, layer: Any, role: str) -> Any:
        align(layer, self._session.layer)
        self._viewer.layers.selection.active = roles.add_layer(self._viewer, layer, role)
        return layer

    def _shape(self) -> tuple[int, int]:
        height, width = self._session.layer.level_shapes[0][-2:].tolist()
        return height, width

    def _on_shapes_event(self, event: Any) -> None:
        self._is_unfinished = str(getattr(event, "action", "")) in _UNFINISHED
        self._on_labels_event()

    def _on_labels_event(self) -> None:
        if not self._is_writing:
            self._settled.start()

    def _on_settled(self) -> None:
        if QApplication.mouseButtons() & Qt.MouseButton.LeftButton:
            self._settled.start()
        else:
            self._take_in()

    def _take_in(self) -> None:
        self._settled.stop()
        self._is_writing, changed = True, []
        try:
            if (layer := roles.find_layer(self._viewer, roles.DRAWING)) and not self._is_unfinished:
                changed += self._take_in_shapes(layer)
            if layer := roles.find_layer(self._viewer, roles.PAINTING):
                changed += self._take_in_labels(layer)
        except ValueError as error:
            self._session.complain(str(error))
        finally:
            self._is_writing = False
        self._session.publish()
        if changed:
            self.edited.emit(changed)

    def _take_in_shapes(self, layer: Shapes) -> list[str]:
        stored = shapes.stored_names(layer)
        pixels = list(shapes.shape_pixels(layer, self._session.layer, self._shape()))
        if not all(map(len, pixels)):
            self._session.complain("That encloses no pixel of the image. Draw around a cell.")
        before = self._drawn
        names, self._drawn = self._apply(list(zip(stored, pixels, strict=True)), before)
        if names != stored or len(layer.features) != len(names):
            layer.features = {"name": np.array(names, dtype=object)}
        # A new shape lives on as its cell. Kept here, it would pile up and be drawn twice.
        self._drop_shapes(layer, [name for name in self._drawn if name not in before])
        return [name for name in names if name and self._drawn.get(name) != before.get(name, "")]

    def _take_in_labels(self, layer: Labels) -> list[str]:
        rois, before = RoiSet.from_labels(layer.data), self._painted
        labels = list(map(int, rois.names))
        stored = [self._labels.get(label, "") for label in labels]
        names, self._painted = self._apply(list(zip(stored, rois.indices, strict=True)), before)
        self._labels = dict(zip(labels, names, strict=True))
        return [name for name, digest in self._painted.items() if digest != before.get(name)]

    def _apply(
        self, marked: Sequence[tuple[str, Pixels]], before: dict[str, str]
    ) -> tuple[list[str], dict[str, str]]:
        """Edit the document to match a layer. Return each mark's cell, and what the layer holds."""
        document, names = self._session.document, []
        for name, pixels in marked:
            if name in before and len(pixels):
                document.reshape(name, pixels)
            elif name not in before:
                name = "".join(document.add(RoiSet([pixels], self._shape())))
            names.append(name)
        if deleted := before.keys() - set(names):
            document.remove(sorted(deleted))
        return names, {name: document.cells[name].digest for name in names if name}

    def _drop_shapes(self, layer: Shapes, names: Sequence[str]) -> None:
        stored = shapes.stored_names(layer)
        if gone := [i for i, name in enumerate(stored) if not name or name in names]:
            layer.selected_data = set()
            layer.remove(gone)
        self._drawn = {name: digest for name, digest in self._drawn.items() if name not in names}
        self._is_unfinished = False

    def _follow_document(self) -> None:
        cells = self._session.document.cells

        def outdated(held: dict[str, str]) -> list[str]:
            return [n for n, digest in held.items() if n not in cells or cells[n].digest != digest]

        self._is_writing = True
        if (layer := roles.find_layer(self._viewer, roles.DRAWING)) and outdated(self._drawn):
            self._drop_shapes(layer, outdated(self._drawn))
        if (layer := roles.find_layer(self._viewer, roles.PAINTING)) and outdated(self._painted):
            self._labels = {label: name for label, name in self._labels.items() if name in cells}
            image = np.zeros_like(layer.data)
            for label, name in self._labels.items():
                image.ravel()[cells[name].pixels] = label
            layer.data = image
            self._painted = {name: cells[name].digest for name in self._labels.values()}
        self._is_writing = False
