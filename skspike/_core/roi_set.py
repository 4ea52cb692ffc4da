"""Regions of interest, as named sets of pixels."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.polygons import fill_outlines, trace_outlines


class RoiSet:
    """Named regions of one image, which may overlap.

    Coordinates are (row, column), with pixel centres at whole numbers. A set never changes:
    :meth:`select` and ``+`` return new ones.

    Parameters
    ----------
    indices : iterable of array-like of int
        Each ROI's pixels, as indices into the flattened image. :meth:`from_masks`,
        :meth:`from_labels`, :meth:`from_polygons` and :func:`read_rois` are usually handier.
    shape : (int, int)
        The image's height and width.
    names : iterable of str, optional
        By default ``"1"``, ``"2"`` and so on. A repeated name gets a suffix, as in ``"soma-2"``.
    scores : array-like of float, optional
        One for each ROI.

    Attributes
    ----------
    shape : (int, int)
    names : tuple of str
    indices : tuple of ndarray
        Sorted and read-only.
    scores : ndarray of shape (n_rois,)
        From 0 to 1, how sure :func:`skspike.imaging.detect_cells`, suite2p or CaImAn was of each
        ROI. NaN for any other.
    """

    def __init__(
        self,
        indices: Iterable[ArrayLike],
        shape: Sequence[int],
        names: Iterable[str] | None = None,
        *,
        scores: ArrayLike | None = None,
    ) -> None:
        self.shape = check_shape(shape)
        self.indices = tuple(self._check_indices(pixels) for pixels in indices)
        given = [str(name) for name in (range(1, len(self) + 1) if names is None else names)]
        if len(given) != len(self):
            raise ValueError(f"There are {len(given)} names for {len(self)} ROIs.")
        self.names = _made_unique(given)
        self.scores = np.full(len(self), np.nan) if scores is None else np.array(scores, float)
        if self.scores.shape != (len(self),):
            raise ValueError(f"There are {self.scores.size} scores for {len(self)} ROIs.")
        self.scores.flags.writeable = False

    @classmethod
    def from_masks(
        cls,
        masks: Iterable[ArrayLike],
        names: Iterable[str] | None = None,
        *,
        shape: Sequence[int] | None = None,
    ) -> Self:
        """Make one ROI from each boolean image.

        Parameters
        ----------
        masks : iterable of array-like of shape (height, width)
        names : iterable of str, optional
        shape : (int, int), optional
            Needed only if there may be no masks.

        Returns
        -------
        RoiSet
        """
        indices: list[NDArray[np.intp]] = []
        for mask in map(np.asarray, masks):
            shape = mask.shape if shape is None else shape
            if mask.ndim != 2 or mask.shape != tuple(shape):
                raise ValueError(
                    f"Mask {len(indices)} has shape {mask.shape}. Give a list of 2-D masks, each "
                    "with the height and width of the movie."
                )
            indices.append(np.flatnonzero(mask))
        if shape is None:
            raise ValueError("There are no masks. For an empty set, give shape=(height, width).")
        return cls(indices, shape, names)._refusing_empty_rois()

    @classmethod
    def from_labels(cls, labels: ArrayLike) -> Self:
        """Make one ROI from each value of a label image, named after it. Zero is background.

        Parameters
        ----------
        labels : array-like of shape (height, width)

        Returns
        -------
        RoiSet
        """
        image = np.asarray(labels)
        if image.ndim != 2:
            raise ValueError(f"A label image must be 2-D, but this has shape {image.shape}.")
        if image.dtype.kind not in "biuf" or not ((image >= 0) & (image % 1 == 0)).all():
            raise ValueError("A label image must hold whole numbers, with 0 for the background.")
        labelled = np.flatnonzero(image)
        order = labelled[np.argsort(image.flat[labelled], kind="stable")]
        values, starts = np.unique(image.flat[order], return_index=True)
        return cls(np.split(order, starts)[1:], image.shape, [str(int(v)) for v in values])

    @classmethod
    def from_polygons(
        cls,
        polygons: Iterable[ArrayLike],
        shape: Sequence[int],
        names: Iterable[str] | None = None,
    ) -> Self:
        """Make one ROI from the pixels whose centres lie in each polygon.

        Parameters
        ----------
        polygons : iterable of array-like of shape (n_corners, 2)
            Corners as (row, column). They may lie outside the image.
        shape : (int, int)
        names : iterable of str, optional

        Returns
        -------
        RoiSet
        """
        outlines = [np.asarray(polygon, dtype=np.float64) for polygon in polygons]
        if any(outline.ndim != 2 or outline.shape[1] != 2 for outline in outlines):
            raise ValueError("Give a list of polygons, each an array of (row, column) corners.")
        indices = [fill_outlines([outline], check_shape(shape)) for outline in outlines]
        return cls(indices, shape, names)._refusing_empty_rois()

    @property
    def areas(self) -> IntArray:
        """The number of pixels in each ROI."""
        return np.array([len(pixels) for pixels in self.indices], dtype=np.int64)

    @property
    def centers(self) -> FloatArray:
        """Each ROI's mean row and column, shaped (n_rois, 2)."""
        centers = np.full((len(self), 2), np.nan)
        for i in np.flatnonzero(self.areas).tolist():
            centers[i] = np.mean(self.pixels(i), axis=1)
        return centers

    def pixels(self, i: int) -> tuple[IntArray, IntArray]:
        """Return the rows and the columns of the pixels of ROI `i`."""
        return np.divmod(self.indices[i], self.shape[1])

    def mask(self, i: int) -> NDArray[np.bool_]:
        """Return ROI `i` as a boolean image."""
        mask = np.zeros(self.shape, dtype=bool)
        mask[self.pixels(i)] = True
        return mask

    def outlines(self, i: int) -> list[FloatArray]:
        """Return the edges of ROI `i`, its holes and its islands, largest first.

        Each is a polygon of shape (n_corners, 2), whose last corner joins its first.
        """
        points = np.column_stack(self.pixels(i))
        if not len(points):
            return []
        corner = points.min(axis=0)
        box = np.zeros(np.ptp(points, axis=0) + 1, dtype=bool)
        box[tuple((points - corner).T)] = True
        return [outline + corner for outline in trace_outlines(box)]

    def to_labels(self) -> NDArray[np.int32]:
        """Return an image with ``i + 1`` on ROI `i`. Where ROIs overlap, the later one shows."""
        labels = np.zeros(self.shape, dtype=np.int32)
        for i in range(len(self)):
            labels[self.pixels(i)] = i + 1
        return labels

    def select(self, which: ArrayLike) -> Self:
        """Return the ROIs at these positions, or those where a boolean array is true."""
        chosen = positions(which, len(self))
        names = [self.names[i] for i in chosen]
        indices = [self.indices[i] for i in chosen]
        return type(self)(indices, self.shape, names, scores=self.scores[chosen])

    def renamed(self, names: Iterable[str]) -> Self:
        """Return the same ROIs under other names."""
        return type(self)(self.indices, self.shape, names, scores=self.scores)

    def __len__(self) -> int:
        return len(self.indices)

    def __add__(self, other: "RoiSet") -> Self:
        if not isinstance(other, RoiSet):
            return NotImplemented
        if other.shape != self.shape:
            raise ValueError(f"Cannot join ROIs of images of {self.shape} and {other.shape}.")
        indices, names = self.indices + other.indices, self.names + other.names
        return type(self)(indices, self.shape, names, scores=np.append(self.scores, other.scores))

    def __repr__(self) -> str:
        return f"<RoiSet of {len(self)} ROIs on {self.shape[0]} x {self.shape[1]} pixels>"

    def _check_indices(self, pixels: ArrayLike) -> IntArray:
        flat = np.asarray(pixels)
        n_pixels = self.shape[0] * self.shape[1]
        if flat.ndim != 1 or (flat.size and flat.dtype.kind not in "iu"):
            raise ValueError("An ROI is a list of pixel indices. For masks, use RoiSet.from_masks.")
        flat = flat.astype(np.int64)
        if (flat[1:] <= flat[:-1]).any():
            flat = np.unique(flat)
        if flat.size and not 0 <= flat[0] <= flat[-1] < n_pixels:
            raise ValueError(f"An ROI has pixels outside an image of shape {self.shape}.")
        flat.flags.writeable = False
        return flat

    def _refusing_empty_rois(self) -> Self:
        """Return the set, or raise if one of its ROIs is empty."""
        if (empty := np.flatnonzero(self.areas == 0)).size:
            raise ValueError(f"ROI {self.names[empty[0]]!r} covers no pixel of the image.")
        return self


def check_shape(shape: Any) -> tuple[int, int]:
    """Return an image's height and width as plain integers."""
    sizes = np.asarray(shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or (sizes < 1).any():
        raise ValueError(f"shape must be the movie's (height, width), not {shape!r}.")
    return int(sizes[0]), int(sizes[1])


def positions(which: ArrayLike, n_rois: int) -> list[int]:
    """Turn a choice of ROIs into their positions."""
    chosen = np.atleast_1d(which)
    try:
        return np.arange(n_rois)[chosen].tolist() if chosen.size else []
    except IndexError:
        raise IndexError(
            f"Choose among {n_rois} ROIs by their positions from 0, or by a boolean for each, "
            f"not by {which!r}."
        ) from None


def _made_unique(names: list[str]) -> tuple[str, ...]:
    taken, copies, unique = set(names), dict.fromkeys(names, 0), []
    for name in names:
        copies[name] += 1
        if copies[name] > 1:
            while f"{name}-{copies[name]}" in taken:
                copies[name] += 1
            name = f"{name}-{copies[name]}"
            taken.add(name)
        unique.append(name)
    return tuple(unique)
