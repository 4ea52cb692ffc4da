"""The backward passes over a lattice: the posterior, the likeliest train, and samples.

A trial's first frame comes back holding the calcium that was left from before the trial.
"""

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike._core.compilation import kernel
from skspike._model.lattice import MAX_NODES, Lattice


def posterior(lattice: Lattice) -> tuple[FloatArray, FloatArray]:
    """Return each frame's expected number of spikes, and its probability of at least one."""
    n_frames = len(lattice.first_edge) - 1
    expected, probability = np.empty(n_frames), np.empty(n_frames)
    _smooth(lattice, np.zeros((2, MAX_NODES)), np.zeros(MAX_NODES), expected, probability)
    return expected, probability


@kernel(allocates=False)
def _smooth(
    lattice: Lattice,
    smoothed: FloatArray,  # by the frame's parity, each node's probability given the whole trial
    filtered: FloatArray,
    expected: FloatArray,
    probability: FloatArray,
) -> None:
    for trial in range(len(lattice.bounds) - 1):
        start, last = lattice.bounds[trial], lattice.bounds[trial + 1] - 1
        for t in range(last, start - 1, -1):
            edges = range(lattice.first_edge[t], lattice.first_edge[t + 1])
            for edge in edges:
                filtered[lattice.child[edge]] += lattice.weight[edge]
            total, spikes, spiked = 0.0, 0.0, 0.0
            for edge in edges:
                child, share = lattice.child[edge], np.float64(lattice.weight[edge])
                if t < last:
                    share *= smoothed[t & 1, child] / filtered[child]
                if t > start:
                    smoothed[~t & 1, lattice.parent[edge]] += share
                total += share
                spikes += share * lattice.spikes[edge]
                spiked += share * (lattice.spikes[edge] > 0)
            for edge in edges:
                filtered[lattice.child[edge]] = smoothed[t & 1, lattice.child[edge]] = 0.0
            expected[t], probability[t] = spikes / total, spiked / total


def prune(lattice: Lattice, least_share: float) -> Lattice:
    """Take the weight from the edges that are less probable than `least_share`, given all frames.

    A node that lies on a kept path keeps its heaviest way in, so every such path stays whole.
    """
    pruned = lattice._replace(weight=lattice.weight.copy())
    _prune(pruned, least_share, np.zeros((2, MAX_NODES)), *np.zeros((2, MAX_NODES)))
    return pruned


@kernel(allocates=False)
def _prune(
    lattice: Lattice,
    least_share: float,
    smoothed: FloatArray,  # as in `_smooth`, but only through the edges that are kept
    filtered: FloatArray,
    heaviest: FloatArray,
) -> None:
    for trial in range(len(lattice.bounds) - 1):
        start, last = lattice.bounds[trial], lattice.bounds[trial + 1] - 1
        scale = 1.0
        for t in range(last, start - 1, -1):
            edges = range(lattice.first_edge[t], lattice.first_edge[t + 1])
            for edge in edges:
                child = lattice.child[edge]
                filtered[child] += lattice.weight[edge]
                heaviest[child] = max(heaviest[child], lattice.weight[edge])
            total = 0.0
            for edge in edges:
                child, share = lattice.child[edge], np.float64(lattice.weight[edge])
                if t < last:
                    share *= scale * smoothed[t & 1, child] / filtered[child]
                is_needed = (share > 0) & (lattice.weight[edge] == heaviest[child])
                is_kept = (share >= least_share) | is_needed
                lattice.weight[edge] *= is_kept
                smoothed[~t & 1, lattice.parent[edge]] += share * (is_kept & (t > start))
                total += share * is_kept
            for edge in edges:
                child = lattice.child[edge]
                filtered[child] = heaviest[child] = smoothed[t & 1, child] = 0.0
            scale = 1.0 / total


@kernel
def likeliest_train(lattice: Lattice) -> NDArray[np.uint8]:
    """Return the spike counts of the most probable path."""
    counts = np.empty(len(lattice.first_edge) - 1, np.uint8)
    # For each edge, the probability of the best path that ends in it, up to a factor per frame.
    best = np.empty(len(lattice.weight))
    ratio, filtered = np.empty(MAX_NODES), np.zeros(MAX_NODES)
    for trial in range(len(lattice.bounds) - 1):
        start, stop = lattice.bounds[trial], lattice.bounds[trial + 1]
        ratio[0] = 1.0  # of each node's best path to all its paths
        for t in range(start, stop):
            edges = range(lattice.first_edge[t], lattice.first_edge[t + 1])
            top = 0.0
            for edge in edges:
                best[edge] = lattice.weight[edge] * ratio[lattice.parent[edge]]
                filtered[lattice.child[edge]] += lattice.weight[edge]
                top = max(top, best[edge])
            for edge in edges:
                ratio[lattice.child[edge]] = 0.0
            for edge in edges:
                child = lattice.child[edge]
                ratio[child] = max(ratio[child], best[edge] / (top * filtered[child]))
            for edge in edges:
                filtered[lattice.child[edge]] = 0.0
        node = -1
        for t in range(stop - 1, start - 1, -1):
            chosen = -1
            for edge in range(lattice.first_edge[t], lattice.first_edge[t + 1]):
                if node >= 0 and lattice.child[edge] != node:
                    continue
                if chosen < 0 or best[edge] > best[chosen]:
                    chosen = edge
            counts[t], node = lattice.spikes[chosen], int(lattice.parent[chosen])
    return counts


@kernel
def sample_train(lattice: Lattice, uniforms: FloatArray) -> NDArray[np.uint8]:
    """Return the spike counts of a path drawn from the posterior, using one uniform per frame."""
    counts = np.empty(len(uniforms), np.uint8)
    for trial in range(len(lattice.bounds) - 1):
        node = -1
        for t in range(lattice.bounds[trial + 1] - 1, lattice.bounds[trial] - 1, -1):
            edges = range(lattice.first_edge[t], lattice.first_edge[t + 1])
            total = 0.0
            for edge in edges:
                if node < 0 or lattice.child[edge] == node:
                    total += lattice.weight[edge]
            remaining, chosen = uniforms[t] * total, 0
            for edge in edges:
                if remaining >= 0 and (node < 0 or lattice.child[edge] == node):
                    remaining -= lattice.weight[edge]
                    chosen = edge
            counts[t], node = lattice.spikes[chosen], int(lattice.parent[chosen])
    return counts
