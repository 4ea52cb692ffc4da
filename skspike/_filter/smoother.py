"""The baseline and the denoised trace, given a spike train."""

import numpy as np
from numpy.typing import NDArray

from skspike._filter.step import Constants, observe, predict, trial_start
from skspike._model import FloatArray, IntArray, kernel


@kernel
def smooth(
    dff: FloatArray, bounds: IntArray, counts: NDArray[np.uint8], frame: Constants
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the calcium, baseline and transient of each frame, given the whole trial.

    This is the Bryson-Frazier form of the Kalman smoother. It inverts no covariance, so it also
    holds where the drift or the calcium noise is zero.
    """
    hill = frame.hill_exponent != 1.0
    calcium, baseline, transient = np.empty(len(dff)), np.empty(len(dff)), np.empty(len(dff))
    saved = np.empty((len(dff), 4))
    for trial in range(len(bounds) - 1):
        start, stop = bounds[trial], bounds[trial + 1]
        state = trial_start(frame)
        for t in range(start, stop):
            state, noise = predict(state, float(counts[t]), frame, t == start, hill)
            calcium[t], baseline[t], transient[t] = state.calcium, state.baseline, state.transient
            saved[t, 0], saved[t, 1] = state.baseline_variance, state.covariance
            saved[t, 2], saved[t, 3] = state.transient_variance, noise
            if not np.isnan(dff[t]):
                state = observe(state, noise, dff[t], frame)[0]

        # How the later frames pull on the baseline and on the transient.
        baseline_pull = transient_pull = 0.0
        for t in range(stop - 1, start - 1, -1):
            baseline_variance, covariance = saved[t, 0], saved[t, 1]
            transient_variance, noise = saved[t, 2], saved[t, 3]
            if not np.isnan(dff[t]):
                with_baseline = baseline_variance + covariance
                with_transient = covariance + transient_variance
                surprise = dff[t] - baseline[t] - transient[t]
                unexplained = surprise - with_baseline * baseline_pull
                unexplained -= with_transient * transient_pull
                pull = unexplained / (with_baseline + with_transient + noise)
                baseline_pull += pull
                transient_pull += pull
            baseline[t] += baseline_variance * baseline_pull + covariance * transient_pull
            transient[t] += covariance * baseline_pull + transient_variance * transient_pull
            transient_pull *= frame.decay
    return calcium, baseline, transient
