"""Find the active cells one by one, strongest first, taking each one's light out of the movie."""

import math

import numpy as np
from scipy import ndimage

from skspike.imaging._activity import Image, Stack, batches, pixel_noise, subtract_neuropil
from skspike.imaging._footprints import (
    Footprint,
    box_around,
    disc,
    fit_footprint,
    seed_footprint,
)
from skspike.imaging._frames import WHOLE, Box, Progress

MIN_DIAMETER = 3.0
DEFAULT_DIAMETER = 10.0
MAX_REACH = 40  # pixels around a seed that are searched when the cells' size is unknown

_EVENT_LEVEL = 2.0  # standard deviations
_AREA_RANGE = (0.25, 3.5)  # relative to a typical cell
_REFITS = 2
_DIAMETER_SEEDS = 15


def find_cells(activity: Stack, diameter: float, progress: Progress | None) -> list[Footprint]:
    """Return the cells, strongest first. `activity` is used up."""
    subtract_neuropil(activity, diameter)
    shape, blur = activity.shape[1:], _blur(diameter)
    evidence = _Evidence(activity, diameter)
    # Noise alone gives 0.006 a bin, and one event of 6 standard deviations gives 16.
    threshold = 12 + 0.03 * len(activity)
    n_promising = int((evidence.image > threshold).sum())
    done, sources = 0, []
    while evidence.image.max() > threshold:
        if progress is not None:
            done = max(done, n_promising - int((evidence.image > threshold).sum()))
            progress("Detecting cells", done, n_promising)
        peak = _brightest(evidence.image)
        box = box_around(peak, 1.5 * diameter, shape)
        seed = disc(peak, diameter / 3, box)
        evidence.rule_out(box, seed)
        source = seed_footprint(activity[:, *box], box, seed, blur)
        if source is not None and _is_cell_sized(source, diameter):
            sources.append(source)
            source.add_to(activity, -1)
            evidence.update(box)

    # With its neighbours out of the way, each footprint sheds the light that was theirs.
    for _ in range(_REFITS):
        refitted = []
        for old in sources:
            if progress is not None:
                progress("Detecting cells", done, n_promising)
            old.add_to(activity, 1)
            new = fit_footprint(activity[:, *old.box], old.box, old.mask, blur)
            if new is not None and _is_cell_sized(new, diameter):
                refitted.append(new)
                new.add_to(activity, -1)
        sources = refitted
    if progress is not None and n_promising:
        progress("Detecting cells", n_promising, n_promising)
    return _distinct_cells(sources, shape[1])


def estimate_diameter(activity: Stack) -> float:
    """Return the median size of the largest events."""
    noise = pixel_noise(activity)
    peaks = np.zeros_like(noise)
    for batch in batches(activity):
        peaks = np.maximum(peaks, _contrast(batch, 1.5 * DEFAULT_DIAMETER).max(axis=0))
    # The noise of that contrast is about a seventh of a pixel's.
    peaks[peaks < 0.8 * noise] = 0
    floor, diameters = peaks.max() / 4, []
    for _ in range(_DIAMETER_SEEDS):
        if not peaks.max() > floor:
            break
        peak = _brightest(peaks)
        peaks[box_around(peak, DEFAULT_DIAMETER / 2, peaks.shape)] = 0
        if (source := source_at(activity, peak)) is not None:
            peaks[source.box][ndimage.binary_dilation(source.mask, iterations=3)] = 0
            if source.area < source.mask.size / 2:
                diameters.append(source.diameter)
    return max(float(np.median(diameters)), MIN_DIAMETER) if diameters else DEFAULT_DIAMETER


def source_at(activity: Stack, point: tuple[int, int]) -> Footprint | None:
    """Fit whatever is active at a pixel, without knowing its size."""
    box = box_around(point, MAX_REACH, activity.shape[1:])
    block = activity[:, *box]
    block = block - np.median(block[:, ::3, ::3], axis=(1, 2), keepdims=True)
    return seed_footprint(block, box, disc(point, 2.5, box), _blur(DEFAULT_DIAMETER))


class _Evidence:
    """How strongly a cell-sized spot at each pixel has flashed, over the whole movie."""

    def __init__(self, activity: Stack, diameter: float) -> None:
        self._activity = activity
        self._diameter = diameter
        self._open = np.ones(activity.shape[1:], dtype=bool)
        noise = ndimage.uniform_filter(pixel_noise(activity), _widths(diameter)[0])
        noise *= _edge_gain(noise.shape, _widths(diameter)[0])
        # Scaled on the data, whose noise is rarely white; a low quantile stays clear of cells.
        sample = _contrast(activity[:: max(len(activity) // 64, 1)], diameter) / noise
        measured = np.quantile(np.abs(sample[sample != 0]), 0.3) / 0.385 if sample.any() else 0
        self._noise = noise * max(measured, 0.8 / _widths(diameter)[0])
        self.image = np.zeros_like(noise)
        self.image[:] = sum(self._energy(batch, WHOLE) for batch in batches(activity))

    def rule_out(self, box: Box, pixels: np.ndarray) -> None:
        """Never offer these pixels as a seed again."""
        self._open[box] &= ~pixels
        self.image[box] *= self._open[box]

    def update(self, box: Box) -> None:
        """Take account of a change to the movie within `box`."""
        margin = _widths(self._diameter)[1] // 2
        rows, columns = (slice(max(side.start - margin, 0), side.stop + margin) for side in box)
        energy = np.zeros_like(self.image)
        energy[rows, columns] = self._energy(self._activity[:, rows, columns], (rows, columns))
        self.image[box] = energy[box] * self._open[box]

    def _energy(self, block: Stack, box: Box) -> Image:
        excess = np.maximum(_contrast(block, self._diameter) / self._noise[box] - _EVENT_LEVEL, 0)
        return np.einsum("tij,tij->ij", excess, excess)


def _widths(diameter: float) -> tuple[int, int]:
    """Return the sides of a square within a cell, and of one that takes in its surroundings."""
    return max(int(0.6 * diameter) | 1, 3), int(2 * diameter) | 1


def _contrast(block: Stack, diameter: float) -> Stack:
    centre, surround = (ndimage.uniform_filter(block, n, axes=(1, 2)) for n in _widths(diameter))
    return centre - surround


def _edge_gain(shape: tuple[int, ...], width: int) -> Image:
    """Return how much noisier a square's mean is near the edge, where pixels count twice."""
    rows, columns = (
        np.sqrt(2 - np.minimum((np.minimum(i, i[::-1]) + 0.5) / (width / 2), 1))
        for i in map(np.arange, shape)
    )
    return np.outer(rows, columns).astype(np.float32)


def _blur(diameter: float) -> float:
    return 0.07 * diameter


def _brightest(image: Image) -> tuple[int, int]:
    return divmod(int(image.argmax()), image.shape[1])


def _is_cell_sized(source: Footprint, diameter: float) -> bool:
    smallest, largest = np.multiply(_AREA_RANGE, math.pi * diameter**2 / 4)
    return bool(max(smallest, 4) <= source.area <= largest)


def _distinct_cells(sources: list[Footprint], width: int) -> list[Footprint]:
    """Leave out what is left over from stronger cells."""
    cells: list[Footprint] = []
    owners: dict[int, list[Footprint]] = {}
    for source in sources:
        pixels = source.indices(width).tolist()
        if sum(pixel in owners for pixel in pixels) > 0.7 * len(pixels):
            continue
        cells.append(source)
        for pixel in pixels:
            owners.setdefault(pixel, []).append(source)
    return cells
