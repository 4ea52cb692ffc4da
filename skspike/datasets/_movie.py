"""A simulated movie, with the truth behind it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, signal

from skspike._core.arrays import FloatArray
from skspike._core.checks import check_count, check_frame_rate, check_parameter
from skspike._core.movie import Movie
from skspike._core.roi_set import RoiSet, check_shape
from skspike.datasets._simulation import count_spikes, fluorescence, generator
from skspike.datasets._tissue import cut_into_stretches, draw_fibres, draw_row_shifts, illumination
from skspike.indicators._indicator import Indicator, resolve_indicator
from skspike.io._common.atomic import PathLike, atomic_write

__all__ = ["SimulatedMovie", "simulate_movie"]

_OVERLAPPING_SHARE = 0.15  # of the cells are laid over the cell before them
_BURST_CONTINUES = 0.3  # the chance that a spike is followed at once by another
_PIXELS_PER_CHUNK = 2_000_000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SimulatedMovie:
    """What :func:`simulate_movie` returns.

    Attributes
    ----------
    data : ndarray of uint16, shape (n_frames, height, width)
        Photons counted.
    frame_rate : float
    rois : RoiSet
        Every cell, silent ones included, at its place without motion.
    counts : ndarray of int, shape (n_frames, n_cells)
    spike_times : tuple of ndarray
        Each cell's spikes, in seconds from the first frame.
    dff : ndarray of shape (n_frames, n_cells)
        Each cell's ΔF/F without noise.
    shifts : ndarray of shape (n_frames, 2)
        How far each frame is displaced, in rows and columns, apart from its warp.
    dendrites, vessels : RoiSet
    """

    data: NDArray[np.uint16]
    frame_rate: float
    rois: RoiSet
    counts: NDArray[np.int64]
    spike_times: tuple[FloatArray, ...]
    dff: FloatArray
    shifts: FloatArray
    dendrites: RoiSet | None = None
    vessels: RoiSet | None = None

    @property
    def active(self) -> NDArray[np.bool_]:
        """Whether each cell spiked at all."""
        return self.counts.sum(axis=0) > 0

    @property
    def movie(self) -> Movie:
        """The frames with their rate, for :mod:`skspike.imaging`."""
        return Movie(self.data, self.frame_rate)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the frames as an ImageJ TIFF that records the frame rate."""
        import tifffile

        metadata = {"axes": "TYX", "finterval": 1 / self.frame_rate}
        with atomic_write(path, overwrite=overwrite) as temporary:
            tifffile.imwrite(temporary, self.data, imagej=True, metadata=metadata)

    def __repr__(self) -> str:
        return f"<SimulatedMovie of shape {self.data.shape} with {len(self.rois)} cells>"


def simulate_movie(
    n_frames: int = 1500,
    shape: tuple[int, int] = (96, 96),
    n_cells: int | None = None,
    *,
    frame_rate: float = 30.0,
    indicator: str | Indicator | None = "GCaMP6f",
    spike_times: Sequence[ArrayLike] | None = None,
    spike_rate: float | None = None,
    silent_fraction: float | None = None,
    cell_diameter: float = 10.0,
    brightness: float = 20.0,
    neuropil: float = 0.5,
    motion: float = 0.0,
    warp: float = 0.0,
    nucleus: float = 0.5,
    n_dendrites: int = 0,
    n_vessels: int = 0,
    haze: float = 0.0,
    vignetting: float = 0.0,
    random_state: int | np.random.RandomState | None = None,
) -> SimulatedMovie:
    """Simulate a movie with photon noise, neuropil, and overlapping and silent cells.

    Cells are ellipses with a dimmer nucleus, and differ in size, brightness, firing rate and
    amplitude. The neuropil fluctuates in patches a few cells wide, and 70% of it shows on a cell.

    Parameters
    ----------
    n_frames : int, default 1500
    shape : (int, int), default (96, 96)
        Height and width, in pixels.
    n_cells : int, optional
        By default 20, or as many as `spike_times` has.
    frame_rate : float, default 30
        Hz.
    indicator : str, Indicator or None, default "GCaMP6f"
    spike_times : sequence of array-like, optional
        Each cell's spikes in seconds, in place of random ones. One `random_state` gives the same
        cells, with the same size of spike, whatever their spikes are.
    spike_rate : float, default 0.5
        Typical rate of an active cell, in Hz.
    silent_fraction : float, default 0.15
        The share of cells that never spike.
    cell_diameter : float, default 10
        Pixels.
    brightness : float, default 20
        Photons per pixel and frame from a typical cell at rest. Lower is noisier.
    neuropil : float, default 0.5
        The neuropil's brightness relative to a cell's.
    motion : float, default 0
        Standard deviation of the rigid displacement, in pixels.
    warp : float, default 0
        Standard deviation of a further displacement that changes from row to row, in pixels.
    nucleus : float, default 0.5
        From 0 to 1, how much darker the nucleus is. Near 1, cells are rings.
    n_dendrites : int, default 0
        Thin, active fibres, four cell diameters long.
    n_vessels : int, default 0
        Dark vessels across the image. Each stretch of one widens and narrows over seconds, and
        flickers as blood passes.
    haze : float, default 0
        Out-of-focus light relative to a cell's. It fluctuates, and holds a blurred copy of each
        cell. About 10 makes a one-photon movie.
    vignetting : float, default 0
        From 0 to 1, the share of all light that is lost in the corners, as through a miniscope.
    random_state : int, RandomState or None

    Returns
    -------
    SimulatedMovie

    Examples
    --------
    >>> simulated = simulate_movie(300, (48, 48), 4, random_state=0)
    >>> simulated.data.shape, len(simulated.rois)
    ((300, 48, 48), 4)
    """
    check_count("n_frames", n_frames, 2)
    if spike_times is not None and (spike_rate, silent_fraction) != (None, None):
        raise ValueError("With spike_times, leave out spike_rate and silent_fraction.")
    if n_cells is None:
        n_cells = 20 if spike_times is None else len(spike_times)
    spike_rate = 0.5 if spike_rate is None else spike_rate
    silent_fraction = 0.15 if silent_fraction is None else silent_fraction
    check_count("n_cells", n_cells, 0)
    check_count("n_dendrites", n_dendrites, 0)
    check_count("n_vessels", n_vessels, 0)
    check_frame_rate(frame_rate)
    shape = check_shape(shape)
    for name, value in {
        "spike_rate": spike_rate,
        "cell_diameter": cell_diameter,
        "brightness": brightness,
        "neuropil": neuropil,
        "motion": motion,
    }.items():
        check_parameter(name, value)
    for name, value, limit in (
        ("warp", warp, 1000),
        ("haze", haze, 1000),
        ("nucleus", nucleus, 1),
        ("vignetting", vignetting, 1),
        ("silent_fraction", silent_fraction, 1),
    ):
        if not 0 <= value <= limit:
            raise ValueError(f"{name} must be between 0 and {limit}, not {value}.")
    if not 2 <= cell_diameter < min(shape):
        raise ValueError(f"cell_diameter must be at least 2 pixels and fit an image of {shape}.")
    rng = generator(random_state)

    rois, profiles = _draw_cells(shape, n_cells, cell_diameter, nucleus, rng)
    rates = spike_rate * rng.lognormal(-0.08, 0.4, n_cells)
    rates[rng.permutation(n_cells)[: round(silent_fraction * n_cells)]] = 0
    duration = (n_frames - 1) / frame_rate
    # Drawn in any case, so that given spikes change nothing else.
    trains = tuple(_draw_spikes(rate, duration, rng) for rate in rates)
    if spike_times is not None:
        trains = _checked_trains(spike_times, n_cells, duration)
    model, edges = resolve_indicator(indicator), np.arange(-1, n_frames) / frame_rate
    counts = np.zeros((n_frames, n_cells), dtype=np.int64)
    dff = np.zeros((n_frames, n_cells))
    for cell, seconds in enumerate(trains):
        counts[:, cell] = count_spikes(seconds, edges)
        dff[:, cell] = rng.lognormal(0, 0.15) * fluorescence(seconds + model.delay, model, edges)

    mottled = _neuropil_patches(shape, cell_diameter, rng)
    patches = mottled * neuropil
    patches *= np.where(rois.to_labels() > 0, 0.7, 1.0)
    common = _fluctuations(n_frames, 1, 0.7 * frame_rate, rng)
    local = _fluctuations(n_frames, len(patches), 0.7 * frame_rate, rng)
    shifts = motion * _fluctuations(n_frames, 2, 0.3 * frame_rate, rng)
    # Each part of the movie is some images, and the level of each in every frame.
    parts = [(profiles, 1 + dff), (patches, np.exp(0.1 * common + 0.1 * local))]
    dendrites = draw_fibres(shape, n_dendrites, 4 * cell_diameter, 0.2 * cell_diameter, rng)
    for image in dendrites:
        trace = fluorescence(_draw_spikes(spike_rate, duration, rng), model, edges)
        parts.append((0.6 * image[None], 1 + 2 * trace[:, None]))
    vessels = draw_fibres(shape, n_vessels, 3 * max(shape), 0.7 * cell_diameter, rng)
    # A vessel takes a share of the light that is there, and two that cross take no more than one.
    behind = 0.6 * patches.sum(axis=0) + 0.2 * haze
    for image in vessels / np.maximum(vessels.sum(axis=0), 1):
        stretches = cut_into_stretches(image, cell_diameter)
        blood = _blood_volume(n_frames, len(stretches), frame_rate, rng)
        parts.append((-behind * stretches, blood))
    if haze:
        clouds = ndimage.gaussian_filter(mottled, cell_diameter, axes=(1, 2))
        swell = np.exp(0.06 * _fluctuations(n_frames, len(clouds), 0.7 * frame_rate, rng))
        parts.append((haze * clouds, swell))
        parts.append((2 * ndimage.gaussian_filter(profiles, cell_diameter, axes=(1, 2)), dff))
    images = brightness * np.concatenate([images for images, _ in parts]).astype(np.float32)
    images *= illumination(shape, vignetting)
    levels = np.hstack([levels for _, levels in parts]).astype(np.float32)
    row_shifts = shifts[:, :, None]
    if warp:
        row_shifts = row_shifts + warp * draw_row_shifts(n_frames, shape[0], rng)
    return SimulatedMovie(
        data=_count_photons(images, levels, row_shifts, rng),
        frame_rate=float(frame_rate),
        rois=rois,
        counts=counts,
        spike_times=trains,
        dff=dff,
        shifts=shifts,
        dendrites=RoiSet.from_masks(dendrites > 0.4, shape=shape),
        vessels=RoiSet.from_masks(vessels > 0.4, shape=shape),
    )


def _checked_trains(
    spike_times: Sequence[ArrayLike], n_cells: int, duration: float
) -> tuple[FloatArray, ...]:
    trains = [np.asarray(train, dtype=np.float64) for train in spike_times]
    if len(trains) != n_cells or any(train.ndim != 1 for train in trains):
        raise ValueError(f"spike_times must hold a list of seconds for each of {n_cells} cells.")
    if not all(((train >= 0) & (train <= duration)).all() for train in trains):
        raise ValueError(f"spike_times must be from 0 to the last frame, at {duration:g} s.")
    return tuple(map(np.sort, trains))


def _draw_cells(
    shape: tuple[int, int], n_cells: int, diameter: float, nucleus: float, rng: np.random.Generator
) -> tuple[RoiSet, NDArray[np.float32]]:
    """Return the cells' outlines, and the image of each at rest."""
    rows, columns = np.indices(shape, sparse=True)
    profiles = np.zeros((n_cells, *shape), dtype=np.float32)
    indices = []
    for cell, (row, column) in enumerate(_place_cells(shape, n_cells, diameter, rng)):
        offset = (rows - row + 1j * (columns - column)) * np.exp(1j * rng.uniform(0, np.pi))
        long, short = diameter / 2 * rng.uniform(0.85, 1.15, 2)
        radius = np.hypot(offset.real / long, offset.imag / short)
        body = (radius < 1) * (1.1 - nucleus * np.exp(-((radius / (0.2 + nucleus / 2)) ** 2)))
        profiles[cell] = rng.lognormal(0, 0.25) * ndimage.gaussian_filter(body, 0.05 * diameter)
        indices.append(np.flatnonzero(body))
    return RoiSet(indices, shape), profiles


def _place_cells(
    shape: tuple[int, int], n_cells: int, diameter: float, rng: np.random.Generator
) -> FloatArray:
    low, high = diameter / 2, np.array(shape) - 1 - diameter / 2
    centers = np.empty((0, 2))
    for cell in range(n_cells):
        candidates = rng.uniform(low, np.maximum(high, low), (2000, 2))
        gaps = np.linalg.norm(candidates[:, None] - centers, axis=2) / diameter
        clear = (gaps > 1.1).all(axis=1)
        overlapping = (gaps > 0.6).all(axis=1) & (gaps[:, -1:] < 0.85).any(axis=1)
        due = math.floor((cell + 1) * _OVERLAPPING_SHARE) > math.floor(cell * _OVERLAPPING_SHARE)
        # A crowded image falls back on more overlap.
        choices = [overlapping & due, clear, (gaps > 0.6).all(axis=1)]
        allowed = next((choice for choice in choices if choice.any()), None)
        if allowed is None:
            raise ValueError(
                f"{n_cells} cells do not fit an image of {shape}. Ask for fewer or smaller cells."
            )
        centers = np.vstack([centers, candidates[allowed.argmax()]])
    return centers


def _draw_spikes(rate: float, duration: float, rng: np.random.Generator) -> FloatArray:
    n_bursts = rng.poisson(rate * duration * (1 - _BURST_CONTINUES))
    sizes = rng.geometric(1 - _BURST_CONTINUES, n_bursts)
    bursts = [rng.uniform(0, duration) + np.cumsum(rng.uniform(0.02, 0.1, n)) for n in sizes]
    seconds = np.sort(np.concatenate([[], *bursts]))
    return seconds[seconds < duration]


def _neuropil_patches(
    shape: tuple[int, int], diameter: float, rng: np.random.Generator
) -> FloatArray:
    """Split a mottled background of mean 1 into broad patches that blend into each other."""
    reach = max(3 * diameter, max(shape) / 8)
    rows, columns = (
        np.exp(-0.5 * ((np.arange(size) - np.arange(0, size + reach, reach)[:, None]) / reach) ** 2)
        for size in shape
    )
    patches = np.einsum("ar,bc->abrc", rows, columns).reshape(-1, *shape)
    mottle = ndimage.gaussian_filter(rng.normal(size=shape), diameter / 5)
    return patches / patches.sum(axis=0) * np.exp(0.15 * mottle / mottle.std())


def _fluctuations(n_frames: int, n: int, memory: float, rng: np.random.Generator) -> FloatArray:
    """Draw `n` series of unit variance that forget their past in `memory` frames."""
    kept = math.exp(-1 / memory)
    steps = rng.normal(size=(n_frames, n))
    steps[1:] *= math.sqrt(1 - kept**2)
    return signal.lfilter([1], [1, -kept], steps, axis=0)


def _blood_volume(
    n_frames: int, n_stretches: int, frame_rate: float, rng: np.random.Generator
) -> FloatArray:
    """Return how much blood each stretch of a vessel holds, where 1 is usual."""
    dilation = _fluctuations(n_frames, 1, 2 * frame_rate, rng)
    local = _fluctuations(n_frames, n_stretches, 5 * frame_rate, rng)
    flicker = _fluctuations(n_frames, n_stretches, 0.2 * frame_rate, rng)
    return np.exp(0.1 * dilation + 0.1 * local + 0.04 * flicker)


def _count_photons(
    images: NDArray[np.float32],
    levels: NDArray[np.float32],
    row_shifts: FloatArray,
    rng: np.random.Generator,
) -> NDArray[np.uint16]:
    data = np.empty((len(levels), *images.shape[1:]), dtype=np.uint16)
    step = max(1, _PIXELS_PER_CHUNK // images[0].size)
    for start in range(0, len(data), step):
        light = np.tensordot(levels[start : start + step], images, axes=1)
        for frame, shift in zip(light, row_shifts[start:], strict=False):
            if shift.any():
                places = np.indices(frame.shape) - shift[:, :, None]
                frame[:] = ndimage.map_coordinates(frame, places, order=1, mode="nearest")
        data[start : start + step] = np.minimum(rng.poisson(np.maximum(light, 0)), 2**16 - 1)
    return data
