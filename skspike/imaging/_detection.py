"""Find the cells of a movie."""

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from skspike._core.checks import check_parameter
from skspike._core.doubts import warn
from skspike._core.movie import Movie
from skspike._core.roi_set import RoiSet
from skspike.imaging._activity import find_activity
from skspike.imaging._anatomy import Anatomy, find_silent_cells
from skspike.imaging._cell_size import MIN_DIAMETER, estimate_diameter
from skspike.imaging._footprints import Found
from skspike.imaging._frames import Mask, Progress
from skspike.imaging._preparation import PreparedMovie, as_prepared
from skspike.imaging._search import find_sources, find_thin_sources
from skspike.imaging._selection import choose_cells, choose_processes
from skspike.imaging._threads import threaded

__all__ = ["detect_cells"]

_MIN_FRAMES = 10
_RELIABLE_FRAMES = 100
_MAX_BINS = 1000
_KINDS = ("active", "silent", "processes")


@threaded
def detect_cells(
    movie: PreparedMovie | Movie | ArrayLike,
    *,
    cell_diameter: float | None = None,
    find: str | Sequence[str] = "active",
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> RoiSet:
    """Find the active cell bodies, and on request the silent ones, dendrites and axons.

    An active cell is a round patch or ring of pixels that brighten together, beyond the noise and
    the background. Overlapping cells are told apart by their timing, and touching ones that share
    a response by the mean image.

    Parameters
    ----------
    movie : PreparedMovie, Movie or array-like of shape (n_frames, height, width)
        It goes through :func:`prepare_movie`, unless it has already.
    cell_diameter : float, optional
        A typical cell body's diameter in pixels. By default it is measured, from 2 to 40. Cells of
        0.6 to 1.8 times this size are found.
    find : str or sequence of str, default "active"
        Any of ``"active"`` cell bodies, ``"silent"`` ones that show only in the mean image, and
        ``"processes"``, which are active dendrites and axons.
    n_jobs, progress
        As in :func:`prepare_movie`.

    Returns
    -------
    RoiSet
        With `scores`, and the highest first within each kind. Active cells are named ``"1"``,
        ``"2"`` and so on, and the others ``"silent 1"`` and ``"process 1"``. It may be empty.
    """
    kinds = check_kinds(find)
    prepared = as_prepared(movie, progress)
    check_detectable(prepared.movie, prepared.missing, cell_diameter)
    if (n_frames := int((~prepared.missing).sum())) < _RELIABLE_FRAMES:
        warn(
            f"In only {n_frames} frames, detection misses most cells and can take noise or vessels "
            "for others. Look at the outlines, and draw the ROIs or use a longer movie.",
            "few_frames",
        )
    activity = find_activity(prepared, _MAX_BINS, progress)
    mean_image = activity.mean_image
    diameter = cell_diameter or estimate_diameter(activity)
    anatomy = Anatomy(mean_image, diameter)
    sources = find_sources(activity, anatomy, diameter, progress)
    cells, others = choose_cells(sources, activity, anatomy, diameter)

    groups: dict[str, list[Found]] = {"": cells} if "active" in kinds else {}
    if "silent" in kinds:
        groups["silent "] = find_silent_cells(mean_image, cells, diameter)
    if "processes" in kinds:
        for source in others:
            source.add_to(activity.bins, 1)
        pieces = find_thin_sources(activity, diameter, progress)
        groups["process "] = choose_processes(pieces, cells, activity, diameter)
    found = {
        f"{prefix}{number}": roi
        for prefix, group in groups.items()
        for number, roi in enumerate(sorted(group, key=lambda roi: -roi.score), start=1)
    }
    scores = [roi.score for roi in found.values()]
    return RoiSet([roi.pixels for roi in found.values()], mean_image.shape, found, scores=scores)


def no_cells(kinds: Sequence[str]) -> str:
    """Say what to try if a search for these kinds of ROI found none."""
    silent = "" if "silent" in kinds else " or with find='silent' (--find silent)"
    return (
        "No active cell was found in the movie. Draw the cells and give them as rois= (--rois), or "
        f"try again with cell_diameter= (--cell-diameter){silent}."
    )


def check_kinds(find: str | Sequence[str]) -> tuple[str, ...]:
    """Return the kinds of ROI that are asked for."""
    kinds = (find,) if isinstance(find, str) or not isinstance(find, Iterable) else tuple(find)
    if not kinds or not set(kinds) <= set(_KINDS):
        raise ValueError(f"find must be one or more of {', '.join(_KINDS)}, not {find!r}.")
    return kinds


def check_detectable(movie: Movie, missing: Mask, cell_diameter: float | None) -> None:
    """Raise if the movie is too short to find cells in, or the diameter cannot be right."""
    if (n_frames := int((~missing).sum())) < _MIN_FRAMES:
        raise ValueError(
            f"Finding cells takes at least {_MIN_FRAMES} frames, and the movie has {n_frames}. "
            "Draw the ROIs instead."
        )
    if cell_diameter is not None:
        check_parameter("cell_diameter", cell_diameter)
        if not MIN_DIAMETER <= cell_diameter <= (largest := max(movie.data.shape[1:])):
            raise ValueError(
                f"cell_diameter is in pixels, and must be between {MIN_DIAMETER:g} and the "
                f"image's {largest}, not {cell_diameter}."
            )
