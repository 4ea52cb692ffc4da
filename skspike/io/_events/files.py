"""Read the times of stimuli and of behaviour."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skspike._core.arrays import FloatArray
from skspike._core.time_names import counts_frames, is_time_name, words
from skspike.activity._events import UNNAMED, Events, with_columns
from skspike.io._common.atomic import PathLike
from skspike.io._common.clock import listed_seconds, stated_unit
from skspike.io._common.guard import FileContentError, doubt, existing
from skspike.io._common.labels import one_spelling
from skspike.io._events.columns import (
    KIND_COLUMN,
    end_role,
    find_clock,
    holds_traces,
    is_onset,
    is_text,
    kind_column,
    numeric_columns,
    traces_error,
)
from skspike.io._events.states import state_events
from skspike.io._tables.columns import REMARKS, column_names, is_index
from skspike.io._tables.numbers import CLOCK, not_a_number
from skspike.io._tables.opening import load_table
from skspike.io._tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["read_events"]

_OTHER_UNITS = {"frame", "frames", "sample", "samples", "index", "h", "hr", "hours"}


def read_events(path: PathLike) -> Events:
    """Read a table of events.

    Parameters
    ----------
    path : path-like
        A text table or workbook. It has a row for each event, as in ``event, time`` or
        ``onset, duration, orientation``; or a column of times for each kind; or a column of times
        and one of 0 and 1 for each kind. Times are in seconds on the recording's clock, unless a
        name such as ``time_ms`` says otherwise. If that clock starts again in each trial, a column
        ``trial`` counts the trials from 0.

    Returns
    -------
    skspike.activity.Events
        A dict of each kind's sorted times in seconds. With a column of trials, a list of them by
        trial. Labels that differ only in case are one kind. Its ``table`` also has the events' ends
        and their other columns.
    """
    source = existing(path)
    table = _read_columns(source)
    clock = find_clock(source, table)
    if clock is None:
        events = _from_columns(source, table)
    else:
        times, others = _seconds(source, clock, table[clock].to_numpy()), table.drop(columns=clock)
        events = state_events(source, others, times, list(filter(KIND_COLUMN.fullmatch, others)))
        if events is None:
            events = _from_rows(source, others, clock, times)
    events = events[events["time_s"].notna()]
    if events.empty:
        raise FileContentError(f"{path} has no event with a time.")
    if "trial" in events.select_dtypes("number") and (events["trial"] % 1 == 0).all():
        events = events.astype({"trial": np.int64})
    return Events._from_table(events)


def _read_columns(path: Path) -> "pd.DataFrame":
    """Return the columns that hold anything but the rows' numbers, indexed by line."""
    import pandas as pd

    table = load_table(path, text_names=KIND_COLUMN, durations=True)
    _refuse_clocks(path, table)
    columns: dict[str, Any] = {}
    for i, name in enumerate(column_names(table)):
        values = table.numbers[:, i]
        is_counter = len(table.numbers.T) > len(table.texts) + 1 and is_index(name, values)
        is_counter &= not counts_frames(name) or bool((np.diff(values) == 1).all())
        if i in table.texts or not (is_counter or np.isnan(values).all()):
            name = "trial" if words(name) == ["trial"] and i not in table.texts else name
            name = name if name and name not in columns else f"{name or 'column'} {i + 1}"
            columns[name] = one_spelling(table.texts[i]) if i in table.texts else values
    if table.header is None and len(columns) == 1:
        columns = {UNNAMED: columns.popitem()[1]}
    return pd.DataFrame(columns, index=table.lines)


def _refuse_clocks(path: Path, table: Table) -> None:
    """Raise for times such as "1:00", unless they only describe events whose times are numbers."""
    names = column_names(table)
    is_timed = any(is_onset(name) for i, name in enumerate(names) if i not in table.texts)
    for i, cells in table.texts.items():
        is_label = KIND_COLUMN.fullmatch(names[i]) or REMARKS.fullmatch(names[i])
        if is_label or (is_timed and not end_role(names[i], "")):
            continue
        for line, cell in zip(table.lines, cells, strict=True):
            if CLOCK.fullmatch(cell):
                raise not_a_number(path, line, i, cell)


def _from_columns(path: Path, table: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    kinds = numeric_columns(table)
    return pd.concat(
        pd.DataFrame(
            {"event": kind, "time_s": _seconds(path, kind, table[kind].to_numpy())}
            | dict(table.drop(columns=kinds).items()),
            index=table.index,
        )
        for kind in kinds
    )


def _from_rows(path: Path, table: "pd.DataFrame", clock: str, times: FloatArray) -> "pd.DataFrame":
    import pandas as pd

    others = table.copy()
    ends = _take_ends(path, others, clock, times)
    label = kind_column(path, others, clock)
    if not ends and holds_traces(others, times, label):
        raise traces_error(path)

    if label is None:
        kinds = [clock if "on" in words(clock) else UNNAMED] * len(table)
    elif is_text(others[label]):
        kinds = others[label] = [kind or UNNAMED for kind in others[label]]
    else:
        kinds = [UNNAMED if np.isnan(value) else f"{label} {value:.12g}" for value in others[label]]
    if (untimed := np.isnan(times) & (np.array(kinds) != UNNAMED)).any():
        first = table.index[untimed][0]
        doubt(path, f"events without a time are left out, first on line {first}.", "left_out")
    events = pd.DataFrame({"event": kinds, "time_s": times, **ends}, index=table.index)
    if label is not None and not is_text(others[label]):  # so that the kinds are in order
        events = events.iloc[np.argsort(others[label].to_numpy(), kind="stable")]
    others = others.drop(columns="event") if label == "event" else others
    return with_columns(events, others.apply(_numbers_if_all))


def _numbers_if_all(column: "pd.Series") -> "pd.Series":
    """Give a stimulus's codes back their type, so that they sort as numbers."""
    if not column.astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?").all():
        return column
    numbers = column.astype(np.float64)
    return numbers.astype(np.int64) if (numbers % 1 == 0).all() else numbers


def _take_ends(
    path: Path, table: "pd.DataFrame", clock: str, times: FloatArray
) -> dict[str, FloatArray]:
    """Return the column "end_s", if the table has ends or durations. Ends are removed from it."""
    for name in table.select_dtypes("number"):
        if role := end_role(name, clock):
            unit = stated_unit(name) or stated_unit(clock) or 1.0
            ends = table[name].to_numpy() * unit + (times if role == "duration" else 0)
            if (early := ends < times).any():
                line = table.index[early][0]
                doubt(path, f"{name!r} is not used: the event on line {line} would end too early.")
                continue
            if role == "end":
                del table[name]
            return {"end_s": ends}
    return {}


def _seconds(path: Path, name: str, values: FloatArray) -> FloatArray:
    is_unclear = not is_time_name(name) and set(words(name)) & _OTHER_UNITS
    if is_unclear and stated_unit(name) is None:
        raise FileContentError(
            f"{path}: {name!r} is not in seconds. Convert it, and name the column 'time_s'."
        )
    if np.isinf(values).any():
        raise FileContentError(f"{path}: {name!r} holds an infinite time.")
    return listed_seconds(path, name, values, is_clock=is_onset(name))
