"""The noise level, from the band in which transients have little power."""

import math

import numpy as np

from skspike._model import Trace
from skspike._statistics import frame_noise

BAND = (3.0, 20.0)  # Hz
SLOWEST_FRAME_RATE = 9.0  # Hz: below it, too little of the band is left
_WINDOW = 1.0  # seconds
MEDIAN = True


def spectral_noise(trace: Trace) -> float:
    """Return the standard deviation of white noise that has the trace's power in `BAND`."""
    observed = trace.dff[~np.isnan(trace.dff)]
    length = round(_WINDOW / trace.interval)
    if 1 / trace.interval < SLOWEST_FRAME_RATE or len(observed) < length:
        return frame_noise(trace.dff)
    windows = np.lib.stride_tricks.sliding_window_view(observed, length)[:: length // 2]
    taper = np.hanning(length + 1)[:-1]
    spectra = np.fft.rfft(taper * (windows - windows.mean(axis=1, keepdims=True)))
    frequencies = np.fft.rfftfreq(length, trace.interval)
    in_band = (frequencies > BAND[0] - 0.5) & (frequencies < BAND[1] + 0.5)
    power = np.mean(np.abs(spectra[:, in_band]) ** 2, axis=1) / (taper @ taper)
    # The median, so that large transients and the seams between trials do not count. Under this
    # taper, about two neighbouring frequencies make one independent term of a χ² law.
    freedom = 1 + in_band.sum()
    typical = np.median(power) / (1 - 2 / (9 * freedom)) ** 3 if MEDIAN else power.mean()
    return math.sqrt(typical) or frame_noise(trace.dff)
