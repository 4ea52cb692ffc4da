"""A set of spike trains, stored as the paths through a graph."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import IntArray

MAX_NODES = 4096  # in one frame


class Lattice(NamedTuple):
    """Each edge leads from a node of the previous frame to a node of its own.

    Every trial starts from node 0. The edges of its first frame do not carry spikes, but the
    calcium that was left from before the trial.
    """

    bounds: IntArray  # (n_trials + 1,) the trials' edges, in frames
    first_edge: IntArray  # (n_frames + 1,) frame t has the edges first_edge[t] to [t + 1]
    parent: NDArray[np.uint16]  # (n_edges,)
    child: NDArray[np.uint16]  # (n_edges,)
    spikes: NDArray[np.uint8]  # (n_edges,)
    weight: NDArray[np.float32]  # (n_edges,) its probability, given the frames up to its own


def single_train(counts: NDArray[np.number], bounds: IntArray) -> Lattice:
    """Return the lattice that holds one train alone."""
    nodes = np.zeros(len(counts), dtype=np.uint16)
    spikes = np.clip(np.rint(counts), 0, 255).astype(np.uint8)
    weights = np.ones(len(counts), np.float32)
    return Lattice(bounds, np.arange(len(counts) + 1), nodes, nodes, spikes, weights)
