"""Take a movie or traces that are already in memory as if they had been read from a file."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skspike._core.movie import Movie
from skspike._core.stamps import carried_times, settle_clock
from skspike._core.timeline import time_unit_doubts
from skspike._core.traces import Traces, column_names
from skspike._input.validation import warn_if_transposed


def wrap(source: Any, frame_rate: float | None) -> Movie | Traces:
    """Return `source` as a Movie or as Traces, whose own frame rate a stated one overrules."""
    if isinstance(source, Movie) or len(getattr(source, "shape", ())) > 2:
        movie = source if isinstance(source, Movie) else Movie(source)
        return replace(movie, frame_rate=frame_rate or movie.frame_rate)
    if not isinstance(source, Traces):
        return as_traces(source, frame_rate)
    if source.times is None or (source.frame_rate and frame_rate in (None, source.frame_rate)):
        return replace(source, frame_rate=frame_rate or source.frame_rate)
    times, frame_rate = settle_clock("The recording", source.times, frame_rate)
    return replace(source, times=times, frame_rate=frame_rate)


def as_traces(table: Any, frame_rate: float | None, times: ArrayLike | None = None) -> Traces:
    """Wrap an array or a table of (n_frames, n_neurons), or one neuron's trace."""
    if hasattr(table, "to_frame"):  # a pandas Series
        table = table.to_frame()
    values = _as_numbers(table)
    warn_if_transposed(values.shape)
    names = column_names(table, values.shape[1])
    if len(set(names)) < len(names):
        raise ValueError("Several columns have the same name. Give each neuron its own.")
    stamps: Any = carried_times(table, frame_rate) if times is None else times
    traces = Traces(
        values=values,
        names=names,
        frame_rate=frame_rate,
        times=stamps,
        description="traces from memory",
    )
    if stamps is None and frame_rate is None:
        return traces
    clock = traces.timeline
    traces = replace(
        traces, frame_rate=clock.frame_rate, times=None if stamps is None else clock.times
    )
    return traces.with_doubts([time_unit_doubts(clock, frame_rate)] * len(names))


def _as_numbers(table: Any) -> Any:
    try:
        values = np.asanyarray(table)
        if values.dtype.kind in "biuO":
            values = values.astype(np.float64)
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim not in (1, 2) or values.size == 0 or values.dtype.kind != "f":
        raise ValueError(
            f"This {type(table).__name__} cannot be analysed as real numbers shaped (n_frames, "
            "n_neurons). Only analyse also takes a file, or a movie of (n_frames, height, width)."
        )
    if values.ndim == 2 and len(values) == 1 and not hasattr(table, "columns"):
        values = values.T  # as MATLAB saves a vector
    return np.ma.filled(values, np.nan).reshape(len(values), -1)
