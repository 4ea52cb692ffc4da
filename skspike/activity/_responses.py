"""Each neuron's rate at each event, and whether a kind of event changes it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from skspike._core.arrays import FloatArray
from skspike._core.doubts import warn
from skspike._core.rates import RunningCount
from skspike.activity._alignment import mean_and_error
from skspike.activity._events import (
    BASELINE,
    WINDOW,
    Placed,
    check_window,
    outside_note,
    place,
    with_columns,
)
from skspike.activity._shifting import shift_test
from skspike.result import SpikeResult

if TYPE_CHECKING:
    import pandas as pd

_ENOUGH_SEEN = 1.0  # seconds of a long window, which may be mostly pauses between trials
_LONG_PERIOD = 10.0  # seconds: the chance spikes of one second would drown such a period's change


def responses(
    result: SpikeResult,
    events: Any,
    window: tuple[float, float] = WINDOW,
    baseline: tuple[float, float] = BASELINE,
) -> "pd.DataFrame":
    """Return each neuron's rate at each event, and just before it.

    Parameters
    ----------
    result : SpikeResult
    events : dict of str to array-like, or pandas.DataFrame
        What :func:`~skspike.io.read_events` gives, a dict of times in seconds by kind, or a table
        with the columns ``event``, ``time_s`` and perhaps ``end_s``. If the clock restarts, give
        an array for each trial or a column ``trial``; plain times hold in every trial.
    window : (float, float), default (0, 1)
        Seconds from the event. An event with an end is a period, and is its own window.
    baseline : (float, float), default (-1, 0)
        Seconds from the event's start.

    Returns
    -------
    pandas.DataFrame
        A row for each neuron and event: ``neuron``, ``event``, ``time_s``, ``rate_hz``,
        ``baseline_hz``, and the events' other columns. A rate is NaN if too little of its time
        was recorded, or if the neuron's trust is ``"none"``.

    Examples
    --------
    >>> table = responses(result, read_events("gratings.csv"))  # doctest: +SKIP
    >>> table.groupby(["neuron", "orientation"]).rate_hz.mean()  # doctest: +SKIP
    """
    import pandas as pd

    placed = _place(result, events, window, baseline)
    n_events, n_neurons = len(placed.starts), len(result.names)
    rows = placed.table.iloc[np.tile(np.arange(n_events), n_neurons)].reset_index(drop=True)
    table = pd.DataFrame(
        {
            "neuron": np.repeat(np.array(result.names, dtype=object), n_events),
            "event": rows.pop("event"),
            "time_s": rows.pop("time_s"),
            "rate_hz": _rates(result, placed, placed.windows(window)).T.ravel(),
            "baseline_hz": _rates(result, placed, placed.starts[:, None] + baseline).T.ravel(),
        }
    )
    return with_columns(table, rows)


def responsiveness(
    result: SpikeResult,
    events: Any,
    window: tuple[float, float] = WINDOW,
    baseline: tuple[float, float] = BASELINE,
) -> "pd.DataFrame":
    """Test whether each kind of event changes each neuron's rate, by shifting the events in time.

    Parameters
    ----------
    result, events, window, baseline
        As in :func:`responses`. Under the default `baseline`, a period of over 10 s is compared
        with as long a time before it. If its kind recurs, that reaches back to no earlier period.

    Returns
    -------
    pandas.DataFrame
        A row for each neuron and kind: ``neuron``, ``event``, the mean ``change_hz`` from the
        baseline, its two-sided ``p_value``, and ``q_value``. Of the rows with a ``q_value`` under
        0.05, about 5% at most are false discoveries. Rejected neurons have no ``q_value``.
    """
    import pandas as pd
    from scipy.stats import false_discovery_control

    placed = _place(result, events, window, baseline)
    windows, baselines = placed.windows(window), placed.starts[:, None] + baseline
    if tuple(baseline) == BASELINE:
        baselines[:, 0] = _baseline_starts(placed)
    changes = _rates(result, placed, windows) - _rates(result, placed, baselines)
    edges = np.column_stack([windows, baselines])

    change, p, q = np.full((3, len(result.names), len(placed.kinds)), np.nan)
    for kind, rows in enumerate(placed.kinds.values()):
        change[:, kind] = mean_and_error(changes[rows])[0]
        neurons = np.flatnonzero(np.isfinite(change[:, kind]))
        seen = rows[np.isfinite(changes[rows]).any(axis=1)]
        p[neurons, kind] = shift_test(result, neurons, edges[seen], placed.runs[seen])
    is_tested = np.isfinite(p) & result.accepted[:, None]
    q[is_tested] = false_discovery_control(p[is_tested])
    index = pd.MultiIndex.from_product([result.names, placed.kinds], names=["neuron", "event"])
    columns = {"change_hz": change.ravel(), "p_value": p.ravel(), "q_value": q.ravel()}
    return pd.DataFrame(columns, index).reset_index()


def _baseline_starts(placed: Placed) -> FloatArray:
    """Return where each event's baseline starts by default, which is early for a long period."""
    is_long = placed.ends - placed.starts > _LONG_PERIOD
    starts = np.where(is_long, 2 * placed.starts - placed.ends, placed.starts + BASELINE[0])
    # Reaching into the stimulus before would shrink a response, or invent a fall after one.
    for row in np.flatnonzero(is_long & placed.table["event"].duplicated(keep=False)):
        others = is_long & (placed.runs == placed.runs[row])
        edges = np.append(placed.starts[others], placed.ends[others])
        # Periods that all but touch have no pause to compare with.
        is_before = edges <= placed.starts[row] + BASELINE[0] / 2
        starts[row] = edges[is_before].max(initial=starts[row])
    return starts


def _place(
    result: SpikeResult, events: Any, window: tuple[float, float], baseline: tuple[float, float]
) -> Placed:
    check_window(window)
    check_window(baseline, "baseline")
    if note := outside_note(result, events, window):
        warn(note, "left_out")
    placed = place(result.timeline, events)
    if tuple(window) != WINDOW and np.isfinite(placed.ends).all():
        warn("Every event has an end and is its own window, so the window is unused.", "left_out")
    return placed


def _rates(result: SpikeResult, placed: Placed, edges: FloatArray) -> FloatArray:
    """Return Hz between each event's two edges, as (n_events, n_neurons)."""
    count = RunningCount(result)
    rates = np.full((len(edges), len(result.names)), np.nan)
    for neuron in np.flatnonzero(result.trust != "none").tolist():
        rates[:, [neuron]] = count.rates(neuron, edges, placed.runs, _ENOUGH_SEEN)
    return rates
