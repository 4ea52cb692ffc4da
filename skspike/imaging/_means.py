"""The mean of many regions in every frame, in one pass over the movie."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skspike._model import FloatArray, IntArray, kernel
from skspike.imaging._frames import Progress, chunks
from skspike.io.movie import Movie

_MAX_TABLE_HEIGHT = 2**15  # a column of 16-bit values then sums within 32 bits


def region_means(
    movie: Movie, regions: Sequence[IntArray], progress: Progress | None
) -> FloatArray:
    """Return (n_frames, n_regions) means over flat pixel indices, NaN where there is no pixel."""
    n_frames, _, image_width = movie.data.shape
    means = np.full((n_frames, len(regions)), np.nan)
    areas = np.array([len(region) for region in regions], dtype=np.int64)
    if not areas.any():
        return means
    rows, columns = np.divmod(np.concatenate(regions), image_width)
    box = (slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    rows, columns = rows - rows.min(), columns - columns.min()
    height, width = rows.max() + 1, columns.max() + 1

    dtype = np.dtype(movie.data.dtype)
    if dtype.kind != "f" and dtype.itemsize <= 2 and height <= _MAX_TABLE_HEIGHT:
        runs = _column_runs(rows, columns, areas, width)
        table = np.zeros((height + 1) * width, dtype=np.int32)
        working = np.int16 if dtype.kind == "i" else np.uint16
        for start, frames in chunks(movie, "Extracting", progress, box):
            frames = np.require(frames, working, "CW")
            _run_means(frames, table, *runs, areas, means[start : start + len(frames)])
    else:
        pixels, bounds = (rows * width + columns).astype(np.uint32), np.cumsum(np.append(0, areas))
        wide = np.result_type(dtype, np.float32)
        for start, frames in chunks(movie, "Extracting", progress, box):
            flat = np.require(frames, wide, "CW").reshape(len(frames), -1)
            _pixel_means(flat, pixels, bounds, means[start : start + len(frames)])
    return means


def _column_runs(
    rows: IntArray, columns: IntArray, areas: IntArray, width: int
) -> tuple[NDArray[Any], ...]:
    """Describe the regions as vertical runs: their ends in the table, and each region's share."""
    stride = rows.max() + 2  # leaves a gap, so that no run continues into the next column
    region = np.repeat(np.arange(len(areas)), areas)
    keys = np.sort((region * width + columns) * stride + rows)
    firsts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
    lengths = np.diff(firsts, append=len(keys))
    place, row = np.divmod(keys[firsts], stride)
    region, column = np.divmod(place, width)
    tops, bottoms = row * width + column, (row + lengths) * width + column
    bounds = np.searchsorted(region, np.arange(len(areas) + 1))
    # Unsigned indices spare the kernels a check for negative ones.
    return tops.astype(np.uint32), bottoms.astype(np.uint32), bounds.astype(np.uint32)


@kernel
def _run_means(
    frames: NDArray[Any],
    table: NDArray[np.int32],
    tops: NDArray[np.uint32],
    bottoms: NDArray[np.uint32],
    bounds: NDArray[np.uint32],
    areas: IntArray,
    means: FloatArray,
) -> None:
    """Sum down the columns, which vectorises; a run then costs two look-ups, and is exact."""
    n_frames, height, width = frames.shape
    for frame in range(n_frames):
        for row in range(height):
            pixels = frames[frame, row]
            above = table[row * width : (row + 1) * width]
            below = table[(row + 1) * width : (row + 2) * width]
            for column in range(width):
                below[column] = above[column] + pixels[column]
        for region in range(len(areas)):
            total = 0
            for run in range(bounds[region], bounds[region + 1]):
                total += table[bottoms[run]] - table[tops[run]]
            means[frame, region] = total / areas[region]


@kernel
def _pixel_means(
    frames: NDArray[Any], pixels: NDArray[np.uint32], bounds: IntArray, means: FloatArray
) -> None:
    """Average pixel by pixel, leaving out those that are NaN or infinite."""
    for frame in range(len(frames)):
        values = frames[frame]
        for region in range(len(bounds) - 1):
            total, count = 0.0, 0.0
            for pixel in pixels[bounds[region] : bounds[region + 1]]:
                if np.isfinite(values[pixel]):
                    total += values[pixel]
                    count += 1.0
            means[frame, region] = total / count
