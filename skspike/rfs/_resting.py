"""The resting level of raw fluorescence, from past frames alone."""

import math

import numpy as np

from skspike._model import FloatArray, kernel
from skspike.rfs._state import Records

RESTING = np.dtype([(name, np.float64) for name in ("elapsed", "smoothed", "level")])

# Seconds. Transients only ever raise a trace, so the level rises far more slowly than it falls.
_SMOOTHING_TIME = 0.5
_FALL_TIME = 5.0
_RISE_TIME = 100.0


def track_rest(trackers: Records, values: FloatArray, interval: float) -> FloatArray:
    """Advance `trackers` through `values`, (n_neurons, n_frames), and return each frame's level.

    The level only sets the scale of ΔF/F: the filter's own baseline takes up its error. It is
    NaN until a neuron's first positive value.
    """
    levels = np.array(values, dtype=np.float64, order="C")
    _track(trackers, levels, interval)
    return levels


@kernel
def _track(trackers: Records, values: FloatArray, interval: float) -> None:
    for neuron in range(len(values)):
        tracker = trackers[neuron]
        for frame in range(values.shape[1]):
            if values[neuron, frame] > 0.0:
                tracker.elapsed += interval
                # At first these are running means, so the first frame's noise is soon forgotten.
                share = interval / max(min(tracker.elapsed, _SMOOTHING_TIME), interval)
                tracker.smoothed += share * (values[neuron, frame] - tracker.smoothed)
                time = min(tracker.elapsed, _FALL_TIME)
                if tracker.elapsed <= max(_SMOOTHING_TIME, interval):
                    tracker.level = tracker.smoothed
                elif tracker.smoothed > tracker.level:
                    time *= _RISE_TIME / _FALL_TIME
                tracker.level += min(interval / time, 1.0) * (tracker.smoothed - tracker.level)
            values[neuron, frame] = tracker.level if tracker.elapsed > 0.0 else math.nan
