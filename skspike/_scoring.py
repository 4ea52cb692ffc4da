"""The correlation that estimators and scorers report."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from skspike._model import FloatArray
from skspike._timeline import Timeline

SMOOTHING = 0.05  # seconds


def mean_correlation(pairs: Iterable[tuple[FloatArray, FloatArray]], timeline: Timeline) -> float:
    """Average the smoothed correlation of (recorded, expected) counts over recorded neurons."""
    scores = []
    for recorded, expected in pairs:
        known = ~np.isnan(recorded)
        if not known.any() or np.ptp(recorded[known]) == 0:
            continue
        rates = np.where(known, [recorded, expected], 0.0)
        for start, stop in pairwise(timeline.frame_bounds):
            rates[:, start:stop] = gaussian_filter1d(
                rates[:, start:stop], SMOOTHING * timeline.frame_rate
            )
        rates = rates[:, known]
        scores.append(np.corrcoef(rates)[0, 1] if np.ptp(rates, axis=1).all() else 0.0)
    return float(np.mean(scores)) if scores else math.nan
