"""From expected spike counts to a train."""

import numpy as np
from numpy.typing import NDArray

from skspike._model import FloatArray, IntArray, kernel

_QUIET_RATE = 0.15  # Hz: a lower posterior rate separates two events


@kernel
def round_events(expected: FloatArray, bounds: IntArray, interval: float) -> NDArray[np.int32]:
    """Round the expected count of each event, and place its spikes at the event's quantiles.

    Rounding frame by frame would lose every spike whose time is uncertain.
    """
    counts = np.zeros(len(expected), np.int32)
    quiet = min(_QUIET_RATE * interval, 0.05)
    for trial in range(len(bounds) - 1):
        start, end = bounds[trial], bounds[trial + 1]
        while start < end:
            stop, mass = start, 0.0
            while stop < end and expected[stop] > quiet:
                mass += expected[stop]
                stop += 1
            n_spikes, placed, reached = int(mass + 0.5), 0, 0.0
            for t in range(start, stop):
                reached += expected[t]
                counts[t] = int(reached / mass * n_spikes + 0.5) - placed
                placed += counts[t]
            start = stop + 1
    return counts
