"""Run the filter over a fixed lattice for sixteen candidate models at once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.compilation import inline, kernel
from skspike._model.constants import N_CONSTANTS, Centred, Constants, fill_constants
from skspike._model.lanes import N_LANES, lane_table, load, store
from skspike._model.lattice import Lattice
from skspike._model.step import (
    LOG_DENSITY_SCALE,
    N_MOMENTS,
    State,
    merge,
    observe,
    observe_clipped,
    predict,
    stop_probability,
    trial_start,
)

_SUMS, _SCRATCH = N_LANES, N_LANES + 1  # the rows of the tallies that follow the products


class _OneField(NamedTuple):
    lanes: float


def replay(
    trace: Centred, lattice: Lattice, candidates: FloatArray, hill: float | None
) -> tuple[float, FloatArray, FloatArray]:
    """Compare the frames' densities under each lane's model with those under the first lane's.

    `candidates` has a row of `Parameters` for each lane. Edges without weight are left out.

    Returns
    -------
    log_likelihood : float
        Of the first lane.
    sums : ndarray of shape (N_LANES,)
        Over frames, of each lane's relative gain in density.
    products : ndarray of shape (N_LANES, N_LANES)
        The sums of those gains' products.
    """
    n_nodes = int(lattice.child.max()) + 1
    # Single precision is twice as fast, but fails on a frame that is thousands of spikes off.
    for precision in (np.float32, np.float64):
        table = lane_table(1, N_CONSTANTS, precision)
        fill_constants(table, candidates, trace)
        nodes, frame_of_node = lane_table(2 * n_nodes, N_MOMENTS, precision), np.full(n_nodes, -1)
        tallies = lane_table(N_LANES + 2, 1, precision)
        log_likelihood = _replay(trace, lattice, table, hill, nodes, frame_of_node, tallies)
        totals = tallies.reshape(-1, N_LANES).astype(np.float64)
        if np.isfinite(log_likelihood + totals.sum()):
            break
    log_likelihood += LOG_DENSITY_SCALE * np.count_nonzero(~np.isnan(trace.dff))
    return log_likelihood, totals[_SUMS], totals[:N_LANES]


@inline
def _tally(density: float, tallies: NDArray[np.floating]) -> float:
    """Add one frame to the sums, and return its density in the first lane."""
    store(tallies, _SCRATCH, (density,))
    first = tallies[_SCRATCH, 0, 0]
    # The cap stops one artefact, on which the densities underflow, from steering the fit.
    gain = min(density * (1.0 / first) - 1.0, 0.5)
    store(tallies, _SCRATCH, (gain,))
    store(tallies, _SUMS, (load(_OneField, tallies, _SUMS).lanes + gain,))
    for lane in range(1, N_LANES):
        store(
            tallies,
            lane,
            (load(_OneField, tallies, lane).lanes + gain * tallies[_SCRATCH, 0, lane],),
        )
    return first


@kernel(allocates=False)
def _replay(
    trace: Centred,
    lattice: Lattice,
    table: NDArray[np.floating],
    hill: float | None,
    nodes: NDArray[np.floating],
    frame_of_node: IntArray,  # when it was last reached
    tallies: NDArray[np.floating],
) -> float:
    dff, frame = trace.dff, load(Constants, table, 0)
    old, new = 0, len(nodes) // 2  # the first rows of the last frame's nodes, and of this one's
    log_likelihood, likelihood = 0.0, 1.0
    for trial in range(len(lattice.bounds) - 1):
        start = trial_start(frame, trace.rest_variance[trial])
        store(nodes, old, start)
        total = start.weight
        for t in range(lattice.bounds[trial], lattice.bounds[trial + 1]):
            first = t == lattice.bounds[trial]
            noisiness, busyness = trace.noisiness[t], trace.busyness[t]
            scale = 1.0 / total
            total = 0.0 * total + 1e-36  # in every lane
            for edge in range(lattice.first_edge[t], lattice.first_edge[t + 1]):
                if lattice.weight[edge] == 0:
                    continue
                parent = load(State, nodes, old + lattice.parent[edge])
                spikes = float(lattice.spikes[edge])
                stop = stop_probability(parent, spikes, frame, first, busyness)
                weight = parent.weight * scale * stop
                for fewer in range(lattice.spikes[edge]):
                    stop = stop_probability(parent, float(fewer), frame, first, busyness)
                    weight = weight * (1.0 - stop)
                state, noise = predict(parent, weight, spikes, frame, first, hill)
                if dff[t] >= trace.ceiling[trial]:
                    state = observe_clipped(state, noise * noisiness, dff[t])
                elif not math.isnan(dff[t]):
                    state = observe(state, noise * noisiness, dff[t])
                total = total + state.weight
                child = lattice.child[edge]
                if frame_of_node[child] == t:
                    state = merge(load(State, nodes, new + child), state)
                frame_of_node[child] = t
                store(nodes, new + child, state)
            likelihood *= _tally(total, tallies)
            if not 1e-200 < likelihood < 1e200:  # one logarithm serves many frames
                log_likelihood, likelihood = log_likelihood + math.log(likelihood), 1.0
            old, new = new, old
    return log_likelihood + math.log(likelihood)
