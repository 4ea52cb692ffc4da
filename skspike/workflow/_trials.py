"""Join several tables of the same cells, as the trials of one recording."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skspike._core.doubts import Doubt
from skspike._core.traces import Traces, positions
from skspike.io._common.guard import listed

_SAME_RATE = 0.02  # relative
_BY_FRAME = ("values", "fluorescence", "neuropil")
_APART = "If they are separate recordings, use skspike batch or analyse_study."
_ABSENT = Doubt("Some trials have no trace of this name, so it is missing in those.", "trials")


def join_trials(parts: Sequence[Traces], labels: Sequence[str]) -> Traces:
    """Put traces end to end, with their neurons matched by name. Messages use the `labels`."""
    first = joined = parts[0]
    for part, label in zip(parts[1:], labels[1:], strict=True):
        if difference := _difference(first, part) or _moved(joined, part):
            raise ValueError(
                f"{labels[0]} and {label} are no trials of one recording: {difference}. {_APART}"
            )
        joined = _with_new_cells(joined, part)
    names = joined.names
    doubts: dict[str, list[Doubt]] = {name: [] for name in names}
    for part in parts:
        own = dict(zip(part.names, part.doubts, strict=True))
        for name in names:
            doubts[name] += own.get(name, [_ABSENT])

    starts = np.cumsum([0, *(len(part.values) for part in parts[:-1])]).tolist()
    placed = list(zip(parts, starts, strict=True))
    return replace(
        joined,
        **{field: _end_to_end(parts, field, names) for field in _BY_FRAME},
        frame_rate=first.frame_rate,
        times=np.concatenate([part.timeline.times for part in parts]),
        units=first.units,
        warnings=tuple(map(Doubt.all_of, doubts.values())),
        description=f"{len(parts)} trials, the first of {first.description}",
        paths=tuple(path for part in parts for path in part.paths),
        bad_frames=tuple(start + frame for part, start in placed for frame in part.bad_frames),
        joins=tuple(start + frame for part, start in placed for frame in (0, *part.joins))[1:],
        fields_of_view=tuple(replace(view, shifts=None) for view in joined.fields_of_view),
        testimony=None,
    )


def _difference(first: Traces, other: Traces) -> str:
    """Say why two tables cannot be of one recording, if so."""
    rates = first.timeline.frame_rate, other.timeline.frame_rate
    if not math.isclose(*rates, rel_tol=_SAME_RATE):
        return "they have {:.4g} and {:.4g} frames a second".format(*rates)
    if first.units != other.units:
        return f"their units are {first.units} and {other.units}"
    if not set(first.names) & set(other.names):
        return f"one has the cells {listed(first.names, 3)}, and the other {listed(other.names, 3)}"
    sizes = len(first.names), len(other.names)
    if sizes[0] != sizes[1] and other.names == positions(sizes[1]):
        return "they have {} and {} cells, and no names to match them by".format(*sizes)
    return ""


def _moved(first: Traces, other: Traces) -> str:
    """Say so if a name has two ROIs."""
    if first.rois is not None and other.rois is not None:
        pixels = dict(zip(first.names, first.rois.indices, strict=True))
        pairs = zip(other.names, other.rois.indices, strict=True)
        if not all(np.array_equal(pixels.get(name, own), own) for name, own in pairs):
            return "their ROIs differ, so one name may be two cells"
    return ""


def _with_new_cells(known: Traces, part: Traces) -> Traces:
    """Add what is known of the cells that first appear in `part`, leaving out the frames."""
    if not (new := np.flatnonzero(~np.isin(part.names, known.names))).size:
        return known
    both = (known, part.select(new))
    joined = Traces.join(
        [replace(one, values=one.values[:0], fluorescence=None, neuropil=None) for one in both]
    )
    planes = joined.planes if known.planes and part.planes else ()
    return replace(joined, planes=planes, fields_of_view=known.fields_of_view)


def _end_to_end(parts: Sequence[Traces], field: str, names: Sequence[str]) -> Any:
    if any(getattr(part, field) is None for part in parts):
        return None
    column = {name: i for i, name in enumerate(names)}
    blocks = []
    for part in parts:
        values = getattr(part, field)
        blocks.append(np.full((len(values), len(names)), np.nan, values.dtype))
        blocks[-1][:, [column[name] for name in part.names]] = values
    return np.concatenate(blocks)
