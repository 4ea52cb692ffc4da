"""The steps from a movie to traces. Traces pass through each unchanged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from skspike._core.checks import check_parameter
from skspike._core.doubts import TraceWarning, warn
from skspike._core.roi_set import RoiSet
from skspike._core.spans import excluded_frames
from skspike._core.traces import Traces
from skspike.indicators._indicator import resolve_indicator
from skspike.io._results.summary import counted
from skspike.preprocessing._cleaning import trial_joins
from skspike.workflow._field_cells import FieldCells, as_field_cells, warn_about_field
from skspike.workflow._same_field import check_same_field
from skspike.workflow._settings import Section, Settings, checksum, given, refuse, setting
from skspike.workflow._source import Plane, Progress, Source
from skspike.workflow._volume import join_planes, share_rois

if TYPE_CHECKING:
    from skspike.workflow._recipe import Recipe

# The settings that each step depends on.
PREPARATION = ("register", "one_photon", "exclude", "exclude_frames")
DETECTION = ("cell_diameter", "find")
OUTLINING = (*DETECTION, "field_cells")
EXTRACTION = ("neuropil", "baseline_window", "trial_frames")


@dataclass(frozen=True, kw_only=True)
class MovieSettings(Settings):
    """Each is named like the argument that it sets in `skspike.imaging`."""

    neuropil: float | None = setting(
        Section.RECORDING,
        "Subtract this share of the neuropil.",
        float,
        "SHARE",
        if_not_given="demix a movie, or suite2p's",
    )
    register: bool | None = setting(
        Section.MOVIES,
        "Whether to correct motion.",
        bool,
        flag="--register/--no-register",
        label="Motion",
        offers={"Correct if it moves": None, "Always correct": True, "Never correct": False},
        if_not_given="if there is any",
    )
    one_photon: bool | None = setting(
        Section.MOVIES,
        "Whether the movie is from a miniscope or wide-field.",
        bool,
        flag="--one-photon/--two-photon",
        label="Microscope",
        offers={"Two-photon": False, "One-photon": True},
        if_not_given="recognised",
    )
    find: Sequence[str] | None = setting(
        Section.MOVIES,
        "Detect silent cells, or dendrites and axons, besides the active cells.",
        ("silent", "processes"),
        multiple=True,
        label="Also detect",
        offers={"Silent cells": "silent", "Dendrites and axons": "processes"},
    )
    cell_diameter: float | None = setting(
        Section.MOVIES, "For detection.", float, "PIXELS", if_not_given="estimated"
    )
    baseline_window: float | None = setting(
        Section.MOVIES,
        "Use a running baseline of this span, which flattens longer responses.",
        float,
        "SECONDS",
        label="Baseline span",
        if_not_given="none",
    )
    field_cells: FieldCells | None = None  # only analyse_study sets it

    def _check(self) -> None:
        super()._check()
        if self.field_cells is not None:
            object.__setattr__(self, "field_cells", as_field_cells(self.field_cells))
        object.__setattr__(self, "find", self.find or None)
        for name in ("neuropil", "cell_diameter", "baseline_window"):
            if getattr(self, name) is not None:
                check_parameter(name, getattr(self, name))

    @property
    def _detection(self) -> str:
        """A checksum of the settings that a field's cells rest on, and overrule."""
        return checksum(self.cell_diameter, sorted(self.find or ()))


def check_extraction(source: Source, recipe: MovieSettings, rois: RoiSet | None, raw: bool) -> None:
    """Refuse, before the slow steps, whatever would stop the extraction."""
    if raw:
        refuse(_chosen(recipe, EXTRACTION), "uncorrected means")
    else:
        source.require_frame_rate()
    if rois is not None and source.planes:
        from skspike.imaging._extraction import choose_rois

        refuse(_chosen(recipe, DETECTION), "ROIs that are given")
        choose_rois(source.planes[0].movie, rois, None)
        share_rois(source, rois)


def is_inverted(recipe: "Recipe") -> bool:
    """Whether the recipe, or else its indicator, says that calcium dims the cells."""
    if recipe.inverted is not None:
        return recipe.inverted
    return resolve_indicator(recipe.indicator).inverted


def prepare(
    source: Source, recipe: "Recipe", n_jobs: int | None, progress: Progress | None
) -> Source:
    """Measure and correct each plane's motion, and check that its files show one field."""
    if source.traces:
        return source
    from skspike.imaging import prepare_movie

    def work(plane: Plane, progress: Progress | None) -> Plane:
        prepared = prepare_movie(
            plane.movie,
            register=recipe.register,
            one_photon=recipe.one_photon,
            inverted=is_inverted(recipe),
            exclude=_excluded(source, plane, recipe),
            register_channel=plane.channels.get("register_channel"),
            ratio_channel=plane.channels.get("ratio_channel"),
            progress=progress,
        )
        return replace(plane, movie=prepared.movie, prepared=prepared)

    doubts = check_same_field(source.planes[0].movie)
    return replace(source, planes=_each_plane(work, source, n_jobs, progress), doubts=doubts)


def outline(
    source: Source,
    recipe: "Recipe",
    rois: RoiSet | None,
    in_field: FieldCells | None,
    n_jobs: int | None,
    progress: Progress | None,
) -> Source:
    """Give each plane its cells: those of its field, or else its own."""
    warn_about_field(recipe.field_cells, in_field)
    if source.traces:
        return replace(source, traces=in_field.renamed(source.traces)) if in_field else source
    if in_field:
        planes = share_rois(source, in_field.rois(source.planes[0].field_of_view.shape))
    else:
        planes = find_cells(source, recipe, rois, n_jobs, progress)
    if not any(plane.rois for plane in planes):
        from skspike.imaging._detection import no_cells

        hint = " If calcium dims the indicator, give inverted=True (--inverted)."
        raise ValueError(no_cells(recipe.find or ()) + hint * (not is_inverted(recipe)))
    for plane in planes:
        if not plane.rois:
            warn(f"Plane {plane.number} has no active cell, so it is left out.", "left_out")
    return replace(source, planes=tuple(plane for plane in planes if plane.rois))


def find_cells(
    source: Source,
    recipe: MovieSettings,
    rois: RoiSet | None,
    n_jobs: int | None,
    progress: Progress | None,
) -> tuple[Plane, ...]:
    """Put each plane's share of `rois` on its cells or, without any, detect them."""
    from skspike.imaging import detect_cells
    from skspike.imaging._anchoring import anchored

    def work(plane: Plane, progress: Progress | None) -> Plane:
        assert plane.prepared is not None
        if plane.rois is not None:
            return replace(plane, rois=anchored(plane.rois, plane.prepared))
        found = detect_cells(
            plane.prepared,
            cell_diameter=recipe.cell_diameter,
            find=("active", *(recipe.find or ())),
            progress=progress,
        )
        return replace(plane, rois=found, detected=True)

    if rois is not None:
        source = replace(source, planes=share_rois(source, rois))
    return _each_plane(work, source, n_jobs, progress)


def extract(
    source: Source,
    recipe: "Recipe",
    in_field: FieldCells | None,
    n_jobs: int | None,
    progress: Progress | None,
    *,
    raw: bool = False,
    only: Sequence[int] | None = None,
) -> Traces:
    """Return the ΔF/F or the `raw` means of all ROIs, or of `only` those at some positions."""
    if source.traces:
        traces = in_field.described(source.traces) if in_field else source.traces
        return traces if only is None else traces.select(only)
    from skspike.imaging._extraction import extract_in_place

    def work(plane: Plane, progress: Progress | None) -> Traces:
        assert plane.prepared is not None
        assert plane.rois is not None
        if raw:
            traces = _plain_means(plane, progress)
        else:
            prepared, movie = plane.prepared, plane.prepared.movie
            if recipe.trial_frames is not None:
                joins = trial_joins(movie.joins, recipe.trial_frames, movie.data.shape[0])
                prepared = replace(prepared, movie=replace(movie, joins=joins))
            traces = extract_in_place(
                prepared, plane.rois, recipe.neuropil, recipe.baseline_window, only, progress
            )
        return replace(
            traces,
            planes=(plane.number,) * len(traces.names),
            fields_of_view=(plane.field_of_view,),
            description=_describe(plane),
            paths=source.paths,
        )

    parts = _each_plane(work, source, n_jobs, progress)
    traces = join_planes(parts) if source.is_volume else parts[0]
    traces = traces.with_doubts([source.doubts] * len(traces.names))
    return in_field.described(traces) if in_field else traces


def _each_plane(
    work: Callable[[Plane, Progress | None], Any],
    source: Source,
    n_jobs: int | None,
    progress: Progress | None,
) -> tuple[Any, ...]:
    """Work on each plane in turn. In a volume, its warnings and its progress name it."""
    from skspike.imaging._threads import using_threads

    with using_threads(n_jobs):
        if not source.is_volume:
            return (work(source.planes[0], progress),)
        outcomes = []
        for plane in source.planes:
            with TraceWarning.collect() as caught:
                outcomes.append(work(plane, _labelled(progress, plane.number)))
            for warning in caught:
                warn(f"Plane {plane.number}: {warning}", warning.kind)
        return tuple(outcomes)


def _excluded(source: Source, plane: Plane, recipe: "Recipe") -> Any:
    if recipe.exclude:
        source.require_frame_rate()
    times = plane.movie.times
    if times is None:
        times = np.arange(plane.movie.data.shape[0], dtype=float)
    return excluded_frames(recipe.exclude, recipe.exclude_frames, times)


def _plain_means(plane: Plane, progress: Progress | None) -> Traces:
    from skspike.imaging import extract_fluorescence

    assert plane.rois is not None
    assert plane.prepared is not None
    movie, rois = plane.movie, plane.rois
    values = extract_fluorescence(plane.prepared, rois, progress=progress)[0]
    if plane.prepared.divisor is not None:
        divisor = extract_fluorescence(plane.prepared.divisor, rois, progress=progress)[0]
        values /= np.where(divisor > 0, divisor, np.nan)
    return Traces(
        values=values,
        names=rois.names,
        frame_rate=movie.frame_rate,
        times=movie.times,
        units="raw",
        bad_frames=movie.bad_frames,
        joins=movie.joins,
        rois=rois,
    )


def _chosen(recipe: MovieSettings, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name, value in given(recipe).items() if name in names}


def _labelled(progress: Progress | None, plane: int) -> Progress | None:
    if progress is None:
        return None
    return lambda stage, done, total: progress(f"Plane {plane}: {stage}", done, total)


def _describe(plane: Plane) -> str:
    rois, prepared = plane.rois, plane.prepared
    assert rois is not None
    assert prepared is not None
    cells = counted(len(rois), "detected cell" if plane.detected else "ROI")
    movie = "one-photon movie" if prepared.one_photon else "movie"
    text = f"{cells} in a {movie} of {rois.shape[0]} by {rois.shape[1]} pixels"
    if prepared.divisor is not None:
        text += ", as the ratio of two channels"
    if not prepared.corrected:
        return text
    size = np.sqrt((prepared.shifts**2).sum(axis=1).mean())
    kind = "warping and motion" if prepared.piecewise else "motion"
    return f"{text}, corrected for {kind} of {size:.1f} pixels"
