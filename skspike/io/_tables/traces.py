"""Read a table as traces."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike._core.traces import Traces
from skspike.io._arrays.cells import keep_cells, require_cells
from skspike.io._common.guard import FileContentError, call_reader, doubt, listed, refuse_options
from skspike.io._common.trace_notes import NOTES, noted_names, with_notes
from skspike.io._tables.body import empty_rows
from skspike.io._tables.columns import (
    column_names,
    ends_in_total,
    find_clock_columns,
    is_empty,
    is_index,
    neuron_columns,
    used_columns,
)
from skspike.io._tables.long_format import CHANNEL_MARK, find_rois, place_rows, spread
from skspike.io._tables.measurements import (
    choose,
    divide,
    find_background,
    find_cells,
    group_columns,
)
from skspike.io._tables.opening import load_table
from skspike.io._tables.orientation import find_table_axis, transposed
from skspike.io._tables.table import Table
from skspike.io._tables.times import frame_times


class _TableLayout(NamedTuple):
    """Where a table keeps its frames and its ROIs."""

    clock: dict[str, int]
    rows: NDArray[np.intp]  # a row of each frame
    measurements: list[str]  # empty if each ROI has but one column
    # Gives the ROIs' names, and their values shaped (n_frames, n_rois).
    measure: Callable[[str], tuple[list[str], FloatArray]]
    single: Sequence[str] = ()  # the ROIs with one column, which every measurement gives alike


def read_table(
    path: Path,
    *,
    frame_rate: float | None = None,
    neurons: Sequence[str] | None = None,
    measurement: str | None = None,
    background: str | None = None,
    frames_axis: int | None = None,
    all_rois: bool = False,
    **spelling: Any,
) -> Traces:
    """Read the traces in a text file, a workbook or a Parquet file."""
    table = call_reader(load_table, path, spelling)
    if table.statuses is None:
        refuse_options(path, all_rois=all_rois or None)
    names = column_names(table)
    notes = [cell for i, texts in table.texts.items() if names[i] == NOTES for cell in texts]
    if saved := _saved_layout(table, noted_names(notes)):
        layout = saved
    elif frames_axis != 1 and (found := find_rois(path, table)):
        layout = _long_layout(path, table, *found)
    else:
        if (find_table_axis(path, table) if frames_axis is None else frames_axis) == 1:
            table = transposed(table)
        layout = _wide_layout(path, table, neurons)

    if layout.measurements:
        chosen = choose(path, layout.measurements, measurement, anew=background is not None)
    else:
        refuse_options(path, measurement=measurement)
        chosen = [""]
    rois, first = layout.measure(chosen[0])
    parts = [first, *(_of_rois(path, layout, name, rois) for name in chosen[1:])]
    cells = list(range(len(rois)))
    if neurons is None and not saved:
        cells = find_cells(path, rois, parts[0], layout.measurements, background)
    if background is not None:
        background = find_background(path, background, rois, layout.measurements)
        cells = [i for i in cells if rois[i] != background]
        if background in rois:
            parts = [part - part[:, [rois.index(background)]] for part in parts]
        else:  # each ROI has its own
            parts = [part - _of_rois(path, layout, background, rois) for part in parts]
    is_combined = len(chosen) > 1 or background not in (None, *rois)
    if is_combined and (single := [rois[i] for i in cells if rois[i] in layout.single]):
        doubt(path, f"{listed(single)} has only one column, and is left out.", "left_out")
        cells = [i for i in cells if rois[i] not in single]
    if not cells:
        raise FileContentError(f"{path} has no column of fluorescence.")
    values = divide(path, chosen, [_take(part, cells) for part in parts])

    description = f"a table's {' over '.join(chosen)}" if layout.measurements else "a table"
    if background is not None:
        description += f", less {background}"
    names = column_names(table)
    traces = Traces(
        values=values,
        names=tuple(rois[i] for i in cells),
        times=frame_times(path, table, names, layout.clock, layout.rows, frame_rate),
        description=description,
    )
    if table.statuses is not None:  # Inscopix's
        rejected = [n for n, s in zip(names, table.statuses, strict=False) if s == "rejected"]
        traces = replace(traces, accepted=~np.isin(traces.names, rejected))
        traces = require_cells(path, keep_cells(traces, all_rois, "cells"))
    return with_notes(path, traces, notes)


def _of_rois(path: Path, layout: _TableLayout, measurement: str, rois: list[str]) -> FloatArray:
    """Return a second measurement of these ROIs, in their order."""
    own, values = layout.measure(measurement)
    if set(own) != set(rois):
        raise FileContentError(
            f"{path}: {measurement!r} is of other ROIs than the rest. Give every ROI one, or "
            "choose one measurement with measurement= (--measurement)."
        )
    return _take(values, [own.index(roi) for roi in rois])


def _saved_layout(table: Table, neurons: set[str]) -> _TableLayout | None:
    """Return the layout of traces that skspike saved, unless a user has added columns."""
    names = column_names(table)
    clock = next((i for i, name in enumerate(names) if name in ("time_s", "frame")), None)
    if clock is None or not neurons:
        return None
    others = [i for i in used_columns(table, names) if i != clock]
    columns = [i for i in others if names[i] in neurons and i not in table.texts]
    added = [i for i in set(others) - set(columns) if names[i] != NOTES]
    if not all(not names[i] and is_index("", table.numbers[:, i]) for i in added):  # as by pandas
        return None
    rows = np.flatnonzero(~empty_rows(table.numbers))
    traces = [names[i] for i in columns], _take(table.numbers, columns)[rows]
    return _TableLayout({names[clock].removesuffix("_s"): clock}, rows, [], lambda _: traces)


def _long_layout(path: Path, table: Table, rois: list[str], labels: list[int]) -> _TableLayout:
    clock, frames, places, distinct = place_rows(path, table, rois, labels)
    names = column_names(table)
    taken = {*labels, *clock.values(), *table.texts}
    offered = [n for i, n in enumerate(names) if n and i not in taken and not is_empty(table, i)]
    if not offered:
        raise FileContentError(f"{path} has no column of fluorescence. It may hold spikes.")
    numbers, rows = np.unique(frames, return_index=True)
    # Rows for each channel are like columns for each.
    channels, bare = zip(*(roi.rpartition(CHANNEL_MARK)[::2] for roi in distinct), strict=True)
    sources = {f"{channel} {n}".strip(): (channel, n) for channel in channels for n in offered}

    def measure(measurement: str) -> tuple[list[str], FloatArray]:
        channel, name = sources[measurement]
        own = [i for i, other in enumerate(channels) if other == channel]
        values = spread(table.numbers[:, names.index(name)], frames, places)
        return [bare[i] for i in own], _take(values, own)

    return _TableLayout(clock, rows[numbers >= 0], list(sources), measure)


def _wide_layout(path: Path, table: Table, neurons: Sequence[str] | None) -> _TableLayout:
    names = column_names(table)
    columns = [i for i in used_columns(table, names) if names[i] != NOTES]
    clock = find_clock_columns(path, table, names, columns)
    columns = neuron_columns(path, table, names, [i for i in columns if i not in clock.values()])

    is_frame = np.ones(len(table.numbers), dtype=bool)
    empty = empty_rows(table.numbers)
    if clock:  # a row with neither a time nor a value is spacing, not a frame
        is_frame &= ~empty
    if ends_in_total(table, columns):
        doubt(path, f"the total on line {table.lines[-1]} is left out.", "left_out")
        is_frame[np.flatnonzero(~empty[:-1]).max(initial=0) + 1 :] = False
    if (missing := empty & is_frame).any():
        line = table.lines[missing.argmax()]
        doubt(path, f"rows with no numbers, from line {line}, are missing frames.")

    labels = {column: names[column] or str(i) for i, column in enumerate(columns)}
    # A user who names the columns has chosen among the measurements.
    measured = {} if neurons and set(neurons) <= set(labels.values()) else group_columns(labels)
    unsorted = measured.pop("", {}).values() if measured else columns

    def measure(name: str) -> tuple[list[str], FloatArray]:
        rois = {column: labels[column] for column in unsorted}
        if measured:  # beside measurements, an empty column is a program's margin
            rois = {column: roi for column, roi in rois.items() if not is_empty(table, column)}
            rois |= {column: roi for roi, column in measured[name].items()}
        values = _take(table.numbers, sorted(rois))
        return [rois[i] for i in sorted(rois)], values if is_frame.all() else values[is_frame]

    single = [labels[column] for column in unsorted]
    return _TableLayout(clock, np.flatnonzero(is_frame), list(measured), measure, single)


def _take(values: FloatArray, columns: list[int]) -> FloatArray:
    """Return some columns, which need not be copied if they are neighbours."""
    is_run = columns and columns == list(range(columns[0], columns[-1] + 1))
    return values[:, slice(columns[0], columns[-1] + 1) if is_run else columns]
