"""What a field has settled for one recording, as its recipe keeps it."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skspike._core.arrays import IntArray
from skspike._core.doubts import Doubt, warn
from skspike._core.field import Alignment
from skspike._core.roi_set import RoiSet
from skspike._core.traces import Traces
from skspike.workflow._settings import immutable
from skspike.workflow._source import Source

_LEAST_CONFIDENCE = 0.5
_UNSURE = Doubt(
    "it may not be the cell that has this name in the field's other recordings.", "match"
)


@dataclass(frozen=True, kw_only=True, repr=False)
class FieldCells:
    """The cells of a field, as they lie in one of its recordings.

    Attributes
    ----------
    recording : str
        Its `signature`: recipes get used on other recordings too.
    names, own_names : tuple of str
        Each cell's name in the field, and that in the recording alone, if it was found there.
    confidence : tuple of float
        In the match. It is 0 for a cell that is out of view.
    pixels : tuple of str
        Of a movie's cells, as `to_runs` gives them.
    scores : tuple of float
        Of detection, and negative where there is none.
    alignments : tuple of tuple of float
        For each plane, its number and the `Alignment.numbers` from the field's first recording.
    warnings : tuple of (str, str)
        The text and the kind of those that finding and matching the cells gave.
    made_with : str
        The recipe's `_detection` when a movie's cells were found. Empty if that is not known.
    """

    recording: str
    names: tuple[str, ...]
    own_names: tuple[str, ...]
    confidence: tuple[float, ...]
    pixels: tuple[str, ...]
    scores: tuple[float, ...]
    alignments: tuple[tuple[float, ...], ...]
    warnings: tuple[tuple[str, str], ...] = ()
    made_with: str = ""

    def __post_init__(self) -> None:
        by_cell = (self.names, self.own_names, self.confidence, self.pixels, self.scores)
        if len(set(map(len, by_cell))) > 1:
            raise ValueError("its lists differ in length")

    def __repr__(self) -> str:
        return f"<{len(self.names)} cells of a field>"

    def rois(self, shape: tuple[int, int]) -> RoiSet:
        """Return the ROIs of a movie."""
        scores = [np.nan if score < 0 else score for score in self.scores]
        return RoiSet(map(from_runs, self.pixels), shape, self.names, scores=scores)

    def renamed(self, traces: Traces) -> Traces:
        """Give the field's names to the traces that another program extracted."""
        in_field = dict(zip(self.own_names, self.names, strict=True))
        names = tuple(in_field[name] for name in traces.names)
        return replace(traces, names=names, rois=traces.rois and traces.rois.renamed(names))

    def described(self, traces: Traces) -> Traces:
        """Add how the recording was aligned, and how well each cell was matched."""
        assert traces.rois is not None
        by_name = dict(zip(self.names, self.confidence, strict=True))
        confidence = np.where(traces.rois.areas, [by_name[name] for name in traces.names], np.nan)
        by_plane = {plane: Alignment.from_numbers(numbers) for plane, *numbers in self.alignments}
        views = (replace(view, alignment=by_plane.get(view.plane)) for view in traces.views)
        traces = replace(traces, match_confidence=confidence, fields_of_view=tuple(views))
        return traces.with_doubts([_UNSURE] * bool(c < _LEAST_CONFIDENCE) for c in confidence)


def warn_about_field(in_recipe: FieldCells | None, used: FieldCells | None) -> None:
    """Repeat the warnings of matching, or say that the recipe's cells are not this recording's."""
    if in_recipe and not used:
        warn(
            "The recipe holds a field's cells for another recording, other ROIs, or another find "
            "or cell_diameter, so those were not used. To match this one's cells to them, use "
            "analyse_study or batch.",
            "field",
        )
    for text, kind in used.warnings if used else ():
        warn(text, kind)


def signature(source: Source, rois: RoiSet | None) -> str:
    """Return a short text that tells a recording with its ROIs from others, on any machine."""
    parts: list[Any] = []
    if source.traces:
        rois, parts = source.traces.rois, [source.traces.values.shape]
    for plane in source.planes:
        frames = plane.movie.data
        parts += [frames.shape, plane.number, frames[frames.shape[0] // 2]]
    if rois is not None:
        parts += [list("\n".join(rois.names).encode()), *rois.indices]
    return digest(parts)


def digest(arrays: Iterable[Any]) -> str:
    """Return a checksum of some arrays' values."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(np.nan_to_num(np.asarray(array, "<f8")).tobytes())
    return total.hexdigest()[:16]


def to_runs(indices: IntArray) -> str:
    """Write sorted indices as ``start+length`` of each unbroken run."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return " ".join(f"{run[0]}+{len(run)}" for run in runs if len(run))


def from_runs(text: str) -> IntArray:
    """Read what `to_runs` wrote."""
    runs = (map(int, run.split("+")) for run in text.split())
    return np.concatenate([np.empty(0, np.int64), *(at + np.arange(n) for at, n in runs)])


def as_field_cells(value: FieldCells | Mapping[str, Any]) -> FieldCells:
    """Accept the cells, or the table as which they are saved."""
    try:
        return value if isinstance(value, FieldCells) else FieldCells(**immutable(value))
    except (TypeError, ValueError) as error:
        message = f"field_cells is not as analyse_study wrote it: {error}. Remove it."
        raise ValueError(message) from None
