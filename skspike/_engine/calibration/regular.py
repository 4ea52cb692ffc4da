"""Fit a cell that fires regularly and never rests, which the ordinary fit takes for noise."""

import math
from typing import NamedTuple

import numpy as np

from skspike._engine.calibration.likelihood import Likelihood
from skspike._engine.calibration.regimes import FAINT
from skspike._engine.method import Prior
from skspike._engine.shape import changes, find_rhythm, is_lopsided
from skspike._model.fitting import from_logs
from skspike._model.parameters import Belief, Parameters
from skspike.indicators._trained import trained

_WORST_MISMATCH = math.log(2)  # between the numbers of spikes and of cycles
# Between spikes the trace falls, so its steps understate a spike and overstate the noise.
_STEP_OF_A_SPIKE = 0.75


class RegularFit(NamedTuple):
    """The model of a cell that fires about once in each cycle."""

    model: Parameters
    mismatch: float  # the logarithm of its number of spikes over that of cycles


def fit_regular(
    likelihood: Likelihood, belief: Belief, prior: Prior, baseline: float | None
) -> RegularFit | None:
    """Fit a spike to each cycle of a rhythm that `belief` misses, if the cycles look like spikes.

    Breathing and the pulse are rhythms too, but they rise as they fall.
    """
    trace = likelihood.excerpt
    if belief.gain_over_noise > trained()["plain_gain"] * likelihood.duration:
        return None  # the fit has found its spikes
    rhythm = find_rhythm(trace)
    if rhythm is None or not is_lopsided(trace, max(int(rhythm.period / 6), 1)):
        return None
    period = rhythm.period * trace.interval

    def mismatch(model: Parameters) -> float:
        count = likelihood.expected_counts(model).sum()
        return math.log((count + 1) / (likelihood.duration / period + 1))

    if mismatch(belief.model) > -_WORST_MISMATCH:
        return None
    # Without a pause the decay cannot be learned: a short one would fit each spike as two.
    fixed = {"decay_time": min(prior.indicator.decay_time, period), **prior.fixed}
    steady = Likelihood(trace, prior._replace(fixed=fixed), baseline)
    fall, usual, jump = np.quantile(changes(trace, 1), [0.16, 0.5, 1 - 0.5 / rhythm.period])
    start = steady.with_free(
        from_logs(steady.start, steady.free, steady.priors["clean"].mean),
        amplitude=(jump - usual) / _STEP_OF_A_SPIKE,
        noise=max((usual - fall) / math.sqrt(2) * _STEP_OF_A_SPIKE, steady.start.noise / 4),
        spike_rate=1 / period,
        drift=belief.model.drift,
    )
    model = steady.mode("clean", steady.maximise("clean", steady.expand_at(start)))
    error = mismatch(model)
    if abs(error) > _WORST_MISMATCH or model.amplitude < FAINT * prior.indicator.amplitude:
        return None
    return RegularFit(model, error)
