"""From a movie and its ROIs to one trace per cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.checks import check_parameter
from skspike._core.doubts import Doubt
from skspike._core.movie import Movie
from skspike._core.roi_set import RoiSet, positions
from skspike._core.timeline import Timeline
from skspike._core.traces import Traces
from skspike.imaging._activity import bin_frames
from skspike.imaging._anchoring import anchored
from skspike.imaging._channels import NO_RATIO, to_ratio
from skspike.imaging._demixing import CROWDED, NO_PIXELS, OVERLAP, Demixed, Neighbourhoods, demix
from skspike.imaging._detection import check_kinds, detect_cells, no_cells
from skspike.imaging._dff import PERCENTILE, motion_doubts, out_of_view, to_dff
from skspike.imaging._frames import Progress, as_movie
from skspike.imaging._means import PixelFilter, measure_frames
from skspike.imaging._neuropil import ring_indices
from skspike.imaging._preparation import PreparedMovie, as_prepared, unpack
from skspike.imaging._threads import map_threads, run_threads, threaded
from skspike.preprocessing._dff import check_baseline_settings

__all__ = ["CellTraces", "extract_fluorescence", "extract_traces"]

_MAX_BINS = 500
_MIN_OWN_SHARE = 0.25  # of an ROI must be its own for the shared pixels to be left out

_EMPTY = Doubt("its ROI has no pixel with a value, so the trace is NaN.", "unusable")
_OUT_OF_VIEW = Doubt("it is out of view in this movie, so it has no trace.", "out_of_view", "none")


class Readout(NamedTuple):
    """How a cell's trace goes on in a later frame: its ΔF/F is ``(filter - rest) / light``."""

    filter: PixelFilter
    rest: float = np.nan
    light: float = np.nan


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CellTraces(Traces):
    """What :func:`extract_traces` returns: :class:`~skspike.io.Traces`, with the movie's motion.

    `units` is ``"dff"``, or ``"arbitrary"`` for a one-photon movie, whose background hides each
    cell's own baseline. The values are then relative to that of cell and background together.

    Attributes
    ----------
    shifts, missing : ndarray
        As in :class:`PreparedMovie`.
    """

    shifts: FloatArray | None = None
    missing: NDArray[np.bool_] | None = None
    _readouts: tuple[Readout, ...] = ()  # of the cells as they were extracted

    @property
    def dff(self) -> NDArray[np.floating]:
        """Each cell's own ΔF/F, NaN in missing frames. The same as `values`."""
        return self.values


@threaded
def extract_fluorescence(
    movie: PreparedMovie | Movie | ArrayLike,
    rois: RoiSet,
    *,
    only: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Average every ROI and its neuropil ring, in one pass over the movie.

    Parameters
    ----------
    movie : PreparedMovie, Movie or array-like of shape (n_frames, height, width)
        Its motion is corrected only if it has been through :func:`prepare_movie`.
    rois : RoiSet
    only, n_jobs, progress
        As in :func:`extract_traces`.

    Returns
    -------
    fluorescence, neuropil : ndarray of shape (n_frames, n_rois)
        Plain means, as ImageJ measures them. Pixels that are NaN are left out.
    """
    movie, _ = unpack(movie)
    chosen = choose_rois(movie, rois, only)
    regions = [rois.indices[i] for i in chosen] + ring_indices(rois, chosen)
    fluorescence, neuropil = np.hsplit(measure_frames(movie, regions, progress), 2)
    return fluorescence, neuropil


@threaded
def extract_traces(
    movie: PreparedMovie | Movie | ArrayLike,
    rois: RoiSet | None = None,
    *,
    frame_rate: float | None = None,
    neuropil: float | None = None,
    baseline_window: float | None = None,
    cell_diameter: float | None = None,
    find: str | Sequence[str] = "active",
    register: bool | None = None,
    one_photon: bool | None = None,
    exclude: ArrayLike | None = None,
    only: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> CellTraces:
    """Turn a movie into ΔF/F, one trace per cell.

    Each cell's light is separated from that of the ROIs that overlap it and from the background,
    by fitting weighted footprints and a smooth background together. Each trial, and each of
    the recordings that were joined, gets its own baseline.

    Parameters
    ----------
    movie : PreparedMovie, Movie or array-like of shape (n_frames, height, width)
        It goes through :func:`prepare_movie`, unless it has already.
    rois : RoiSet, optional
        By default, the cells that :func:`detect_cells` finds. Only their pixels matter.
    frame_rate : float, optional
        Hz. It replaces the movie's own, and is required if there is none.
    neuropil : float, optional
        Instead of demixing, average each ROI's unshared pixels and subtract this share of its
        ring. 0.7 is usual, and 0 subtracts nothing.
    baseline_window : float, optional
        Divide by a running baseline of this many seconds, as in
        :class:`skspike.preprocessing.DeltaFOverF`, which also flattens longer responses. By
        default, the baseline follows bleaching and drift only.
    cell_diameter, find
        As in :func:`detect_cells`.
    register, one_photon, exclude, n_jobs, progress
        As in :func:`prepare_movie`.
    only : array-like of int, optional
        Extract just the ROIs at these positions. Their traces are exactly those of the whole
        set, but of a prepared movie only the part around them is read. All the ROIs are still
        checked against the movie, which takes seconds if they do not clearly fit it.

    Returns
    -------
    CellTraces
        Check its `warnings` about each ROI: they are not raised.

    Examples
    --------
    >>> from skspike.datasets import simulate_movie
    >>> simulated = simulate_movie(300, (48, 48), 4, random_state=0)
    >>> extract_traces(simulated.movie, simulated.rois).dff.shape
    (300, 4)
    """
    frames = as_movie(unpack(movie)[0], frame_rate)
    _timeline(frames)  # before the slow steps
    if neuropil is not None:
        check_parameter("neuropil", neuropil)
    if baseline_window is not None:
        check_baseline_settings(baseline_window, PERCENTILE)
    kinds = check_kinds(find)
    if rois is not None:
        choose_rois(frames, rois, only)  # before the slow steps
        if cell_diameter is not None:
            raise ValueError("The cell diameter is for detecting cells. Leave it out with ROIs.")
        if kinds != ("active",):
            raise ValueError("find is for detecting cells. Leave it out with ROIs.")
    prepared = as_prepared(
        movie, progress, register=register, one_photon=one_photon, exclude=exclude
    )
    if rois is not None:
        # Before the copy, as what it learns of the movie is kept for the next call.
        rois = anchored(rois, prepared)
    prepared = _at_rate(prepared, frame_rate)
    if rois is None:
        rois = detect_cells(prepared, cell_diameter=cell_diameter, find=kinds, progress=progress)
        if not len(rois):
            raise ValueError(no_cells(kinds))
    return extract_in_place(prepared, rois, neuropil, baseline_window, only, progress)


def extract_in_place(
    prepared: PreparedMovie,
    rois: RoiSet,
    neuropil: float | None,
    baseline_window: float | None,
    only: ArrayLike | None,
    progress: Progress | None,
) -> CellTraces:
    """Do the work of `extract_traces`, for ROIs that are known to lie on their cells."""
    timeline, chosen = _timeline(prepared.movie), choose_rois(prepared.movie, rois, only)

    def measure(channel: PreparedMovie) -> _Measured:
        if neuropil is None:
            return _demixed(channel, rois, chosen, progress)
        return _subtracted(channel, rois, chosen, neuropil, progress)

    fluorescence, ring, own, doubts, filters = measure(prepared)
    readouts = list(map(Readout, filters))
    divisors = None if prepared.divisor is None else measure(prepared.divisor)[2]
    spreads = np.zeros(len(chosen))

    def convert(column: int) -> None:
        # In place and one by one, so that a long movie needs no more arrays of this size.
        cell, trace, uncorrected = chosen[column], own[:, column], fluorescence[:, column].copy()
        if np.isnan(uncorrected).all():
            trace[:], doubts[column] = np.nan, [_EMPTY if rois.indices[cell].size else _OUT_OF_VIEW]
            return
        uncorrected[prepared.missing] = np.nan
        uncorrected[out_of_view(prepared, *rois.pixels(cell))] = np.nan
        trace[np.isnan(uncorrected)] = np.nan
        if divisors is not None:
            divisor = divisors[:, column]
            if (ratio := to_ratio(trace, divisor)) is None:
                doubts[column].append(NO_RATIO)
            else:
                # The background goes along, as it tells how well the resting light is known.
                background = (uncorrected - trace) / np.nanmedian(divisor)
                trace[:], uncorrected = ratio, ratio + np.nanmedian(background)
        trace[:], spreads[column], about, last_rest = to_dff(
            trace, uncorrected, timeline, baseline_window, prepared.one_photon, prepared.inverted
        )
        readouts[column] = Readout(filters[column], *last_rest)
        doubts[column] += about + motion_doubts(trace, prepared, np.mean(rois.pixels(cell), axis=1))

    run_threads(convert, range(len(chosen)))
    taken, brightness = rois.select(chosen), None
    if prepared.structural_image is not None:
        brightness = measure_frames(Movie(prepared.structural_image[None]), taken.indices, None)[0]
    return CellTraces(
        values=own,
        names=taken.names,
        fluorescence=fluorescence,
        neuropil=ring,
        times=timeline.times,
        frame_rate=timeline.frame_rate,
        scale_spread=spreads,
        rois=taken,
        structural_brightness=brightness,
        warnings=tuple(map(tuple, doubts)),
        units="arbitrary" if prepared.one_photon else "dff",
        paths=prepared.movie.paths,
        bad_frames=prepared.movie.bad_frames,
        joins=prepared.movie.joins,
        shifts=prepared.shifts,
        missing=prepared.missing,
        _readouts=tuple(readouts),
    )


def _at_rate(prepared: PreparedMovie, frame_rate: float | None) -> PreparedMovie:
    divisor = prepared.divisor and _at_rate(prepared.divisor, frame_rate)
    return replace(prepared, movie=as_movie(prepared.movie, frame_rate), divisor=divisor)


def _timeline(movie: Movie) -> Timeline:
    if movie.frame_rate is None:
        raise ValueError("The movie does not record its frame rate. Give frame_rate, in Hz.")
    if min(movie.trial_lengths) < 2:
        raise ValueError(
            "The movie, or one of its trials, is a single image. If each file is one frame, "
            "open their folder as one recording."
        )
    return Timeline.build(movie.data.shape[0], movie.frame_rate, movie.times).split_at(movie.joins)


def choose_rois(movie: Movie, rois: RoiSet, only: ArrayLike | None) -> list[int]:
    """Return the positions to extract, or raise if the ROIs are not for this movie."""
    if not isinstance(rois, RoiSet):
        raise TypeError(
            f"rois must be a RoiSet, not a {type(rois).__name__}. Make one with "
            "skspike.io.read_rois, RoiSet.from_labels or RoiSet.from_masks."
        )
    if rois.shape != tuple(movie.data.shape[1:]):
        raise ValueError(
            f"The ROIs are for images of {rois.shape}, but the movie's are "
            f"{tuple(movie.data.shape[1:])}. Use the ROIs that were drawn on this movie."
        )
    chosen = list(range(len(rois))) if only is None else positions(only, len(rois))
    if not chosen:
        raise ValueError("There are no ROIs to extract.")
    return chosen


# The means of the ROIs and of their rings, each cell's own fluorescence, doubts and filter.
_Measured = tuple[FloatArray, FloatArray, FloatArray, list[list[str]], list[PixelFilter]]


def _demixed(
    prepared: PreparedMovie, rois: RoiSet, chosen: list[int], progress: Progress | None
) -> _Measured:
    fits = _fit_patches(prepared, rois, chosen, progress)
    regions = [*(rois.indices[i] for i in chosen), *ring_indices(rois, chosen)]
    filters = [fit.filter for fit in fits]
    values = measure_frames(prepared.movie, regions, progress, filters, prepared.mean_image)
    fluorescence, ring, own = np.hsplit(values, 3)
    return fluorescence, ring, own, [list(fit.doubts) for fit in fits], filters


def _fit_patches(
    prepared: PreparedMovie, rois: RoiSet, chosen: list[int], progress: Progress | None
) -> list[Demixed]:
    neighbourhoods = Neighbourhoods(rois)
    boxes = {cell: neighbourhoods.box(cell) for cell in chosen if len(rois.indices[cell])}
    fits = dict.fromkeys(chosen, NO_PIXELS)
    if not boxes:
        return [NO_PIXELS] * len(chosen)
    rows, columns = (
        slice(min(side.start for side in sides), max(side.stop for side in sides))
        for sides in zip(*boxes.values(), strict=True)
    )
    binned = bin_frames(prepared, _MAX_BINS, progress, (rows, columns))

    def fit(cell: int) -> Demixed:
        down, across = boxes[cell]
        block = binned[
            :,
            down.start - rows.start : down.stop - rows.start,
            across.start - columns.start : across.stop - columns.start,
        ]
        return demix(
            block, neighbourhoods.patch(cell), rois.shape[1], prepared.one_photon, prepared.inverted
        )

    for done, (cell, fitted) in enumerate(
        zip(boxes, map_threads(fit, boxes), strict=True), start=1
    ):
        fits[cell] = fitted
        if progress is not None:
            progress("Demixing", done, len(boxes))
    return [fits[cell] for cell in chosen]


def _subtracted(
    prepared: PreparedMovie,
    rois: RoiSet,
    chosen: list[int],
    share: float,
    progress: Progress | None,
) -> _Measured:
    """Leave out the pixels that two ROIs share, so that neither shows the other's spikes."""
    owners = np.bincount(np.concatenate(rois.indices))
    whole = [rois.indices[i] for i in chosen]
    unshared = [pixels[owners[pixels] == 1] for pixels in whole]
    doubts: list[list[str]] = [[] for _ in chosen]
    for column, pixels in enumerate(whole):
        if len(unshared[column]) < _MIN_OWN_SHARE * len(pixels):
            unshared[column] = pixels
            doubts[column].append(OVERLAP)
    rings = ring_indices(rois, chosen)
    regions = [*whole, *rings, *unshared]
    fluorescence, ring, own = np.hsplit(measure_frames(prepared.movie, regions, progress), 3)
    for column in range(len(chosen) if share else 0):
        if np.isnan(ring[:, column]).all():
            doubts[column].append(CROWDED)
        else:
            own[:, column] -= share * ring[:, column]
    filters = [_mean_less_ring(*pixels, share) for pixels in zip(unshared, rings, strict=True)]
    return fluorescence, ring, own, doubts, filters


def _mean_less_ring(own: IntArray, ring: IntArray, share: float) -> PixelFilter:
    sizes = np.array([len(own), len(ring)])
    weights = np.repeat([1.0, -share] / np.maximum(sizes, 1), sizes)
    return PixelFilter(np.concatenate([own, ring]), weights, 0.0)
