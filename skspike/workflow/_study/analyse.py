"""From the recordings of a study to their spikes, in one call."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from skspike._core.doubts import TraceWarning, warn
from skspike.result import SpikeResult
from skspike.workflow._analyse import as_recipe
from skspike.workflow._recipe import Recipe, without_study
from skspike.workflow._source import Progress
from skspike.workflow._steps import Analysis
from skspike.workflow._study.calibration import StudyCalibration
from skspike.workflow._study.looking import count_unnamed, look
from skspike.workflow._study.passes import Member, calibrate
from skspike.workflow._study.surveying import survey


class StudyResults(list[SpikeResult]):
    """A list of results, with the `calibration` that they share, or None if they share none."""

    calibration: StudyCalibration | None = None


@dataclass(frozen=True, kw_only=True)
class _InMemory(Member):
    analysis: Analysis

    def run(self) -> Analysis:
        """Return its analysis under the recipe that it has by now."""
        return replace(self.analysis, recipe=self.recipe)


def analyse_study(
    sources: Iterable[Any],
    recipe: Recipe | Sequence[Recipe] | None = None,
    *,
    fields: Iterable[Hashable] | None = None,
    calibration: StudyCalibration | bool = True,
    n_jobs: int | None = -1,
    progress: Progress | None = None,
    verbose: int = 0,
) -> StudyResults:
    """Infer the spikes of an experiment's recordings, so that their rates compare.

    Recordings with one indicator share a calibration. Calibrated alone, a busier one is taken to
    have larger spikes, which hides some of the difference in firing.

    Parameters
    ----------
    sources : list
        Each is what :func:`analyse` takes. They may differ in frame rate, length, units and cells.
    recipe : Recipe or list of Recipe, optional
        The settings of all sources, or of each.
    fields : list, optional
        A label for each source, or None. Sources with one label show the same cells, which then
        have one name and one size of spike. Movies are aligned, and a cell that is found in any
        is extracted in all. Traces with ROIs are matched by those, and tables by name.
    calibration : bool or StudyCalibration, default True
        False calibrates each source alone. With the calibration of an earlier study, the sources
        join that study, whose results still hold.
    n_jobs, progress, verbose
        As in :func:`analyse`.

    Returns
    -------
    list of SpikeResult
        One for each source, whose ``recipe`` repeats it. The list's attribute ``calibration`` can
        be saved, for recordings that come later.

    Examples
    --------
    >>> recipe = Recipe(frame_rate=10, indicator="Fluo-4")
    >>> files = ["before.csv", "after.csv"]
    >>> before, after = analyse_study(files, recipe, fields=["a", "a"])  # doctest: +SKIP
    """
    from pandas import isna

    is_one = isinstance(sources, str | Mapping) or getattr(sources, "ndim", 1) != 1
    if is_one or not isinstance(sources, Iterable):
        raise TypeError(
            f"sources must be a list of recordings, not a {type(sources).__name__}. "
            "For one recording, use analyse."
        )
    sources = list(sources)
    given = recipe if isinstance(recipe, list | tuple) else [recipe] * len(sources)
    labels = _one_each("fields", [None] * len(sources) if fields is None else fields, sources)
    if not isinstance(calibration, bool | StudyCalibration):
        raise TypeError(
            f"calibration must be True, False or a StudyCalibration, not {calibration!r}. "
            "Open a saved one with StudyCalibration.load."
        )
    members = []
    for i, own in enumerate(_one_each("recipe", given, sources)):
        analysis = Analysis(
            sources[i], without_study(as_recipe(own)), None, n_jobs, progress, verbose
        )
        label = None if isna(labels[i]) or labels[i] == "" else str(labels[i])
        with _about_source(i):
            cells = None if label is None else look(analysis)
            n_unnamed = 0 if label is None or cells else count_unnamed(analysis)
        member = _InMemory(recipe=analysis.recipe, field=label, analysis=analysis)
        members.append(replace(member, look=cells, n_unnamed=n_unnamed))

    known = calibration if isinstance(calibration, StudyCalibration) else StudyCalibration()
    known, members = calibrate(members, known, _survey_each if calibration else None)
    results = StudyResults()
    results.calibration = known if calibration else None
    for i, member in enumerate(members):
        with _about_source(i):
            results.append(member.run().result())
        member.analysis.cache.clear()
    return results


def _survey_each(members: Sequence[_InMemory]) -> list[_InMemory]:
    surveyed = []
    for i, member in enumerate(members):
        with _about_source(i):
            analysis = member.run().without_movie()
            surveyed.append(replace(member, analysis=analysis, survey=survey(analysis)))
    return surveyed


@contextmanager
def _about_source(position: int) -> Iterator[None]:
    """Say which source an error, or a warning about the study, is about."""
    try:
        with TraceWarning.collect("study") as caught:
            yield
    except Exception as error:
        error.add_note(f"This arose in sources[{position}].")
        raise
    for warning in caught:
        warn(f"sources[{position}]: {warning}", warning.kind)


def _one_each(name: str, values: Iterable[Any], sources: Sequence[Any]) -> list[Any]:
    if isinstance(values, Mapping | set):
        raise TypeError(f"{name} must be a list in the order of the sources, not {values!r}.")
    values = [values] if isinstance(values, str) else list(values)
    if len(values) != len(sources):
        raise ValueError(
            f"{name} needs one entry for each of the {len(sources)} sources, but has {len(values)}."
        )
    return values
