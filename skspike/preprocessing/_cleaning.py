"""Clean a whole field's traces: for the workflow and for ArtefactRemover."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from skspike._core.arrays import BoolArray, FloatArray
from skspike._core.checks import check_choice, check_flag
from skspike._core.doubts import Doubt, warn
from skspike._core.field import Artefact
from skspike._core.spans import excluded_frames, runs
from skspike._core.timeline import FEWEST_FRAMES
from skspike._core.traces import Traces
from skspike._input.screening import flat_stretches
from skspike.indicators import Indicator
from skspike.preprocessing._artefacts.corrections import Blanking, corrected
from skspike.preprocessing._artefacts.field import Field, noise, sampled_columns
from skspike.preprocessing._artefacts.search import ArtefactSearch
from skspike.preprocessing._artefacts.witness import testimony
from skspike.preprocessing._findings import NAMEABLE, Findings
from skspike.preprocessing._shared_signal import SharedSignal
from skspike.preprocessing._trace_checks import (
    direction,
    is_noisy,
    is_thresholded,
    points_down,
    turn_upright,
)
from skspike.preprocessing._units import settle_units

_NO_LIGHT = {"raw": 0.0, "dff": -1.0, "percent": -100.0}
_VALUES_PER_BLOCK = 250_000
_DOMINANT = 0.5  # of a cell's variance
_MATTERS = 0.9  # of a cell's variance: if a removal would leave less, it would change the spikes

_SHARED = Doubt(
    "Most of the trace's variance is shared with the other cells, and does not look like firing. "
    "If it is unsubtracted background, use remove_shared=True (--remove-shared).",
    "shared_signal",
    "rate",
)
_FIRING_REMOVED = Doubt(
    "remove_shared took most of the trace's variance, and that looked like synchronous firing.",
    "shared_signal",
    "rate",
)
_POINTS_DOWN = Doubt(
    "The trace's transients point the wrong way, as when too much neuropil is subtracted, or "
    "wavelengths are mixed. If calcium dims the indicator, use inverted=True (--inverted), and "
    "otherwise not.",
    "inverted",
    "none",
)
_THRESHOLDED = Doubt(
    "Another program has thresholded the trace: its small values are exactly zero. What is left "
    "of the noise passes for spikes. Use the trace from before that step.",
    "thresholded",
    "none",
)


def _frames_left_out(traces: Traces, exclude: Any, exclude_frames: Any) -> dict[str, BoolArray]:
    """Mark the frames that are known to be bad, by the reason."""
    by_user = excluded_frames(exclude, exclude_frames, traces.timeline.times)
    by_file = np.isin(np.arange(len(by_user)), traces.bad_frames) & ~by_user
    missing = np.isnan(np.fmax.reduce(traces.values, axis=1)) & ~by_user & ~by_file
    return {"excluded": by_user, "bad": by_file, "missing": missing}


def named_kinds(kinds: Any) -> tuple[str, ...]:
    """Return the kinds of artefact in a sequence, or in text like "flash, step"."""
    items = [kinds] if isinstance(kinds, str) or not np.iterable(kinds) else kinds
    names = [name.strip() for item in items if item is not None for name in str(item).split(",")]
    for name in names:
        check_choice("artefacts", name, NAMEABLE)
    return tuple(dict.fromkeys(names))


def trial_joins(joins: tuple[int, ...], trial_frames: Any, n_frames: int) -> tuple[int, ...]:
    """Return `joins` with a new trial every `trial_frames` frames."""
    if not isinstance(trial_frames, Integral) or not FEWEST_FRAMES <= int(trial_frames) <= n_frames:
        raise ValueError(
            f"trial_frames is the number of frames in each trial, from {FEWEST_FRAMES} to all "
            f"{n_frames}, not {trial_frames!r}."
        )
    starts = range(int(trial_frames), n_frames, int(trial_frames))
    return tuple(sorted({*joins, *starts}))


def clean_traces(
    original: Traces,
    indicator: Indicator,
    *,
    detect: bool,
    artefacts: Any,
    trial_frames: Any,
    exclude: Any,
    exclude_frames: Any,
    inverted: bool | None,
    remove_shared: bool,
) -> tuple[Traces, Findings]:
    """Settle the traces' units, clean them, and warn of whatever was not asked for.

    The arguments are those of `ArtefactRemover`. The values are not copied if none has to change.
    """
    check_flag("detect", detect)
    check_flag("remove_shared", remove_shared)
    inverted = indicator.inverted if inverted is None else inverted
    check_flag("inverted", inverted)
    if (named := named_kinds(artefacts)) and not detect:
        raise ValueError("artefacts names what to remove, but the search is off. Drop either.")
    if trial_frames is not None:
        joins = trial_joins(original.joins, trial_frames, len(original.values))
        original = replace(original, joins=joins)
    left_out = _frames_left_out(original, exclude, exclude_frames)
    original = settle_units(original, indicator, left_out["excluded"])
    traces, timeline = original.values, original.timeline
    excluded = np.any(list(left_out.values()), axis=0)
    findings = Findings(timeline, inverted=inverted)
    sample, sampled = sample_cells(original, inverted, excluded)
    if detect:
        ArtefactSearch(sample, findings, indicator, testimony(original), named).run()
    for kind, frames in left_out.items():
        findings.spans += [Artefact(kind, *run) for run in runs(frames)]
    findings.spans += [Artefact("join", int(frame), int(frame)) for frame in original.joins]
    if not np.isnan(traces[excluded]).all():
        findings.corrections.insert(0, Blanking(timeline.spread(excluded, fill=0.0) > 0))

    shared = SharedSignal(
        replace(sample, values=_corrected(sample.values, findings), sign=1), sampled
    )
    removal = shared.removal() if remove_shared else None
    findings.shared_removed = remove_shared
    values = traces
    if findings.corrections or findings.inverted or remove_shared:
        values = np.empty(traces.shape, np.result_type(traces.dtype, np.float32), order="F")
    fractions, directions = np.full(traces.shape[1], np.nan), np.zeros((2, traces.shape[1]))
    doubts: list[list[Doubt]] = []
    for columns in _blocks(timeline.n_steps, traces.shape[1]):
        recorded = np.asfortranarray(timeline.spread(traces[:, columns]))
        block = _corrected(recorded, findings)
        fractions[columns] = shared.fractions(block, range(traces.shape[1])[columns])
        if removal is not None:
            removal.apply(block)
        if detect:
            directions[:, columns] = direction(block, timeline.frame_rate)
        doubts += _doubts(recorded, block, findings)
        if values is not traces:
            values[:, columns] = timeline.pick(block)

    is_shared = (fractions > _DOMINANT) & detect
    # Background that stays misleads, and so does firing that goes.
    if is_shared.any() and shared.is_firing() == remove_shared:
        for cell in np.flatnonzero(is_shared):
            doubts[cell].append(_FIRING_REMOVED if remove_shared else _SHARED)
    for cell in np.flatnonzero(points_down(directions)):
        doubts[cell].append(_POINTS_DOWN)
    findings.shared_fractions = fractions
    if findings.list_removed():
        warn(findings.summary(), "artefact")
    cleaned = replace(
        original, values=values, joins=findings.trial_starts(), cleaning=findings.record()
    )
    return cleaned.with_doubts(doubts), findings


def warn_of_artefacts(traces: Traces, indicator: Indicator) -> None:
    """Tell the user of an estimator, which changes no trace, what it will misread."""
    sample, _ = sample_cells(traces, indicator.inverted)
    findings = Findings(traces.timeline)
    ArtefactSearch(sample, findings, indicator).run()
    remedy = "Put skspike.preprocessing.ArtefactRemover{} first, or call skspike.infer_spikes."
    if found := findings.list_removed():
        message = f"The traces have {found}, which can be taken for spikes. {remedy.format('')}"
        warn(message, "artefact")
    few = sample.values[:, :: sample.n_cells // 8 + 1]
    looks_inverted = points_down(direction(few, traces.timeline.frame_rate))
    if indicator.inverted or 2 * looks_inverted.sum() > len(looks_inverted):
        remedy = remedy.format("(inverted=True)")
        warn(f"The transients point down, as with Fura-2 at 380 nm. {remedy}", "inverted")


def sample_cells(
    traces: Traces, inverted: bool = False, excluded: BoolArray | None = None
) -> tuple[Field, list[int]]:
    """Return some of the traces, whose units are settled, and their columns."""
    timeline, columns = traces.timeline, sampled_columns(traces.values)
    values = timeline.spread(traces.values.take(columns, axis=1))
    if excluded is not None:
        values[timeline.steps[excluded]] = np.nan
    # Against no noise, any misfit of the indicator would pass for proof of an artefact.
    noises = noise(values)
    usable = is_noisy(values) & ~np.isnan(noises) & ~is_thresholded(values)
    if not usable.all():
        values, noises, columns = values[:, usable], noises[usable], columns[usable]
    zero, sign = _NO_LIGHT.get(traces.units), -1 if inverted else 1
    return Field(values, timeline, noises, zero, sign), columns.tolist()


def _doubts(recorded: FloatArray, cleaned: FloatArray, findings: Findings) -> list[list[Doubt]]:
    """Return each cell's doubts: of what was left in, and of faults that a correction may hide."""
    doubts = [[_THRESHOLDED] * bool(marked) for marked in is_thresholded(recorded)]
    for doubt, removal in findings.suspects:
        matters = _variance(corrected(cleaned, removal)) < _MATTERS * _variance(cleaned)
        for of_cell, is_lowered in zip(doubts, matters, strict=True):
            of_cell.append(doubt if is_lowered else replace(doubt, trust="spikes"))
    for cell in np.flatnonzero((np.abs(cleaned - recorded) > 0).any(axis=0)):
        kept = np.where(np.isnan(cleaned[:, cell]), np.nan, recorded[:, cell])
        doubts[cell] += flat_stretches(kept, findings.timeline.interval)
    return doubts


def _variance(values: FloatArray) -> FloatArray:
    return np.ma.masked_invalid(values).var(axis=0).filled(np.nan)


def _corrected(values: FloatArray, findings: Findings) -> FloatArray:
    values = corrected(values, findings.corrections)
    if findings.inverted:
        turn_upright(values, findings.timeline)
    return values


def _blocks(n_steps: int, n_cells: int) -> Iterator[slice]:
    width = max(_VALUES_PER_BLOCK // n_steps, 1)
    return (slice(start, start + width) for start in range(0, n_cells, width))
