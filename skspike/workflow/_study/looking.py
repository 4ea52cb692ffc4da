"""What a recording shows of its field, and what a field keeps of that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.doubts import TraceWarning
from skspike._core.field import Alignment, FieldOfView
from skspike._core.roi_set import RoiSet
from skspike._core.traces import positions
from skspike.workflow._field_cells import digest, signature
from skspike.workflow._movie import check_extraction, find_cells
from skspike.workflow._steps import Analysis
from skspike.workflow._volume import plane_prefix

LEVELS = 127  # of a picture, on either side of zero
_MARGIN_FRAMES = 20


class PlaneLook(NamedTuple):
    """One plane of a recording."""

    number: int
    picture: NDArray[np.int8]  # its detail, which is 0 only where the image is blank
    rois: RoiSet  # under the names that the recording has alone


@dataclass(frozen=True, eq=False)
class Look:
    """All that matching needs of a recording, which is little enough to keep."""

    recording: str  # its signature
    planes: tuple[PlaneLook, ...]
    is_movie: bool  # if not, no further cell can be extracted
    warnings: tuple[tuple[str, str], ...]  # as in FieldCells
    is_volume: bool = False  # so that its cells' names start with their plane

    @property
    def key(self) -> str:
        """What tells this look from others, also of the same recording."""
        pixels = (at for plane in self.planes for at in plane.rois.indices)
        return self.recording + digest([*pixels, *(plane.picture for plane in self.planes)])


class KnownCell(NamedTuple):
    """A cell of a field, in its reference's pixels. It may lie beyond their edge."""

    pixels: IntArray  # shaped (n, 2)
    surroundings: NDArray[np.int8]  # the picture around it, in the recording that it was found in


class FieldReference(NamedTuple):
    """The first picture of a plane, or a later one that fitted no other, and its cells by name."""

    plane: int
    picture: NDArray[np.int8]
    cells: Mapping[str, KnownCell]


class Sighting(NamedTuple):
    """How one plane of a recording shows a reference, and what each of its own ROIs is there."""

    reference: int
    alignment: Alignment
    names: tuple[str, ...]
    confidence: tuple[float, ...]


def look(analysis: Analysis) -> Look | None:
    """Find a recording's own cells. Return None for a table, whose cells have only names."""
    analysis = replace(analysis, cache={})  # so that the movie is let go
    caught: list[TraceWarning] = []
    with TraceWarning.collect():  # the analysis itself gives these again
        source, given = analysis.source, analysis.given_rois
        check_extraction(source, analysis.recipe, given, analysis.raw)
        prepared = analysis.run("prepare")
    if (traces := source.traces) is None:
        with TraceWarning.collect() as caught:
            found = find_cells(prepared, analysis.recipe, given, analysis.n_jobs, analysis.progress)
        planes, frames = [], {plane.number: plane.movie.data for plane in source.planes}
        for plane in found:
            assert plane.rois is not None
            prefix = plane_prefix(plane.number) if source.is_volume else ""
            rois = plane.rois.renamed(prefix + name for name in plane.rois.names)
            rois = rois.select(rois.areas > 0)  # one that has left the view is no new cell
            planes.append(_plane(_without_margin(plane.field_of_view, frames[plane.number]), rois))
    elif traces.rois is not None:
        numbers = np.array(traces.planes or [traces.views[0].plane] * len(traces.names))
        rois = traces.rois.renamed(traces.names)
        planes = [_plane(view, rois.select(numbers == view.plane)) for view in traces.views]
    elif traces.accepted is not None and all(map(str.isdigit, traces.names)):
        raise ValueError(
            f"{source.name} numbers its cells but has no ROIs, so they cannot be matched to those "
            "of other recordings. Give it with its ROIs, or give its movie, or give it no field."
        )
    else:
        return None
    warnings = tuple((str(warning), warning.kind) for warning in caught)
    return Look(signature(source, given), tuple(planes), traces is None, warnings, source.is_volume)


def count_unnamed(analysis: Analysis) -> int:
    """Return the number of a table's cells if only their positions tell them apart, or else 0."""
    names = traces.names if (traces := analysis.source.traces) else ()
    return len(names) if names == positions(len(names)) else 0


def _without_margin(view: FieldOfView, frames: Any) -> FieldOfView:
    """Blank the mean image where the frames as they were read are, which preparing fills in."""
    from skspike.imaging._alignment import blank_pixels

    picks = np.linspace(0, frames.shape[0] - 1, _MARGIN_FRAMES).astype(int).tolist()
    is_blank = blank_pixels(np.fmax.reduce([frames[frame] for frame in picks]).astype(float))
    return replace(view, images={"mean": np.where(is_blank, np.nan, view.images["mean"])})


def _plane(view: FieldOfView, rois: RoiSet) -> PlaneLook:
    from skspike.imaging._alignment import detail, drawn

    image = view.images.get("mean", next(iter(view.images.values()), None))
    values: FloatArray = drawn(rois.indices, rois.shape) if image is None else detail(image)
    levels = np.sign(values) * np.ceil(np.abs(values) * LEVELS)
    return PlaneLook(view.plane, levels.astype(np.int8), rois)
