"""Make the frames' times from a table's columns of times, frame numbers or trials."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.stamps import stamps_to_seconds
from skspike.io._common.clock import counted_times
from skspike.io._common.guard import FileContentError
from skspike.io._tables.numbers import CLOCK
from skspike.io._tables.table import Table


def frame_times(
    path: Path,
    table: Table,
    names: Sequence[str],
    clock: dict[str, int],
    rows: NDArray[np.intp],
    frame_rate: float | None,
) -> FloatArray | None:
    lines = np.array(table.lines)[rows]
    if (column := clock.get("time")) is not None:
        if column in table.texts:
            return clock_times(path, np.array(table.texts[column])[rows], lines)
        stamps = table.numbers[rows, column]
        if np.isnan(stamps).any():
            raise FileContentError(
                f"{path}, line {lines[np.isnan(stamps).argmax()]}: this frame has no time. "
                "Give it one, or delete the line."
            )
        return stamps_to_seconds(path, names[column], stamps, frame_rate)

    if "frame" in clock:
        frames = table.numbers[rows, clock["frame"]]
    elif "trial" in clock:
        trials = np.array(table.texts.get(clock["trial"], table.numbers[:, clock["trial"]]))[rows]
        lengths = [len(list(members)) for _, members in groupby(trials)]
        frames = np.concatenate([np.arange(length, dtype=float) for length in lengths])
    else:
        return None
    steps = np.diff(frames)
    if (faulty := np.isnan(frames[1:]) | (steps == 0)).any():
        raise FileContentError(
            f"{path}, line {lines[faulty.argmax() + 1]}: the frame number is missing or repeated. "
            "Keep one row for each frame, and one column for each neuron."
        )
    return counted_times(path, frames, frame_rate)


def clock_times(
    path: Path, cells: NDArray[np.str_], lines: NDArray[np.int_], rois: IntArray | None = None
) -> FloatArray:
    """Convert times of day or dates to seconds since the first. `rois` gives each cell's ROI."""
    import pandas as pd

    text = pd.Series(cells, dtype=object).str.replace(",", ".")
    parts = text.str.extract(CLOCK.pattern).astype(np.float64)
    times = (3600 * parts[0].fillna(0) + 60 * parts[1] + parts[2]).to_numpy()
    if np.isnan(times[0]):
        dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        times = (dates - dates[0]).dt.total_seconds().to_numpy()
    elif parts[0].isna().all() and times.max() < 3600:
        by_roi = pd.Series(times).groupby(np.zeros(len(times)) if rois is None else rois)
        times = by_roi.transform(_past_the_hour).to_numpy()
    elif times.max() < 86_400:
        times = np.unwrap(times, period=86_400)  # past midnight
    if np.isnan(times).any():
        row = np.isnan(times).argmax()
        raise FileContentError(
            f"{path}, line {lines[row]}: {str(cells[row])[:40]!r} is not a time. Use seconds, "
            "hh:mm:ss.sss or ISO dates."
        )
    return (times - times[0]).round(6)


def _past_the_hour(times: Any) -> FloatArray:
    """Let mm:ss run on after 59:59. A step back from earlier in the hour starts a trial."""
    longest_step = np.fmax(60, 2 * times.diff().median())
    return np.unwrap(times.to_numpy(), discont=3600 - longest_step, period=3600)
