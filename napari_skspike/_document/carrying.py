"""Take a document's settings to another recording, and on request its cells and their sizes.

A tied recording joins the calibration of the first, as in a study's field, so that one's results
hold. Each way of carrying gets the new document, and returns it with a line that tells of it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from napari_skspike._document.analysis import detect
from napari_skspike._document.cells import CellSet
from napari_skspike._document.document import Document
from napari_skspike._document.extraction import analysis_of
from napari_skspike._document.opening import open_for_review, open_recording
from napari_skspike._document.recording import Recording
from napari_skspike._document.settings import EXCLUSION, TIES, without
from skspike import StudyCalibration, TraceWarning
from skspike.imaging import align, detail, move
from skspike.io import RoiSet
from skspike.workflow import Progress, SharedField, counted, look, survey

Carry = Callable[[Document, Document, Progress], tuple[Document, str]]

_FIELD = "tied"


def apply_settings(document: Document, recording: Recording) -> Document:
    """Open a recording with the document's settings, less those that are about its own frames."""
    recipe = without(document.state.recipe, (*EXCLUSION, *TIES, "all_rois"))
    new = open_for_review(recording, replace(recipe, frame_rate=None))
    if recording.read(new.recipe).data.frame_rate is None:
        new = open_for_review(recording, recipe)
    return new


def carry_nothing(document: Document, new: Document, progress: Progress) -> tuple[Document, str]:
    """Leave `new` with just the settings."""
    return new, f"It has the settings of “{document.recording.name}”."


def carry_cells(document: Document, new: Document, progress: Progress) -> tuple[Document, str]:
    """Give `new` the document's cells, where they now lie."""
    if (rois := document.cells.rois) is None or new.recording.holds_traces:
        raise ValueError("Only outlined cells can be carried over, and only to a movie.")
    old, state = document.recording, document.state
    before = (old.summarise(document.recipe, progress) if old.has_movie else old.images).get("mean")
    if before is None:
        raise ValueError(f"Aligning needs the movie “{old.name}”. Press Find to locate it.")
    after = new.recording.summarise(new.recipe, progress)["mean"]
    progress("Aligning", 0, 1)
    if (alignment := align(detail(before), detail(after))) is None:
        raise ValueError(
            "The movies do not seem to show the same field, so the cells were not carried over."
        )
    moved = move(rois, alignment, after.shape)
    moved = moved.select(moved.areas > 0)
    new.given_names = dict(document.given_names)  # so that a name means one cell in both movies
    new.edit(
        "carrying the cells over",
        cells=CellSet.of(moved.names, moved),
        accepted=state.accepted.intersection(moved.names),
        rejected=state.rejected.intersection(moved.names),
        removed=move(RoiSet(state.removed, rois.shape), alignment, after.shape).indices,
    )
    return new, f"Carried {len(moved):,} of {len(rois):,} cells over, moved by {alignment}."


def tie(document: Document, new: Document, progress: Progress) -> tuple[Document, str]:
    """Give the cells of `new` the document's names and sizes of spikes."""
    match = _match_traces if new.recording.holds_traces else _match_movie
    with TraceWarning.collect():  # a Run gives these again
        new, report = match(document, new, progress)
        known = StudyCalibration().including([_survey(document, progress)], [_FIELD])
        own = _survey(new, progress)
        recipe = known.including([own], [_FIELD]).recipe_for(new.state.recipe, own, _FIELD)
    new.edit("the tie", recipe=recipe)
    return new, f"{report} They have the sizes of spikes of “{document.recording.name}”."


def _match_movie(document: Document, new: Document, progress: Progress) -> tuple[Document, str]:
    """Carry the cells over, and add those that fire only in the new movie."""
    new, report = carry_cells(document, new, progress)
    with suppress(ValueError):  # no cell is active
        if names := new.add_detected(detect(new, progress)):
            report += f" Found {len(names):,} more."
    return new, report


def _match_traces(document: Document, new: Document, progress: Progress) -> tuple[Document, str]:
    """Name traces like the document's cells: by their ROIs or, in tables, as they are."""
    first, second = (look(analysis_of(each, progress)) for each in (document, new))
    if first is not None and (named := document.recipe.field_cells):  # it was tied itself
        names = dict(zip(named.own_names, named.names, strict=True))
        planes = (
            p._replace(rois=p.rois.renamed(names[n] for n in p.rois.names)) for p in first.planes
        )
        first = replace(first, planes=tuple(planes))
    recipe = SharedField().including([first, second]).recipe_for(new.state.recipe, second)
    new = open_recording(new.recording, recipe)
    if not (shared := set(new.cells).intersection(document.cells)):
        raise ValueError("The recordings do not seem to share any cell, so they were not tied.")
    return new, f"Matched {len(shared):,} of {counted(len(new.cells), 'cell')}."


def _survey(document: Document, progress: Progress) -> dict[str, Any]:
    """Calibrate a recording alone. One that is tied hands on the sizes that it was given."""
    analysis = analysis_of(document, progress)
    analysis.run("clean")
    progress(f"Calibrating “{document.recording.name}”", 0, 1)
    cells = dict(survey(analysis))
    given = document.recipe.study
    if given and given.holds_for(document.recipe):
        for name, size, decay in zip(given.names, given.amplitude, given.decay_time, strict=True):
            if name in cells:
                cells[name] = cells[name]._replace(amplitude=size, decay_time=decay)
    return cells
