"""Run the filter over a fixed lattice for sixteen candidate models at once."""

import math

import numpy as np
from numpy.typing import NDArray

from skspike._filter.constants import Centred, Constants, frame_constants, hill_of
from skspike._filter.lanes import N_LANES, load, store
from skspike._filter.lattice import Lattice
from skspike._filter.step import (
    N_MOMENTS,
    State,
    merge,
    observe,
    predict,
    stop_probability,
    trial_start,
)
from skspike._model import Parameters, kernel


def replay(trace: Centred, lattice: Lattice, candidates: Parameters) -> NDArray[np.float32]:
    """Return the unscaled density of each frame given those before it, (n_frames, N_LANES).

    Each field of `candidates` is a number, or an array of one for each lane.
    """
    table = np.empty((len(Constants._fields), N_LANES), np.float32)
    for row, values in zip(table, frame_constants(candidates, trace), strict=True):
        row[:] = values
    densities = np.empty((len(trace.dff), N_LANES), np.float32)
    nodes = np.empty((2 * (int(lattice.child.max()) + 1), N_MOMENTS, N_LANES), np.float32)
    _replay(trace, lattice, table, hill_of(candidates), nodes, densities)
    return densities


@kernel
def _replay(
    trace: Centred,
    lattice: Lattice,
    table: NDArray[np.float32],
    hill: float | None,
    nodes: NDArray[np.float32],
    densities: NDArray[np.float32],
) -> None:
    dff, frame = trace.dff, load(Constants, table, 0)
    old, new = 0, len(nodes) // 2  # the first rows of the last frame's nodes, and of this one's
    for trial in range(len(lattice.bounds) - 1):
        start = trial_start(frame, trace.rest_variance[trial])
        store(nodes, old, start)
        total = start.weight
        for t in range(lattice.bounds[trial], lattice.bounds[trial + 1]):
            first = t == lattice.bounds[trial]
            scale, total, n_children = 1.0 / total, 0.0 * total + 1e-36, 0
            for edge in range(lattice.first_edge[t], lattice.first_edge[t + 1]):
                parent = load(State, nodes, old + lattice.parent[edge])
                spikes = float(lattice.spikes[edge])
                weight = parent.weight * scale * stop_probability(parent, spikes, frame, first)
                for fewer in range(lattice.spikes[edge]):
                    weight = weight * (1.0 - stop_probability(parent, float(fewer), frame, first))
                state, noise = predict(parent, weight, spikes, frame, first, hill)
                if not math.isnan(dff[t]):
                    state = observe(state, noise * trace.noisiness[trial], dff[t])
                total = total + state.weight
                child = lattice.child[edge]
                if child < n_children:
                    state = merge(load(State, nodes, new + child), state)
                else:
                    n_children += 1
                store(nodes, new + child, state)
            store(densities, t, (total,))
            old, new = new, old
