"""The backward Viterbi recursion: the log-probability of the best future from each state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skspike._model import FloatArray, IntArray
from skspike.mlspike.grid.axes import Grid
from skspike.mlspike.grid.checkpoints import replay
from skspike.mlspike.grid.interpolation import CUBIC, stencil

Values = NDArray[np.float32]  # single precision doubles the speed, and halves the memory

GHOSTS = 2  # columns at each end of the baseline axis, which repeat its last values
_RESCALE_EVERY = 32  # frames

# Values are always finite and missing frames are flagged, so these liberties are safe. They let
# the compiler use vector instructions.
_vectorised = njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"}
)


class Tables(NamedTuple):
    """The model on the grid. Values are (n_calcium, n_signal, n_baseline + 2 * GHOSTS)."""

    expected: Values  # ΔF/F of each state
    half_precision: Values  # (n_calcium, n_signal)
    log_scale: Values  # (n_calcium, n_signal)
    log_prior: Values  # (n_counts,)
    n_counts: IntArray  # (n_calcium,) how many counts stay on the grid
    calcium_first: IntArray  # (n_calcium, n_counts)
    calcium_weights: Values
    signal_first: IntArray  # (n_calcium, n_counts, n_signal)
    signal_weights: Values
    drift_cost: float  # of moving by one baseline node; zero for a flat baseline
    # (n_calcium,) the lowest node that an event of free amplitude reaches. Empty for spikes.
    event_first: IntArray


def tabulate(grid: Grid, smallest_event: float | None = None) -> Tables:
    """Precompute the recursion, for spikes or for events of at least `smallest_event` spikes."""
    calcium, signal = grid.successors()
    by_calcium, by_signal = (
        stencil(grid.calcium, calcium, CUBIC),
        stencil(grid.rising, signal, CUBIC),
    )
    n_counts = (calcium <= grid.calcium[-1]).sum(axis=1)
    event_first = np.empty(0, np.int64)
    if smallest_event is not None:
        n_counts[:] = 1
        event_first = np.searchsorted(grid.calcium, calcium[:, 0] + smallest_event)
    expected = grid.baseline + grid.gain * grid.signal()[..., None]
    variance = grid.noise_variance()
    return Tables(
        np.pad(expected, ((0, 0), (0, 0), (GHOSTS, GHOSTS)), mode="edge").astype(np.float32),
        (0.5 / variance).astype(np.float32),
        (-0.5 * np.log(variance / variance.min())).astype(np.float32),
        (grid.spike_log_prior() - grid.spike_log_prior()[0]).astype(np.float32),
        n_counts.astype(np.int64),
        by_calcium.first,
        by_calcium.weights.astype(np.float32),
        by_signal.first,
        by_signal.weights.astype(np.float32),
        0.5 / grid.baseline_variance if grid.baseline_variance > 1e-20 else 0.0,
        event_first.astype(np.int64),
    )


def best_futures(dff: FloatArray, tables: Tables) -> Iterator[tuple[slice, Values]]:
    """Yield blocks of frames, with the values of Eq. 26 up to a constant for each frame."""
    missing = np.isnan(dff)

    def recursion(start: int, stop: int, values: Values, store: Values) -> None:
        _recurse(dff, missing, start, stop, tables, values, store)

    return replay(recursion, np.zeros_like(tables.expected), len(dff))


def score_baselines(dff: FloatArray, tables: Tables) -> Values:
    """Return the best log-probability from each starting baseline, up to a constant."""
    values = np.zeros_like(tables.expected)
    _recurse(dff, np.isnan(dff), 0, len(dff), tables, values, values[None][:0])
    return values.max(axis=(0, 1))[GHOSTS:-GHOSTS]


@_vectorised
def _recurse(
    dff: FloatArray,
    missing: NDArray[np.bool_],
    start: int,
    stop: int,
    tables: Tables,
    values: Values,
    store: Values,
) -> None:
    spiked, scratch = np.empty_like(values), np.empty_like(values)
    for t in range(stop - 1, start - 1, -1):
        _choose_spikes(values, tables, spiked, scratch)
        if len(tables.event_first):
            _choose_events(values, tables, spiked, scratch)
        drifted = spiked
        if tables.drift_cost > 0:
            _choose_drift(spiked.reshape(-1), np.float32(tables.drift_cost), scratch.reshape(-1))
            drifted = scratch
        # Keeps the values that matter near zero, where single precision is fine enough.
        best = _largest(values.reshape(-1)) if t % _RESCALE_EVERY == 0 else np.float32(0)
        level, seen = np.float32(0 if missing[t] else dff[t]), np.float32(not missing[t])
        _observe(drifted, level, seen, best, tables, values)
        if len(store):
            source, target = values.reshape(-1), store[t - start].reshape(-1)
            for i in range(len(source)):
                target[i] = source[i]


@_vectorised
def _largest(values: Values) -> np.float32:
    best = values[0]
    for i in range(len(values)):
        best = max(best, values[i])
    return best


@_vectorised
def _choose_spikes(values: Values, tables: Tables, out: Values, scratch: Values) -> None:
    """Maximise over the frame's count (Eqs 28 and 29)."""
    n_calcium, n_signal, width = values.shape
    rows, out_rows = values.reshape(n_calcium, -1), out.reshape(n_calcium, -1)
    between, between_row = scratch[0], scratch.reshape(n_calcium, -1)
    for c in range(n_calcium):
        for count in range(tables.n_counts[c]):
            first, weights = tables.calcium_first[c, count], tables.calcium_weights
            taps = (
                weights[c, count, 0],
                weights[c, count, 1],
                weights[c, count, 2],
                weights[c, count, 3],
            )
            prior = tables.log_prior[count]
            if n_signal == 1:
                _blend(rows, first, taps, prior, count > 0, out_rows, c)
                continue
            _blend(rows, first, taps, prior, False, between_row, 0)
            for s in range(n_signal):
                w = tables.signal_weights[c, count, s]
                first, taps = tables.signal_first[c, count, s], (w[0], w[1], w[2], w[3])
                _blend(between, first, taps, np.float32(0), count > 0, out[c], s)


@njit(inline="always")
def _blend(
    rows: Values,
    first: int,
    taps: tuple[np.float32, ...],
    offset: np.float32,
    keep_larger: bool,
    out: Values,
    row: int,
) -> None:
    """Interpolate between four consecutive rows, into one row of `out`."""
    for i in range(rows.shape[1]):
        value = offset + taps[0] * rows[first, i] + taps[1] * rows[first + 1, i]
        value += taps[2] * rows[first + 2, i] + taps[3] * rows[first + 3, i]
        out[row, i] = max(out[row, i], value) if keep_larger else value


@_vectorised
def _choose_events(values: Values, tables: Tables, out: Values, above: Values) -> None:
    """Allow one jump to any higher calcium node, at the price of one spike (Eq. 38)."""
    n_calcium, _, width = values.shape
    for b in range(width):
        above[n_calcium - 1, 0, b] = values[n_calcium - 1, 0, b]
    for c in range(n_calcium - 2, -1, -1):
        for b in range(width):
            above[c, 0, b] = max(above[c + 1, 0, b], values[c, 0, b])
    price = tables.log_prior[1]
    for c in range(n_calcium):
        first = tables.event_first[c]
        for b in range(width if first < n_calcium else 0):
            out[c, 0, b] = max(out[c, 0, b], above[first, 0, b] + price)


@_vectorised
def _choose_drift(values: Values, cost: np.float32, out: Values) -> None:
    """Maximise over the next baseline: the best nearby node, then a parabola around it.

    The arrays are flat, because one long loop is faster. The ghosts keep the rows apart.
    """
    one, half, far = np.float32(1), np.float32(0.5), np.float32(4) * cost
    for i in range(len(values) - 2 * GHOSTS):
        far_below, far_above = values[i] - far, values[i + 4] - far
        below, here, above = values[i + 1] - cost, values[i + 2], values[i + 3] - cost
        down, up = (below > here) & (below > above), above > here
        left = far_below if down else (here if up else below)
        middle = below if down else (above if up else here)
        right = here if down else (far_above if up else above)
        slope, bend = half * (right - left), (middle - left) + (middle - right)
        shift = min(max(slope / max(bend, np.float32(1e-12)), -one), one)
        out[i + GHOSTS] = middle + shift * (slope - half * bend * shift)


@_vectorised
def _observe(
    values: Values,
    level: np.float32,
    seen: np.float32,
    offset: np.float32,
    tables: Tables,
    out: Values,
) -> None:
    """Add the log-likelihood of a frame, if it was `seen`, and refresh the ghosts."""
    n_calcium, n_signal, width = values.shape
    expected = tables.expected
    for c in range(n_calcium):
        for s in range(n_signal):
            weight = seen * tables.half_precision[c, s]
            constant = seen * tables.log_scale[c, s] - offset
            for b in range(width):
                error = level - expected[c, s, b]
                out[c, s, b] = values[c, s, b] + (constant - weight * error * error)
            for ghost in range(GHOSTS):
                out[c, s, ghost] = out[c, s, GHOSTS]
                out[c, s, width - 1 - ghost] = out[c, s, width - 1 - GHOSTS]
