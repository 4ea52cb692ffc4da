"""Stimuli and behaviour: from the forms in which users give them to the recording's clock."""

import copy
import math
import os
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.rates import RunningCount
from skspike._core.timeline import Timeline
from skspike.result import SpikeResult

if TYPE_CHECKING:
    import pandas as pd

Span = tuple[float, float]  # seconds from an event

UNNAMED = "event"
DEFAULT_WINDOW, WINDOW, BASELINE = (-2.0, 5.0), (0, 1), (-1, 0)
_TRIAL_COLUMN = re.compile(r"(trial|sweep)[ _.]?(number|num|no|nr|index|idx|id)?", re.IGNORECASE)
_MOST_LISTED = 1_000_000  # kinds times trials. Trial numbers that make more are only labels.
_SHORTEST_TRIAL = 0.5  # seconds


class Windows(NamedTuple):
    """The spans around events, as the arguments of `write_report`."""

    window: Span = DEFAULT_WINDOW
    response_window: Span = WINDOW
    response_baseline: Span = BASELINE

    @property
    def of_responses(self) -> dict[str, Any]:
        """The last two, as the arguments of `responses`."""
        return {"window": self.response_window, "baseline": self.response_baseline}


class Events(dict[str, Any]):
    """Each kind's times in seconds, as a dict that also keeps the rest of their table."""

    _rows: "Mapping[str, pd.DataFrame]" = MappingProxyType({})

    @classmethod
    def _from_table(cls, table: "pd.DataFrame") -> Self:
        import pandas as pd

        trials = pd.to_numeric(table.reindex(columns=["trial"])["trial"], errors="coerce")
        n_trials, events, rows_by_kind = trials.max() + 1, cls(), {}
        is_numbered = (trials >= 0) & (trials % 1 == 0)
        is_numbered &= n_trials * table["event"].nunique() <= _MOST_LISTED
        for kind, positions in _rows_by_kind(table).items():
            rows = table.iloc[positions].sort_values("time_s", kind="stable")
            events[kind] = rows["time_s"].to_numpy(copy=True)
            if is_numbered.iloc[positions].all():
                rows = rows.sort_values("trial", kind="stable")
                events[kind] = [np.empty(0)] * int(n_trials)
                for trial, times in rows.groupby("trial")["time_s"]:
                    events[kind][int(trial)] = times.to_numpy(copy=True)
            rows_by_kind[kind] = rows
        events._rows = rows_by_kind
        return events

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each event: its ``event``, ``time_s``, any ``end_s``, and the other columns."""
        import pandas as pd

        parts = [self._rows_of(kind) for kind in self] or [_rows_from_times(UNNAMED, [])]
        return pd.concat(parts, ignore_index=True)

    def copy(self) -> Self:
        """Return a shallow copy that keeps the table."""
        return copy.copy(self)

    def _rows_of(self, kind: str) -> "pd.DataFrame":
        """Return a kind's rows, following the user if they have moved or removed its times."""
        given = _rows_from_times(kind, self[kind])
        if (rows := self._rows.get(kind)) is None:
            return given
        if len(rows) != len(given):
            rows = rows[rows["time_s"].isin(given["time_s"])]
        if len(rows) != len(given):
            return given
        moved = {name: given[name].to_numpy() for name in given}
        if "end_s" in rows:
            moved["end_s"] = rows["end_s"] + (moved["time_s"] - rows["time_s"])
        return rows.assign(**moved)


class Placed(NamedTuple):
    """Events on a recording's clock. The arrays follow the table's rows."""

    table: "pd.DataFrame"
    kinds: dict[str, IntArray]  # each kind's rows
    runs: IntArray
    starts: FloatArray
    ends: FloatArray  # NaN, unless the event is a period

    def windows(self, window: tuple[float, float]) -> FloatArray:
        """Return each event's window as (n_events, 2) seconds. A period is its own."""
        own = np.column_stack([self.starts, self.ends])
        return np.where(np.isnan(self.ends)[:, None], self.starts[:, None] + window, own)


def event_table(events: Any) -> "pd.DataFrame":
    """Return a row for each event, from `Events`, a table, a dict of times, or just times."""
    import pandas as pd

    if isinstance(events, pd.DataFrame):
        if "time_s" not in events:
            raise ValueError("A table of events needs their times in a column named 'time_s'.")
        kinds = events.reindex(columns=["event"])["event"].astype(object)
        return events.assign(event=kinds.where(kinds.notna(), UNNAMED).astype(str))
    if not isinstance(events, Events):
        events = Events(events if isinstance(events, Mapping) else {UNNAMED: events})
    return events.table


def with_columns(table: "pd.DataFrame", others: "pd.DataFrame") -> "pd.DataFrame":
    """Append the user's own columns, renaming any that the table already has."""
    return table.join(others.rename(columns={name: f"event_{name}" for name in table}))


def _rows_from_times(kind: str, times: Any) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(times, str | os.PathLike):
        raise ValueError(f"Events are times in seconds, not {times!r}. Use read_events on a file.")
    times = list(times) if np.iterable(times) else [times]
    if not any(map(np.ndim, times)):
        return pd.DataFrame({"event": str(kind), "time_s": np.array(times, dtype=np.float64)})
    trials = np.repeat(np.arange(len(times)), list(map(np.size, times)))
    flat = np.concatenate(times, axis=None, dtype=np.float64)
    return pd.DataFrame({"event": str(kind), "time_s": flat, "trial": trials})


def place(timeline: Timeline, events: Any) -> Placed:
    """Give each event its run of the clock. One without a trial happens in every run."""
    table = event_table(events)
    table = table[np.isfinite(table["time_s"].to_numpy(np.float64))]
    runs = np.zeros(len(table), dtype=np.int64)
    if timeline.restarts:
        rows, runs = _runs(timeline, table)
        table = table.iloc[rows].assign(trial=runs)
    else:
        _check_one_clock(timeline, table)
    table = table.reset_index(drop=True)
    starts, ends = table.reindex(columns=["time_s", "end_s"]).to_numpy(np.float64).T
    if (ends < starts).any():
        raise ValueError(f"The event at {starts[ends < starts][0]:g} s ends before it starts.")
    return Placed(table, _rows_by_kind(table), runs, starts, np.where(ends > starts, ends, np.nan))


def _rows_by_kind(table: "pd.DataFrame") -> dict[str, IntArray]:
    positions = table.groupby("event").indices
    return {kind: positions[kind] for kind in table["event"].unique()}


def _trials(table: "pd.DataFrame") -> "pd.Series":
    named = (name for name in table if _TRIAL_COLUMN.fullmatch(str(name)))
    return table.reindex(columns=[next(named, "trial")]).iloc[:, 0]


def _check_one_clock(timeline: Timeline, table: "pd.DataFrame") -> None:
    """Raise if the events of many trials lie on top of one another, in the time of the first."""
    import pandas as pd

    trials = pd.to_numeric(_trials(table), errors="coerce")
    if (n_trials := trials.nunique()) < 2:
        return
    in_first = table["time_s"].max() <= timeline.times[0] + np.ptp(timeline.times) / n_trials
    firsts = table["time_s"].groupby(trials.to_numpy()).min().to_numpy(np.float64)
    # Numbers that are merely out of order may be labels, of trials that follow one another.
    is_crowded = np.median(np.diff(np.sort(firsts))) < _SHORTEST_TRIAL
    if in_first and is_crowded and (np.diff(firsts) <= 0).any():
        raise ValueError(
            "The events' times seem to start again in each trial, but the recording's clock runs "
            "on. Add each trial's start to its events' times."
        )


def _runs(timeline: Timeline, table: "pd.DataFrame") -> tuple[IntArray, IntArray]:
    """Return the row and the run of every time that an event happens."""
    import pandas as pd

    n_runs = len(timeline.runs)
    given = _trials(table)
    in_all = given.isna().to_numpy()
    trials = pd.to_numeric(given, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (table["time_s"][in_all] > timeline.times.max()).any():
        raise ValueError(
            "The clock starts again in each trial, but some events come after the longest "
            "trial's end. Give each event's time within its trial, and the trial: a column "
            "'trial' in a table, or one array for each trial."
        )
    if (unknown := ~in_all & ~np.isin(trials, np.arange(n_runs))).any():
        raise ValueError(
            f"There are events for trial {given[unknown].iloc[0]}, but the recording has {n_runs} "
            "trials. Trials count from 0."
        )
    repeats = np.where(in_all, n_runs, 1)
    rows = np.repeat(np.arange(len(table)), repeats)
    ranks = np.arange(len(rows)) - (np.cumsum(repeats) - repeats)[rows]
    return rows, np.where(in_all[rows], ranks, trials[rows]).astype(np.int64)


def outside_note(result: SpikeResult, events: Any, window: tuple[float, float]) -> str:
    """Name the kinds with events in whose window nothing was recorded. Empty if there are none."""
    placed = place(result.timeline, events)
    frames = RunningCount(result).frames(placed.windows(window), placed.runs)
    is_outside = frames[:, 0] == frames[:, 1]
    recording = f"the recording, from {result.times.min():g} to {result.times.max():g} s"
    if not is_outside.any():
        return ""
    kinds = ", ".join(
        f"{kind!r} ({is_outside[rows].sum()} of {len(rows)})"
        for kind, rows in placed.kinds.items()
        if is_outside[rows].any()
    )
    if is_outside.all():
        return f"No event falls within {recording}: {kinds}. Give them in seconds, on its clock."
    return f"Events outside {recording}, are left out: {kinds}."


def check_window(window: tuple[float, float], name: str = "window") -> None:
    """Raise unless `window` is a start and a later end."""
    if np.shape(window) != (2,) or not -math.inf < window[0] < window[1] < math.inf:
        raise ValueError(
            f"The {name} must be a start and a later end, in seconds from the event, such as -2 "
            f"and 5, not {window!r}."
        )
