"""The forward pass, which grows a lattice of the likely spike trains."""

import math
from typing import NamedTuple

import numpy as np

from skspike._filter.lattice import MAX_NODES, Lattice
from skspike._filter.step import (
    LOG_DENSITY_SCALE,
    N_MOMENTS,
    Constants,
    frame_constants,
    load,
    merge,
    observe,
    predict,
    stop_probability,
    store,
    trial_start,
)
from skspike._model import FloatArray, Parameters, Trace, kernel


class Search(NamedTuple):
    """How many histories the forward pass keeps apart."""

    resolution: float = 4.0  # calcium cells per unit of √calcium
    threshold: float = 1e-3  # the least share of a frame's weight that an edge needs
    max_spikes: int = 5  # in one frame


def grow_lattice(trace: Trace, model: Parameters, search: Search) -> tuple[Lattice, float]:
    """Return the lattice of a trace that rests near zero, and its log-likelihood."""
    frame = Constants(*map(float, frame_constants(model, trace.interval)))
    n_frames = len(trace.dff)
    capacity = 8 * n_frames + 1024
    while True:
        lattice = Lattice(
            trace.bounds,
            np.empty(n_frames + 1, np.int64),
            np.empty(capacity, np.uint16),
            np.empty(capacity, np.uint16),
            np.empty(capacity, np.uint8),
            np.empty(capacity),
        )
        n_edges, log_likelihood = _forward(trace.dff, frame, search, lattice)
        if n_edges >= 0:
            return Lattice(*lattice[:2], *(edges[:n_edges] for edges in lattice[2:])), log_likelihood
        capacity *= 4


@kernel
def _forward(
    dff: FloatArray, frame: Constants, search: Search, lattice: Lattice
) -> tuple[int, float]:
    """Fill `lattice`. Return the number of edges, or -1 if they do not fit, and the likelihood."""
    hill = frame.hill_exponent != 1.0
    n_cells = MAX_NODES // 2
    nodes = np.empty(MAX_NODES * N_MOMENTS)
    room = MAX_NODES * (max(search.max_spikes, 30) + 1)
    candidates = np.empty(room * N_MOMENTS)
    parents, counts = np.empty(room, np.uint16), np.empty(room, np.uint8)
    node_of_cell, frame_of_cell = np.empty(MAX_NODES, np.uint16), np.full(MAX_NODES, -1)
    n_edges, n_observed, log_likelihood, likelihood = 0, 0, 0.0, 1.0

    for trial in range(len(lattice.bounds) - 1):
        store(nodes, 0, 1, 1.0, trial_start(frame))
        n_nodes = 1
        for t in range(lattice.bounds[trial], lattice.bounds[trial + 1]):
            first, value = t == lattice.bounds[trial], dff[t]
            missing = np.isnan(value)
            most = 30 if first else search.max_spikes

            # Extend each history by 0, 1, 2 ... spikes.
            n_candidates, total = 0, 0.0
            for parent in range(n_nodes):
                remaining, state = load(nodes, np.uint32(parent * N_MOMENTS), 1)
                for spikes in range(most + 1):
                    weight = remaining * stop_probability(state, float(spikes), frame, first)
                    remaining -= weight
                    ahead, noise = predict(state, float(spikes), frame, first, hill)
                    overshot = missing or ahead.baseline + ahead.transient > value
                    if not missing:
                        ahead, density = observe(ahead, noise, value, frame)
                        weight *= density
                    total += weight
                    if weight > search.threshold * total:
                        store(candidates, np.uint32(n_candidates * N_MOMENTS), 1, weight, ahead)
                        parents[n_candidates], counts[n_candidates] = parent, spikes
                        n_candidates += 1
                    elif overshot:  # more spikes are less likely, and fit worse
                        break

            # Drop the unlikely, and merge those that share a calcium cell and spiked or did not.
            if n_edges + n_candidates > len(lattice.weight):
                return -1, 0.0
            lattice.first_edge[t] = n_edges
            n_nodes, scale = 0, 1.0 / total
            for candidate in range(n_candidates):
                weight, state = load(candidates, np.uint32(candidate * N_MOMENTS), 1)
                weight *= scale
                if weight < search.threshold:
                    continue
                level = search.resolution * (math.sqrt(state.calcium + 0.25) - 0.5)
                cell = np.uint32(2 * min(int(level + 0.5), n_cells - 1) + (counts[candidate] > 0))
                if frame_of_cell[cell] == t:
                    at = np.uint32(node_of_cell[cell] * N_MOMENTS)
                    held, other = load(nodes, at, 1)
                    store(nodes, at, 1, held + weight, merge(other, state, weight / (held + weight)))
                else:
                    frame_of_cell[cell], node_of_cell[cell] = t, n_nodes
                    store(nodes, np.uint32(n_nodes * N_MOMENTS), 1, weight, state)
                    n_nodes += 1
                lattice.parent[n_edges] = parents[candidate]
                lattice.child[n_edges] = node_of_cell[cell]
                lattice.spikes[n_edges] = counts[candidate]
                lattice.weight[n_edges] = weight
                n_edges += 1

            n_observed += not missing
            likelihood *= total
            if not 1e-100 < likelihood < 1e100:  # one logarithm serves many frames
                log_likelihood += math.log(likelihood)
                likelihood = 1.0
    lattice.first_edge[len(dff)] = n_edges
    return n_edges, log_likelihood + math.log(likelihood) + n_observed * LOG_DENSITY_SCALE
