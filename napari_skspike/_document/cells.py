"""The cells of one recording, which never change: an edit makes a new set."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skspike.io import RoiSet

Pixels = NDArray[np.int64]  # sorted indices into the flattened image

_SAME_CELL = 0.5  # of the smaller ROI's pixels are shared


def digest_of(*parts: Any) -> str:
    """Return a short text that is the same only for the same arrays and values."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()[:24]


@dataclass(frozen=True, eq=False)
class Cell:
    """A named ROI or, without `pixels`, a trace that came with none."""

    name: str
    pixels: Pixels | None = None
    score: float = np.nan

    @cached_property
    def digest(self) -> str:
        """Identify the pixels."""
        return digest_of(self.pixels)


class CellSet(Mapping[str, Cell]):
    """Cells by name, in order. Either all have pixels, in an image of `shape`, or none has."""

    def __init__(self, cells: Iterable[Cell] = (), shape: tuple[int, int] | None = None) -> None:
        self._cells = {cell.name: cell for cell in cells}
        self.shape = shape
        self.names = tuple(self._cells)

    @classmethod
    def of(cls, names: Iterable[str], rois: RoiSet | None) -> Self:
        """Return cells with these names and, if there are any, these ROIs."""
        if rois is None:
            return cls(map(Cell, names))
        return cls(map(Cell, names, rois.indices, rois.scores.tolist()), rois.shape)

    def __getitem__(self, name: str) -> Cell:
        return self._cells[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    @cached_property
    def digest(self) -> str:
        """Identify the whole field, on which every cell's trace depends a little."""
        return digest_of([(cell.name, cell.digest) for cell in self.values()])

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each cell's place in the order."""
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def rois(self) -> RoiSet | None:
        """The cells as ROIs, or None if they have no pixels."""
        if self.shape is None:
            return None
        pixels = [cell.pixels for cell in self.values() if cell.pixels is not None]
        scores = [cell.score for cell in self.values()]
        return RoiSet(pixels, self.shape, self.names, scores=scores)

    @cached_property
    def centers(self) -> NDArray[np.float64]:
        """Each cell's mean row and column. One that is out of view is put in the corner."""
        return np.empty((0, 2)) if self.rois is None else np.nan_to_num(self.rois.centers)

    def at(self, pixel: Any) -> str | None:
        """Return the cell that covers a (row, column); of several, the one centred nearest."""
        if self.rois is None:
            return None
        flat = np.ravel_multi_index(tuple(np.rint(pixel).astype(int)), self.rois.shape, mode="clip")
        hit = [i for i, pixels in enumerate(self.rois.indices) if flat in pixels]
        nearest = min(hit, key=lambda i: np.linalg.norm(self.centers[i] - pixel), default=None)
        return None if nearest is None else self.names[nearest]


def numbers_after(names: Iterable[str]) -> Iterator[str]:
    """Yield names for new cells: the numbers above those that these cells have."""
    return map(str, count(1 + max((int(name) for name in names if name.isdecimal()), default=0)))


def cropped_mask(pixels: Pixels, width: int, margin: int) -> tuple[NDArray[np.bool_], Pixels]:
    """Return a cell in a small image with a margin, and that image's corner in one of `width`."""
    if not len(pixels):  # it is out of view
        return np.zeros((1, 1), dtype=bool), np.zeros(2, np.int64)
    points = np.column_stack(np.divmod(pixels, width))
    corner = points.min(axis=0) - margin
    mask = np.zeros(np.ptp(points, axis=0) + 1 + 2 * margin, dtype=bool)
    mask[*(points - corner).T] = True
    return mask, corner


def are_known(found: RoiSet, known: Iterable[Pixels]) -> NDArray[np.bool_]:
    """For each ROI that was found, say whether it mostly lies on known cells, or holds one."""
    others = RoiSet(known, found.shape)
    labels, areas = others.to_labels().ravel(), others.areas
    answers = np.zeros(len(found), dtype=bool)
    for i, pixels in enumerate(found.indices):
        covering = labels[pixels][labels[pixels] > 0]
        owners, shared = np.unique(covering - 1, return_counts=True)
        lies_on_others = len(covering) > _SAME_CELL * len(pixels)
        answers[i] = lies_on_others or (shared > _SAME_CELL * areas[owners]).any()
    return answers
