"""The resting level of a trial in which the cell fires throughout.

Its lowest frames are no baseline, and taking them for one would halve its count. The trials around
it in which the cell does rest tell where that lies.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from skspike._core.arrays import FloatArray, IntArray
from skspike._model.statistics import resting_level

SMOOTHING = 0.5  # seconds, which average the noise down but spare the ripple of firing
_PIECE = 20.0  # seconds, in which drift adds little unrest
_FEWEST_FRAMES = 8
_LOW_SHARES = (0.05, 0.25)  # in Gaussian noise, these lie about one standard deviation apart

# scripts/fit_resting_light.py derives these.
_CALM = 1.5  # times the unrest of the calmest trials
_HEIGHT = 8.0  # times any further unrest, by which firing can lift a trial's lowest frames


def highest_rests(
    values: FloatArray, bounds: IntArray, interval: float, noise: float
) -> FloatArray:
    """Return the most that each trial's baseline can be, or infinity if its own frames tell."""
    highest = np.full(len(bounds) - 1, np.inf)
    observed = (values[a:b][~np.isnan(values[a:b])] for a, b in pairwise(bounds))
    judged = {k: trial for k, trial in enumerate(observed) if len(trial) >= _FEWEST_FRAMES}
    if len(judged) < 2:
        return highest
    trials, width = np.array(list(judged)), max(round(SMOOTHING / interval), 1)
    length = max(round(_PIECE / interval), _FEWEST_FRAMES)
    levels = np.array([resting_level(trial, noise) for trial in judged.values()])
    unrest = np.array([_unrest(trial, width, length) for trial in judged.values()])
    calmest = max(np.quantile(unrest, 0.25, method="lower"), noise / width**0.5)
    excess = np.maximum(unrest - _CALM * calmest, 0)
    around = np.interp(trials, trials[excess == 0], levels[excess == 0])
    rests = np.maximum(around, levels - _HEIGHT * excess)
    highest[trials] = np.where(rests < levels, rests, np.inf)
    return highest


def _unrest(trial: FloatArray, width: int, length: int) -> float:
    """Return the spread of the lowest frames in a trial's calmer pieces. At rest they pile up."""
    n_pieces = max(len(trial) // length, 1)
    smoothed = uniform_filter1d(trial, width)[: len(trial) // n_pieces * n_pieces]
    pieces = np.sort(smoothed.reshape(n_pieces, -1))
    lowest, low = (pieces[:, int(share * pieces.shape[1])] for share in _LOW_SHARES)
    return float(np.sort(low - lowest)[n_pieces // 10])
