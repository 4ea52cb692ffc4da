"""The one list of steps from a file to spikes, and a run through it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from skspike._core.doubts import TraceWarning, watching
from skspike._core.roi_set import RoiSet
from skspike._core.traces import Traces
from skspike._engine.neuron import NeuronFit
from skspike.result import SpikeResult
from skspike.workflow._cleaning import CleaningSettings, clean
from skspike.workflow._estimating import EstimatorSettings, calibrate_alone, estimate
from skspike.workflow._field_cells import FieldCells, signature
from skspike.workflow._movie import (
    EXTRACTION,
    OUTLINING,
    PREPARATION,
    check_extraction,
    extract,
    is_inverted,
    outline,
    prepare,
)
from skspike.workflow._reading import ReadingSettings, read
from skspike.workflow._recipe import Recipe
from skspike.workflow._record import check_marks, record
from skspike.workflow._source import Progress, Source


class Step(NamedTuple):
    """A step, with the settings that it depends on besides those of the steps before it."""

    name: str
    settings: tuple[str, ...]
    work: Callable[[Any, "Analysis"], Any]  # of what the step before gave


def _names(settings: type) -> tuple[str, ...]:
    return tuple(item.name for item in fields(settings))


STEPS = (
    Step(
        "read",
        _names(ReadingSettings),
        lambda given, run: read(given, run.recipe, run.rois, as_movie=run.as_movie),
    ),
    Step(
        "prepare",
        PREPARATION,
        lambda source, run: prepare(source, run.recipe, run.n_jobs, run.progress),
    ),
    Step(
        "outline",
        OUTLINING,
        lambda source, run: outline(
            source, run.recipe, run.given_rois, run.in_field, run.n_jobs, run.progress
        ),
    ),
    Step(
        "extract",
        EXTRACTION,
        lambda source, run: extract(
            source, run.recipe, run.in_field, run.n_jobs, run.progress, raw=run.raw, only=run.only
        ),
    ),
    Step(
        "clean",
        (*_names(CleaningSettings), "indicator"),
        lambda traces, run: clean(traces, run.recipe),
    ),
    Step(
        "estimate",
        _names(EstimatorSettings),
        lambda traces, run: estimate(
            traces, run.recipe, run.n_jobs, run.verbose, run.peek_survey(traces)
        ),
    ),
)
# The part of "estimate" that a study takes ahead of the rest.
_SURVEY = Step(
    "survey",
    tuple(name for name in _names(EstimatorSettings) if name != "study"),
    lambda traces, run: calibrate_alone(traces, run.recipe, run.n_jobs, run.verbose),
)
_POSITIONS = {step.name: position for position, step in enumerate(STEPS)}


class Done(NamedTuple):
    """What a step gave, what it gave that from, and what it warned of."""

    value: Any
    made_from: Any
    settings: Any
    warnings: tuple[TraceWarning, ...]


@dataclass(frozen=True, eq=False)
class Analysis:
    """One run through `STEPS`, which can stop after any of them.

    Attributes
    ----------
    given, recipe, rois, n_jobs, progress, verbose
        As in `analyse`, whose `source` is `given`.
    raw : bool
        Extract each ROI's plain mean, not ΔF/F.
    only : tuple of int, optional
        Extract just the ROIs at these positions.
    as_movie : bool
        Of a file that holds both traces and a movie, read the movie.
    cache : dict
        Each step's latest outcome. Runs on one recording may share it, and then repeat only the
        steps that their settings or ROIs change.
    """

    given: Any
    recipe: Recipe
    rois: Any = None
    n_jobs: int | None = -1
    progress: Progress | None = None
    verbose: int = 0
    raw: bool = False
    only: tuple[int, ...] | None = None
    as_movie: bool = False
    cache: dict[str, Done] = field(default_factory=dict)

    @property
    def source(self) -> Source:
        """The opened recording."""
        return self.run("read")

    @property
    def given_rois(self) -> RoiSet | None:
        """The user's ROIs, from memory or from their file."""
        return self.rois if isinstance(self.rois, RoiSet) else self.source.rois

    @property
    def in_field(self) -> FieldCells | None:
        """The recipe's cells of a field, if they are this recording's under these settings."""
        cells = self.recipe.field_cells
        if not cells or cells.made_with not in ("", self.recipe._detection):
            return None
        return cells if cells.recording == signature(self.source, self.given_rois) else None

    def run(self, last: str) -> Any:
        """Take any steps that are not yet done, up to `last`, and return its value."""
        value: Any = None
        for step in STEPS[: _POSITIONS[last] + 1]:
            if step.name == "prepare" != last and not self._is_done(step, value):
                check_extraction(value, self.recipe, self.given_rois, self.raw)
            value = self._take(step, value)
        return value

    def run_survey(self) -> list[NeuronFit]:
        """Calibrate each cell alone, as far as a study needs. The last step takes that up."""
        return self._take(_SURVEY, self.run("clean"))

    def peek_survey(self, traces: Traces) -> list[NeuronFit] | None:
        """Return what `run_survey` gave, if that was of these traces."""
        return self.cache[_SURVEY.name].value if self._is_done(_SURVEY, traces) else None

    def without_movie(self) -> "Analysis":
        """Extract the traces, and return a run that goes on from them. This one is emptied."""
        self.run("extract")
        source = replace(self.source, planes=())
        cache = dict(self.cache)
        for step in STEPS[: _POSITIONS["extract"] + 1]:
            done = cache[step.name]
            cache[step.name] = done._replace(
                value=done.value if step.name == "extract" else source,
                made_from=None if step.name == "read" else source,
            )
        self.cache.clear()
        return replace(self, given=None, cache=cache)

    def peek(self, last: str) -> Any:
        """Return what `run` would, if that needs no work, or else None."""
        value: Any = None
        for step in STEPS[: _POSITIONS[last] + 1]:
            if not self._is_done(step, value):
                return None
            value = self.cache[step.name].value
        return value

    def run_on(self, name: str, value: Any) -> Any:
        """Take one step on a value of the caller's own, such as a few of the traces."""
        return STEPS[_POSITIONS[name]].work(value, self)

    def result(self, rejected: Collection[str] = (), accepted: Collection[str] = ()) -> SpikeResult:
        """Take every step, and record how."""
        rejected, accepted = ({n} if isinstance(n, str) else set(n) for n in (rejected, accepted))
        check_marks(rejected, accepted, self.run("extract").names)  # before the slow steps
        return self.record(self.run("estimate"), self.run("clean"), rejected, accepted=accepted)

    def record(
        self,
        result: SpikeResult,
        traces: Traces,
        rejected: Collection[str] = (),
        warnings: Collection[TraceWarning] = (),
        accepted: Collection[str] = (),
    ) -> SpikeResult:
        """Write into the result of all or some `traces` how it was made, and what was warned of."""
        done = (self.cache[step.name] for step in STEPS if self.peek(step.name) is not None)
        warned = [*(warning for step in done for warning in step.warnings), *warnings]
        return record(result, traces, self.source, self.recipe, rejected, warned, accepted)

    def _take(self, step: Step, value: Any) -> Any:
        if not self._is_done(step, value):
            with watching() as warnings:
                made = step.work(self.given if value is None else value, self)
            self.cache[step.name] = Done(made, value, self._settings(step, made), (*warnings,))
        return self.cache[step.name].value

    def _is_done(self, step: Step, made_from: Any) -> bool:
        done = self.cache.get(step.name)
        if done is None or done.made_from is not made_from:
            return False
        return done.settings == self._settings(step, done.value)

    def _settings(self, step: Step, value: Any) -> tuple[Any, ...]:
        settings = tuple(getattr(self.recipe, name) for name in step.settings)
        match step.name:
            case "read" if value.traces:  # reading suite2p's subtracts their neuropil
                return (*settings, self.recipe.neuropil)
            case "prepare":  # of the indicator, only this matters
                return (*settings, is_inverted(self.recipe))
            case "outline":
                return (*settings, self.rois)
            case "extract":
                return (*settings, self.raw, self.only)
        return settings
