"""Find cell bodies in the mean image, whether or not they fire."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from skspike._core.arrays import FloatArray
from skspike.imaging._footprints import Footprint, Found, box_around, disc, flat_indices
from skspike.imaging._frames import WHOLE, Box, Image, Mask
from skspike.imaging._threads import map_threads

_SIZES = (0.75, 0.87, 1.0, 1.15, 1.3)  # relative to a typical cell
_MIN_CORRELATION = 0.6
# Without activity to go by. Neuropil reaches it once in a field of ten by ten diameters:
# scripts/fit_detection_limits.py.
SILENT_CORRELATION = 0.72
_MAX_OVERLAP = 0.4
_MIN_JOINT_AREA = 1.4  # of a typical cell's, for a source to be two
_MIN_COVERED = 0.5  # of a body lies in the source that it is part of
_MIN_ON_BODIES = 0.5  # of such a source's pixels
_NECK = 0.7  # of their own correlation is the most that is found between two cells


class _Appearance(NamedTuple):
    """How a cell may show in the mean image."""

    nuclei: tuple[float, ...]  # how much darker than the cytoplasm its nucleus may be
    window: float  # radii from the centre, within which the image is compared


_BRIGHT = _Appearance((0.0, 0.4, 0.8), 1.5)
# Where the cytoplasm is no brighter than the neuropil, only the dark nucleus shows.
_HOLE = _Appearance((0.8,), 0.75)


class _Body(NamedTuple):
    centre: tuple[int, int]
    radius: float
    correlation: float
    box: Box
    mask: Mask


def find_silent_cells(
    mean_image: Image, active: list[Found], diameter: float, least: float = SILENT_CORRELATION
) -> list[Found]:
    """Return the rings, discs and dark nuclei that no active cell accounts for.

    Each scores half its correlation with the ideal shape, which ranks it below the clearly active.
    """
    taken = np.zeros(mean_image.shape, dtype=bool)
    for cell in active:
        taken.flat[cell.pixels] = True
    # Active cells are left out of the comparison, so that they do not hide those that they touch.
    free = ~ndimage.binary_dilation(taken)
    bodies: list[_Body] = []
    for look in (_BRIGHT, _HOLE):
        bodies += _take_bodies(*_match(mean_image, diameter, free, look), least, taken)
    return [
        Found(flat_indices(body.mask, body.box, mean_image.shape[1]), body.correlation / 2)
        for body in bodies
        if _to_edge(body.centre, taken.shape) > 0.7 * body.radius
    ]


class Anatomy:
    """The bright cell bodies that are plain to see in a mean image."""

    def __init__(self, mean_image: Image, diameter: float) -> None:
        everywhere = np.ones(mean_image.shape, dtype=bool)
        self._joint_area = _MIN_JOINT_AREA * np.pi / 4 * diameter**2
        self._best, radii = _match(mean_image, diameter, everywhere, _BRIGHT)
        self._bodies = _take_bodies(self._best, radii, _MIN_CORRELATION, ~everywhere)
        self._labels = np.zeros(mean_image.shape, dtype=np.int64)
        for label, body in reversed(list(enumerate(self._bodies, start=1))):
            self._labels[body.box][body.mask] = label
        self._areas = np.bincount(self._labels.ravel(), minlength=len(self._bodies) + 1)

    @property
    def touching(self) -> Mask:
        """The pixels on and beside the bodies that touch another."""
        parts, n_parts = ndimage.label(ndimage.binary_dilation(self._labels > 0, iterations=2))
        of_bodies = [parts[body.centre] for body in self._bodies]
        return (np.bincount(of_bodies, minlength=n_parts + 1) > 1)[parts]

    def bodies_of(self, mask: Mask, box: Box = WHOLE) -> list[_Body]:
        """Return the bodies that make up a mask, or none if much of it lies elsewhere."""
        counts = np.bincount(self._labels[box][mask], minlength=len(self._areas))[1:]
        if counts.sum() < _MIN_ON_BODIES * mask.sum():
            return []
        return [self._bodies[i] for i in np.flatnonzero(counts > _MIN_COVERED * self._areas[1:])]

    def split(self, source: Footprint) -> list[Footprint]:
        """Return each of the touching cells that share a source, as timing cannot part them."""
        bodies = self.bodies_of(source.mask, source.box)
        if source.area <= self._joint_area or len(bodies) < 2:
            return [source]
        # A long cell matches at both ends too, but also between them.
        first, second = bodies[:2]
        if self._best[*np.add(first.centre, second.centre) // 2] > _NECK * second.correlation:
            return [source]
        light = np.float32(source.weights[source.mask].mean())
        return [replace(source, box=b.box, mask=b.mask, weights=light * b.mask) for b in bodies]


def _take_bodies(best: FloatArray, radii: FloatArray, least: float, taken: Mask) -> list[_Body]:
    """Return the discs that match, the best first, and mark them as `taken` unless they are."""
    bodies = []
    peaks = np.argwhere((best == ndimage.maximum_filter(best, 3)) & (best > least))
    for row, column in sorted(peaks.tolist(), key=lambda peak: -best[*peak]):
        centre, radius = (row, column), radii[row, column]
        box = box_around(centre, radius + 2, best.shape)
        mask = disc(centre, radius, box)
        if taken[box][mask].mean() < _MAX_OVERLAP:
            taken[box] |= mask
            bodies.append(_Body(centre, radius, best[centre], box, mask))
    return bodies


def _to_edge(point: tuple[int, int], shape: tuple[int, ...]) -> int:
    return min(min(at, size - 1 - at) for at, size in zip(point, shape, strict=True))


def _match(
    mean_image: Image, diameter: float, free: Mask, look: _Appearance
) -> tuple[FloatArray, FloatArray]:
    """Return each pixel's best correlation with a cell centred there, and that cell's radius."""
    image = ndimage.gaussian_filter(mean_image.astype(np.float64), 0.05 * diameter)
    image -= image.mean()
    radii = np.multiply(_SIZES, diameter) / 2
    fits = np.array(list(map_threads(lambda radius: _correlate(image, free, radius, look), radii)))
    fits *= 1 - 0.3 * np.abs(np.log(_SIZES))[:, None, None]  # the usual size is the likeliest
    return fits.max(axis=0), radii[fits.argmax(axis=0)]


def _correlate(image: FloatArray, free: Mask, radius: float, look: _Appearance) -> FloatArray:
    """Return the best correlation, over the free pixels around each pixel, with a cell there."""
    reach = int(look.window * radius + 1.5)
    distance = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    window = (distance <= reach).astype(np.float64)

    def total(values: FloatArray | float, weights: FloatArray) -> FloatArray:
        return signal.fftconvolve(values * free, weights, mode="same")

    count, image_sum = np.maximum(total(1.0, window), 1), total(image, window)
    image_variance = total(image**2, window) - image_sum**2 / count
    # The mottle of the neuropil has round patches too, but they are no stronger than the rest.
    image_variance += 0.5 * np.median(image_variance / count) * count
    best = np.zeros(image.shape)
    for nucleus in look.nuclei:
        cell = (distance <= radius) * (1 - nucleus * (distance < 0.55 * radius))
        cell = ndimage.gaussian_filter(cell, 0.15 * radius) * window
        cell_sum = total(1.0, cell)
        covariance = total(image, cell) - image_sum * cell_sum / count
        variances = image_variance * (total(1.0, cell**2) - cell_sum**2 / count)
        best = np.maximum(best, covariance / np.sqrt(np.maximum(variances, 1e-12)))
    return np.where(count > 0.5 * window.sum(), best, 0)
