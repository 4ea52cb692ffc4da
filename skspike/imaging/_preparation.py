"""The first pass over a movie: its motion, its unusable frames, and the kind of microscope."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skspike._core.arrays import FloatArray
from skspike._core.checks import check_flag, check_parameter
from skspike._core.doubts import warn
from skspike._core.movie import Movie
from skspike.imaging._channels import paired
from skspike.imaging._frames import Image, Progress, as_movie
from skspike.imaging._lighting import looks_one_photon
from skspike.imaging._motion import MIN_SIZE, Motion, carry_over, measure_motion
from skspike.imaging._threads import threaded
from skspike.imaging._warping import Warp, WarpedFrames

__all__ = ["PreparedMovie", "prepare_movie", "register_movie"]

_FURTHEST = 0.2  # of the image's shorter side, that a frame is believed to have moved
_HARMLESS_MOTION = 0.3  # pixels (RMS) that may go uncorrected without a warning
_NO_DETAIL = "The frames show too little lasting detail to be aligned, so motion is not corrected."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class PreparedMovie:
    """What :func:`prepare_movie` returns. Give it to the other functions in place of the movie.

    Attributes
    ----------
    movie : Movie
        The frames to analyse. If they are corrected, they are moved as they are read.
    shifts : ndarray of shape (n_frames, 2)
        How far each original frame was displaced as a whole, in rows and columns.
    corrected : bool
        Whether motion was corrected.
    piecewise : bool
        Whether warping within frames was corrected too.
    missing : ndarray of bool, shape (n_frames,)
        The frames that are left out: excluded, blank, striped with light, or not aligned.
    one_photon, inverted : bool
    mean_image : ndarray of shape (height, width)
        The aligned mean of up to 200 frames.
    structural_image : ndarray of shape (height, width), or None
        The same for the `register_channel`.
    divisor : PreparedMovie or None
        The `ratio_channel`, moved in the same way.
    """

    movie: Movie
    shifts: FloatArray
    corrected: bool
    piecewise: bool
    missing: NDArray[np.bool_]
    one_photon: bool
    inverted: bool = False
    mean_image: Image
    structural_image: Image | None = None
    divisor: "PreparedMovie | None" = None
    # How many lines at the top, bottom, left and right of each frame of `movie` hold no data.
    _unseen: FloatArray
    # As in `Warp`, whether corrected or not. None if the movie does not move.
    _displacements: NDArray[np.float32] | None
    _motion: Motion

    def __repr__(self) -> str:
        motion = "piecewise" if self.piecewise else "rigid" if self.corrected else "no"
        return (
            f"<PreparedMovie of shape {tuple(self.movie.data.shape)}, "
            f"{'one' if self.one_photon else 'two'}-photon, {motion} motion correction, "
            f"{self.missing.sum()} frames missing>"
        )


@threaded
def prepare_movie(
    movie: Movie | ArrayLike,
    *,
    frame_rate: float | None = None,
    register: bool | None = None,
    one_photon: bool | None = None,
    inverted: bool = False,
    register_channel: Movie | ArrayLike | None = None,
    ratio_channel: Movie | ArrayLike | None = None,
    exclude: ArrayLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> PreparedMovie:
    """Measure and correct motion, and find the frames that cannot be used.

    Detection and extraction start with this pass over the movie, unless they are given its result.

    Parameters
    ----------
    movie : Movie or array-like of shape (n_frames, height, width)
    frame_rate : float, optional
        Hz. It replaces the movie's own.
    register : bool, optional
        Whether to correct motion. By default it is corrected if there is any. It is always
        measured, and with False a movie that moves gives a warning.
    one_photon : bool, optional
        Whether the movie is from a miniscope or a wide-field microscope. By default, what the file
        says, or else whether the background is far brighter than the detail on it.
    inverted : bool, default False
        Whether calcium dims the indicator, so that cells are to be found by their dimming. Their
        traces still show the light as it is.
    register_channel : Movie or array-like, optional
        Another channel of the same frames, on which to measure the motion.
    ratio_channel : Movie or array-like, optional
        Another channel of the same frames. Each cell's light is divided by its light in this one.
    exclude : array-like of int or bool, optional
        Frames to leave out, by number or as a mask, besides those that the file calls bad.
    n_jobs : int, optional
        Threads to share the work, or -1 for all cores. By default one. The result is the same.
    progress : callable, optional
        Called as ``progress(stage, done, total)``. It may raise to cancel.

    Returns
    -------
    PreparedMovie

    Examples
    --------
    >>> from skspike.datasets import simulate_movie
    >>> prepare_movie(simulate_movie(100, (48, 48), 6, motion=2, random_state=0).movie).corrected
    True
    """
    movie = as_movie(movie, frame_rate)
    register, one_photon = _choice("register", register), _choice("one_photon", one_photon)
    check_flag("inverted", inverted)
    n_frames, *shape = movie.data.shape
    missing = _excluded(movie, exclude)
    if register:
        _check_size(shape)
    if one_photon is None:
        one_photon = movie.one_photon
    guide = paired("register_channel", register_channel, movie)
    second = paired("ratio_channel", ratio_channel, movie)

    measured = measure_motion(guide or movie, ~missing, _FURTHEST * min(shape), None, progress)
    motion = measured if guide is None else carry_over(measured, movie, ~missing, progress)
    # Each channel adds the frames that are spoilt in it.
    last = motion if second is None else carry_over(motion, second, ~missing, progress)
    corrected = motion.measurable and bool(motion.moves if register is None else register)
    _report(last, True if guide is not None and register is None else register)
    missing |= last.blank | last.striped
    if may_move := register is not False:
        missing |= motion.unaligned
    if one_photon is None:
        one_photon = looks_one_photon(motion.warp.mean_image, motion.pixel_noise)

    def moved(channel: Movie, warp: Warp, inverted: bool) -> PreparedMovie:
        if not corrected:
            still = np.zeros((n_frames, 2, 1, 1), dtype=np.float32)
            offset = warp.line_offset if may_move else 0.0
            warp = replace(warp, displacements=still, line_offset=offset)
        # A margin that never changes misleads nothing, and is left as it is.
        if corrected or warp.line_offset or np.ptp(warp.margins[~missing], axis=0).any():
            channel = replace(channel, data=WarpedFrames(channel.data, warp))
        return PreparedMovie(
            movie=channel,
            shifts=motion.shifts.copy(),
            corrected=corrected,
            piecewise=warp.displacements[0, 0].size > 1,
            missing=missing,
            one_photon=bool(one_photon),
            inverted=inverted,
            mean_image=warp.mean_image,
            _unseen=unseen_lines(warp),
            _displacements=motion.warp.displacements if motion.moves else None,
            _motion=motion,
        )

    return replace(
        moved(movie, motion.warp, inverted),
        structural_image=None if guide is None else measured.warp.mean_image,
        # A ratio's second channel moves against the first, if at all.
        divisor=None if second is None else moved(second, last.warp, not inverted),
    )


@threaded
def register_movie(
    movie: Movie | ArrayLike,
    *,
    max_shift: float | None = None,
    piecewise: bool | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> tuple[Movie, FloatArray]:
    """Correct motion, to about a tenth of a pixel.

    Each frame is matched to a template made from frames throughout the movie. The corrected
    movie stays at the median position, so ROIs drawn on the original fit.

    Parameters
    ----------
    movie : Movie or array-like of shape (n_frames, height, width)
    max_shift : float, optional
        The largest credible displacement, in pixels; by default a fifth of the image's shorter
        side. A frame that cannot be aligned within it follows its neighbours, with a warning.
    piecewise : bool, optional
        Whether to correct warping within frames too. By default, if there is any.
    n_jobs, progress
        As in :func:`prepare_movie`.

    Returns
    -------
    corrected : Movie
        Its frames are moved as they are read. Pixels that moved out of view show the mean image.
    shifts : ndarray of shape (n_frames, 2)
        How far each original frame was displaced as a whole, in rows and columns.
    """
    movie = as_movie(movie)
    shape = movie.data.shape[1:]
    _check_size(shape)
    max_shift = _FURTHEST * min(shape) if max_shift is None else max_shift
    check_parameter("max_shift", max_shift)
    piecewise = _choice("piecewise", piecewise)
    motion = measure_motion(movie, ~_excluded(movie, None), max_shift, piecewise, progress)
    if not motion.measurable:
        warn(_NO_DETAIL, "motion")
    if (doubtful := motion.blank | motion.striped | motion.unaligned).any():
        warn(
            f"{_some(doubtful)} are blank, striped or cannot be aligned within {max_shift:.3g} "
            "pixels. They are shifted like their neighbours.",
            "motion",
        )
    return replace(movie, data=WarpedFrames(movie.data, motion.warp)), motion.shifts


def as_prepared(
    movie: PreparedMovie | Movie | ArrayLike, progress: Progress | None, **settings: Any
) -> PreparedMovie:
    """Prepare a movie, unless that has been done."""
    if not isinstance(movie, PreparedMovie):
        return prepare_movie(movie, progress=progress, **settings)
    if late := [name for name, value in settings.items() if value is not None]:
        raise ValueError(f"The movie is already prepared. Give {late[0]} to prepare_movie instead.")
    return movie


def unpack(movie: PreparedMovie | Movie | ArrayLike) -> tuple[Movie, NDArray[np.bool_]]:
    """Return the frames and which of them are missing, without preparing a plain movie."""
    if isinstance(movie, PreparedMovie):
        return movie.movie, movie.missing
    movie = as_movie(movie)
    return movie, _excluded(movie, None)


def _choice(name: str, value: object) -> bool | None:
    if value not in (None, True, False):
        raise ValueError(f"{name} must be True, False or None, not {value!r}.")
    return None if value is None else bool(value)


def _check_size(shape: Any) -> None:
    if min(shape) < MIN_SIZE:
        raise ValueError(f"Images of {tuple(shape)} pixels are too small for motion correction.")


def _excluded(movie: Movie, exclude: ArrayLike | None) -> NDArray[np.bool_]:
    n_frames = movie.data.shape[0]
    excluded = np.zeros(n_frames, dtype=bool)
    excluded[list(movie.bad_frames)] = True
    frames = np.atleast_1d([] if exclude is None else exclude)
    if frames.size:
        is_mask = frames.dtype.kind == "b" and frames.shape == (n_frames,)
        are_numbers = frames.dtype.kind in "iu" and frames.ndim == 1
        if not (is_mask or (are_numbers and 0 <= frames.min() <= frames.max() < n_frames)):
            raise ValueError(
                f"exclude must be frame numbers from 0 to {n_frames - 1}, or a boolean array with "
                "one value for each frame."
            )
        excluded[frames] = True
    if excluded.all():
        raise ValueError("Every frame of the movie is excluded. Exclude fewer.")
    return excluded


def _report(motion: Motion, register: bool | None) -> None:
    if register and not motion.measurable:
        warn(_NO_DETAIL, "motion")
    if register is False:
        if motion.moves and max(motion.size, np.abs(motion.shifts).max() / 5) > _HARMLESS_MOTION:
            warn(
                f"The movie moves by {motion.size:.1f} pixels (RMS), which is not corrected and "
                "may be read as cells and spikes. Leave out register=False (--no-register).",
                "motion",
            )
    elif motion.unaligned.any():
        warn(
            f"{_some(motion.unaligned)} cannot be aligned, so they count as missing. They are "
            "dark, or motion took them too far or out of focus.",
            "motion",
        )
    if motion.blank.any():
        warn(f"{_some(motion.blank)} are blank, so they count as missing.", "artefact")
    if motion.striped.any():
        warn(
            f"{_some(motion.striped)} have stripes of stray light, as from photostimulation, so "
            "they count as missing.",
            "artefact",
        )


def _some(frames: NDArray[np.bool_]) -> str:
    return f"{frames.sum()} of {len(frames)} frames, first frame {frames.argmax()},"


def unseen_lines(warp: Warp) -> FloatArray:
    """Return how many lines at the top, bottom, left and right of each moved frame hold no data."""
    rows, columns = warp.displacements[:, 0], warp.displacements[:, 1]
    edges = [-rows[:, 0], rows[:, -1], -columns[:, :, 0], columns[:, :, -1]]
    return warp.margins + np.column_stack([edge.mean(axis=1) for edge in edges])
