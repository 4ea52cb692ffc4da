"""The same cells in several recordings, under one name.

Each recording is aligned to the field's first, and its ROIs are matched to the cells that are
known. The rest become known too. So a later recording changes no name, and costs no more.
"""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skspike._core.field import Alignment
from skspike.result import SpikeResult
from skspike.workflow._field_cells import FieldCells
from skspike.workflow._recipe import Recipe
from skspike.workflow._study.looking import LEVELS, FieldReference, KnownCell, Look, Sighting

TABLE_AMONG_ROIS = (
    "A field has recordings with ROIs and tables without, whose cells cannot be matched to each "
    "other. Give the tables a field of their own."
)
_APART = (
    "This recording could not be aligned with the first of its field, so it does not seem to show "
    "the same cells. Its own were given names that the first does not have."
)


@dataclass(frozen=True, eq=False)
class SharedField:
    """The cells that some recordings share, and how each recording, by `Look.key`, shows them."""

    references: tuple[FieldReference, ...] = ()
    sightings: Mapping[str, tuple[Sighting, ...]] = field(default_factory=dict)
    n_unnamed: int = 0  # the cells in each of its tables that have no names

    def including(self, looks: Sequence[Look | None]) -> Self:
        """Add the recordings that are new. Tables, which have no look, add nothing."""
        if not all(looks) and (any(looks) or self.references):
            raise ValueError(TABLE_AMONG_ROIS)
        from skspike.workflow._study.joining import join

        references, sightings = list(self.references), dict(self.sightings)
        for look in filter(None, looks):
            if (key := look.key) not in sightings:
                sightings[key] = tuple(join(references, look, plane) for plane in look.planes)
        return replace(self, references=tuple(references), sightings=sightings)

    def recipe_for(self, recipe: Recipe, look: Look | None) -> Recipe:
        """Return the recipe that gives an included recording the field's cells."""
        if look is None:
            return replace(recipe, field_cells=None)
        from skspike.workflow._study.joining import candidates, cells_in

        seen = list(zip(look.planes, self.sightings[look.key], strict=True))
        rows = [row for pair in seen for row in cells_in(self.references, look, *pair)]
        is_apart = any(at.reference != candidates(self.references, look, p)[0] for p, at in seen)
        columns = ("names", "own_names", "confidence", "pixels", "scores")
        cells = FieldCells(
            recording=look.recording,
            **{name: tuple(row[i] for row in rows) for i, name in enumerate(columns)},
            alignments=tuple((plane.number, *at.alignment.numbers) for plane, at in seen),
            warnings=look.warnings + ((_APART, "field"),) * is_apart,
            made_with=recipe._detection if look.is_movie else "",
        )
        return replace(recipe, field_cells=cells)

    def picture(self, result: SpikeResult) -> NDArray[np.uint8] | None:
        """Return a result's first plane in green, over the field's first recording in magenta.

        What both show is white. The shape is (height, width, 3).
        """
        from skspike.imaging._alignment import detail, move_image

        view = next((view for view in result.fields_of_view if view.alignment), None)
        if view is None or view.alignment is None or not view.images or not self.references:
            return None
        reference = next((r for r in self.references if r.plane == view.plane), self.references[0])
        own = detail(view.images.get("mean", next(iter(view.images.values()))))
        first = np.nan_to_num(move_image(reference.picture / LEVELS, view.alignment, view.shape))
        return (255 * np.dstack([first, own, first]).clip(0, 1) ** 1.5).astype(np.uint8)

    def to_dict(self) -> dict[str, Any]:
        """Return the field as JSON's types."""
        references = [
            [plane, _pack(picture), {name: [_pack(a), _pack(b)] for name, (a, b) in cells.items()}]
            for plane, picture, cells in self.references
        ]
        sightings = {
            key: [[s.reference, [*s.alignment.numbers], [*s.names], [*s.confidence]] for s in seen]
            for key, seen in self.sightings.items()
        }
        return {"references": references, "sightings": sightings, "n_unnamed": self.n_unnamed}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Return the field that :meth:`to_dict` described."""
        references = tuple(
            FieldReference(
                plane, _unpack(picture), {n: KnownCell(*map(_unpack, c)) for n, c in cells.items()}
            )
            for plane, picture, cells in saved["references"]
        )
        sightings = {
            key: tuple(
                Sighting(reference, Alignment.from_numbers(numbers), (*names,), (*confidence,))
                for reference, numbers, names, confidence in seen
            )
            for key, seen in saved["sightings"].items()
        }
        return cls(references, sightings, saved["n_unnamed"])


def _pack(array: NDArray[Any]) -> list[Any]:
    """Return an array as JSON's types, in little space."""
    text = base64.b64encode(zlib.compress(array.tobytes())).decode()
    return [array.dtype.str, list(array.shape), text]


def _unpack(packed: list[Any]) -> NDArray[Any]:
    dtype, shape, text = packed
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype).reshape(shape)
