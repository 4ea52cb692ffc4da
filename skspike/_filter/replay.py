"""Run the filter over a fixed lattice for many candidate parameters at once."""

import numpy as np

from skspike._filter.lattice import MAX_NODES, Lattice
from skspike._filter.step import *
from skspike._model import FloatArray, kernel

LANES = 32
_NODE = N_MOMENTS * LANES
U = np.uint64


@inline
def _candidate(table, lane):
    return Constants(
        table[lane + 0 * LANES],
        table[lane + 1 * LANES],
        table[lane + 2 * LANES],
        table[lane + 3 * LANES],
        table[lane + 4 * LANES],
        table[lane + 5 * LANES],
        table[lane + 6 * LANES],
        table[lane + 7 * LANES],
        table[lane + 8 * LANES],
        table[lane + 9 * LANES],
        table[lane + 10 * LANES],
        table[lane + 11 * LANES],
        table[lane + 12 * LANES],
        table[lane + 13 * LANES],
        table[lane + 14 * LANES],
        table[lane + 15 * LANES],
        table[lane + 16 * LANES],
        table[lane + 17 * LANES],
        table[lane + 18 * LANES],
        table[lane + 19 * LANES],
        table[lane + 20 * LANES],
        table[lane + 21 * LANES],
        table[lane + 22 * LANES],
        table[lane + 23 * LANES],
        table[lane + 24 * LANES],
        table[lane + 25 * LANES],
        table[lane + 26 * LANES],
        table[lane + 27 * LANES],
        table[lane + 28 * LANES],
    )

@inline
def _edge(table, old, new, priors, totals, n_lanes, spikes, value, first, fresh, hill):
    for lane in range(n_lanes):
        frame = _candidate(table, lane)
        weight, state = load(old, lane, LANES)
        ahead, noise = predict(state, spikes, frame, first, hill)
        corrected, density = observe(ahead, noise, value, frame)
        weight *= priors[lane] * density
        totals[lane] += weight
        store(new, lane, LANES, weight, corrected)


@kernel
def replay(dff, lattice, table, n_lanes, hill):
    likelihoods = np.empty((len(dff), n_lanes))
    n_nodes = lattice.child.max() + 1
    old, new = np.empty((n_nodes, _NODE)), np.empty((n_nodes, _NODE))
    edge_out = np.empty(_NODE)
    priors = np.empty(LANES)
    scale = np.empty(LANES)
    for trial in range(len(lattice.bounds) - 1):
        for lane in range(n_lanes):
            store(old[0], lane, LANES, 1.0, trial_start(_candidate(table, lane)))
            scale[lane] = 1.0
        for t in range(lattice.bounds[trial], lattice.bounds[trial + 1]):
            first = t == lattice.bounds[trial]
            totals = likelihoods[t]
            totals[:] = 0.0
            n_children = 0
            value = dff[t]
            for edge in range(lattice.first_edge[t], lattice.first_edge[t + 1]):
                source, child = old[lattice.parent[edge]], lattice.child[edge]
                spikes = float(lattice.spikes[edge])
                for lane in range(n_lanes):
                    priors[lane] = scale[lane]
                for n in range(lattice.spikes[edge] + 1):
                    for lane in range(n_lanes):
                        stop = stop_probability(load(source, lane, LANES)[1], float(n), _candidate(table, lane), first)
                        priors[lane] *= stop if n == spikes else 1.0 - stop
                target = new[child]
                fresh = child == n_children
                out = target if fresh else edge_out
                if np.isnan(value):
                    for lane in range(n_lanes):
                        weight, state = load(source, lane, LANES)
                        weight *= priors[lane]
                        totals[lane] += weight
                        store(out, lane, LANES, weight, predict(state, spikes, _candidate(table, lane), first, hill)[0])
                elif hill:
                    _edge(table, source, out, priors, totals, n_lanes, spikes, value, first, fresh, True)
                else:
                    _edge(table, source, out, priors, totals, n_lanes, spikes, value, first, fresh, False)
                if fresh:
                    n_children += 1
                else:
                    for lane in range(n_lanes):
                        held, one = load(target, lane, LANES)
                        weight, other = load(edge_out, lane, LANES)
                        store(target, lane, LANES, held + weight, merge(one, other, weight / (held + weight + 1e-300)))
            for lane in range(n_lanes):
                scale[lane] = 1.0 / totals[lane]
            old, new = new, old
    return likelihoods
