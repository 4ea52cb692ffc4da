"""One neuron's data and parameters as the kernels see them."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._model.slow_changes import noisiness
from skspike._model.statistics import frame_noise, opening_rest, resting_level
from skspike._model.trials import highest_rests

_PLAIN_SNR = 4.0  # at which one transient stands out from the noise
_STEPS_PER_NOISE = 32  # at least, so that rounding adds under 0.01% to the noise's variance


class _Frames(NamedTuple):
    dff: FloatArray  # (n_frames,) ΔF/F, NaN where missing
    bounds: IntArray  # (n_trials + 1,) trial k is frames bounds[k] to bounds[k + 1]
    interval: float  # seconds between frames
    spikes: FloatArray | None = None  # (n_frames,) recorded counts, NaN where unknown
    stimulus: FloatArray | None = None  # (n_frames, ...), zero in dropped frames
    kept: IntArray | None = None  # the frames that were not dropped; None is all
    ceiling: float = math.inf  # a frame this bright was clipped, and may have been brighter


class Trace(_Frames):
    """One neuron's fluorescence on evenly spaced frames, with dropped ones restored as NaN.

    Its statistics are worked out once, so `dff` must not be changed in place.
    """

    @cached_property
    def noise(self) -> float:
        """The standard deviation of the white noise."""
        return frame_noise(self.dff)

    @cached_property
    def noisiness(self) -> FloatArray:
        """The variance of that noise around each frame, over the whole trace's."""
        return noisiness(self.dff, self.bounds)

    @cached_property
    def rest(self) -> float:
        """The level between transients."""
        return resting_level(self.dff, self.noise)

    @cached_property
    def opening_rests(self) -> FloatArray:
        """That level at the start of each trial, and its variance: (2, n_trials)."""
        rests = [
            opening_rest(
                self.dff[start:stop], self.noise * self.noisiness[start] ** 0.5, self.interval
            )
            for start, stop in pairwise(self.bounds)
        ]
        levels, variances = np.array(rests).T
        highest = highest_rests(self.dff, self.bounds, self.interval, self.noise)
        return np.array([np.minimum(levels, highest), variances])

    def coarsened(self) -> Self:
        """Round away the digits far below the noise, which depend on how the trace was stored.

        A search keeps or drops a history at a threshold, and a fit amplifies each such choice.
        """
        if not self.noise > 0:
            return self
        step = 2.0 ** np.floor(np.log2(self.noise / _STEPS_PER_NOISE))  # no last digit moves it
        dff, ceiling = (
            self.rest + step * np.rint((values - self.rest) / step)
            for values in (self.dff, self.ceiling)
        )
        return self._replace(dff=dff, ceiling=float(ceiling))


class Parameters(NamedTuple):
    """One neuron's model. :class:`skspike.Indicator` documents each field and its unit."""

    amplitude: float
    decay_time: float
    rise_time: float
    noise: float
    drift: float
    spike_rate: float
    saturation: float = 0.0
    quadratic: float = 0.0
    cubic: float = 0.0
    hill_exponent: float = 1.0
    calcium_noise: float = 0.0
    amplitude_jitter: float = 0.0
    shot_noise: float = 0.0
    burst_rate: float = 0.0
    burst_time: float = 0.15
    delay: float = 0.0
    tail_gain: float = 0.0
    tail_ratio: float = 1.0
    self_excitation: float = 0.0


class Belief(NamedTuple):
    """One neuron's calibrated model and its uncertainty, whatever method decodes it."""

    model: Parameters  # with the amplitude corrected
    best_fit: Parameters  # to the fluorescence alone
    # The widths of the count's 90% interval on each side, in natural logarithms.
    below: float
    above: float
    gain_over_noise: float  # in log-likelihood, against noise and drift without spikes
    is_clean: bool = False  # it follows the textbook model, so its best fit needs no correction
    is_faint: bool = False  # its spikes are far smaller than the indicator's usual ones
    is_regular: bool = False  # it fires in a rhythm, and no fit from the prior finds its spikes
    is_unlike_indicator: bool = False  # so that a broad prior was used instead
    # The resting rate follows this model's counts, and is unchanged where they are at `usual_rate`.
    pilot: Parameters | None = None
    usual_rate: float | None = None  # Hz; None holds the resting rate steady
    highest_rate: float = 0.0  # in Hz, at which recorded neurons with such traces can fire


class Calibration(NamedTuple):
    """What `fit` learns about one neuron."""

    parameters: Parameters
    state: Any = None  # whatever else the method needs in order to decode; must pickle
    warnings: tuple[str, ...] = ()
    belief: Belief | None = None  # if the method needed it; otherwise it is formed to judge trust


class Decoding(NamedTuple):
    """What a method infers from a `Trace`, before the indicator's delay is removed.

    The arrays are (n_frames,). Those that the caller did not ask for may be None.
    """

    counts: NDArray[Any] | None = None
    expected_counts: FloatArray | None = None
    probability: FloatArray | None = None
    calcium: FloatArray | None = None
    baseline: FloatArray | None = None  # ΔF/F
    denoised: FloatArray | None = None  # ΔF/F, including the baseline
    log_likelihood: float = math.nan  # of the whole trace, as ΔF/F
    # (counts.sum(),) each spike's place in its frame, in (0, 1]. None spreads them evenly.
    phases: FloatArray | None = None
    extras: dict[str, NDArray[Any]] | None = None  # each (n_frames, ...)


def spike_snr(model: Parameters, interval: float) -> float:
    """Return the signal-to-noise ratio of one whole transient."""
    return model.amplitude / model.noise * math.sqrt(model.decay_time / (2 * interval))


def visibility(model: Parameters, interval: float) -> float:
    """Return the signal-to-noise ratio of one transient, over that at which it is plain to see."""
    return spike_snr(model, interval) / _PLAIN_SNR
