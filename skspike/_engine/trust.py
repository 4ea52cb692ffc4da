"""How far to trust a neuron's spikes, judged without recorded ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.special import expit

from skspike._core.arrays import FloatArray
from skspike._core.doubts import Doubt
from skspike._engine.calibration.belief import NINETY_PERCENT
from skspike._engine.diagnosis import SLOW
from skspike._engine.method import Prior
from skspike._engine.rounding import ambiguity, event_size, round_events
from skspike._engine.shape import changes, find_rhythm, is_lopsided, is_slow
from skspike._model.constants import hill_of, scalar_constants
from skspike._model.parameters import Belief, Parameters, Trace, visibility
from skspike._model.response import tabulate_response
from skspike.indicators._trained import trained

RATE_SMOOTHING = 0.2  # seconds: the Gaussian under which rate quality holds
# Seconds, over which a trace's rises and falls are compared with the fit's.
_FAST_CHANGE, _SLOW_CHANGE = 0.25, 4.0
_JUMP = 0.15  # seconds, in which a spike's transient rises
# What noise alone makes up: a few spikes, and a rate in Hz.
_FALSE_SPIKES, _FALSE_RATE = 2.0, 0.1
_MISSED = 5.0  # times that many, which a method cannot miss and still fit
_WANDER = 6.0  # times the variance of white noise's changes: twice that of its bends
_SMALL = 1.28  # standard deviations: one cell in ten has smaller spikes

_NO_SIGNAL = Doubt(
    "Noise explains the trace as well as its inferred spikes do. It is too noisy or too brief to "
    "tell whether the cell fires.",
    "no_signal",
    "none",
)
_RHYTHM = Doubt(
    "The trace ripples regularly. That may be the pulse, breathing, or steady firing that is too "
    "fast for the indicator to resolve.",
    "rhythm",
    "none",
)
_DROPS = Doubt(
    "The trace drops faster than it rises, as spikes never do. If calcium dims the indicator, "
    "turn the trace upright with inverted=True (--inverted). Otherwise look for an artefact.",
    "inverted",
    "none",
)
_MISFIT = Doubt(
    "The inferred spikes explain little of how the trace rises and falls. Look at the fit, and "
    "check the indicator, the frame rate and any parameters that you fixed.",
    "misfit",
    "none",
)


class Assessment(NamedTuple):
    """How far to trust one neuron, as in :class:`skspike.SpikeResult`."""

    quality: float
    trust: str
    count_interval: tuple[float, float]
    doubts: tuple[Doubt, ...] = ()
    rate_quality: float = 0.0


def assess(
    trace: Trace,
    expected: FloatArray,
    model: Parameters,
    belief: Belief,
    believed: FloatArray,
    prior: Prior,
) -> Assessment:
    """Judge a method's `expected` counts under its `model`.

    `believed` are the counts under the belief's own model. The further a method is from them,
    the less it is trusted.
    """
    limits, believed_count = trained()["trust"], float(believed.sum())
    if verdict := _without_firing(trace, expected, model, belief, believed_count, prior):
        return verdict
    has_missed_firing = expected.sum() <= _false_count(trace) < believed_count / _MISSED
    if has_missed_firing or unexplained_share(trace, expected, model) > limits["most_unexplained"]:
        return _distrust(_MISFIT)
    interval = count_interval(expected, belief, believed_count)
    features = quality_features(trace, expected, model, belief, believed_count)
    # In dense firing, spikes match by chance. One that cannot be seen is never trusted.
    quality = min(float(expit(features @ limits["weights"])), visibility(model, trace.interval))
    # However sure a method is of each spike, those beyond the smaller count cannot match.
    counts = float(expected.sum()) + 1, believed_count + 1
    quality = min(quality, 2 * min(counts) / sum(counts))
    trust = "spikes" if quality >= limits["least_quality"] else "rate"
    rate_quality = expit(rate_features(trace, believed, belief) @ limits["rate_weights"])
    if expected is not believed:
        rate_quality *= _agreement(trace, expected, believed)
    return Assessment(quality, trust, interval, (), float(rate_quality))


def _without_firing(
    trace: Trace,
    expected: FloatArray,
    model: Parameters,
    belief: Belief,
    believed_count: float,
    prior: Prior,
) -> Assessment | None:
    """Judge a trace that spikes do not explain, as silent or as something else. None if they do."""
    # The gain is that of the fitted trace, and this one may have fallen silent or woken since.
    has_fallen_silent = (
        believed_count <= _false_count(trace) and not round_events(expected, trace, model).any()
    )
    if belief.gain_over_noise >= trained()["trust"]["least_gain"] and not has_fallen_silent:
        return None
    if is_slow(trace):
        is_missed = unexplained_share(trace, expected, model, _SLOW_CHANGE) > 0.5
        return _distrust(SLOW) if is_missed else None
    rhythm = find_rhythm(trace)
    if rhythm and rhythm.depth > trained()["plain_rhythm"]:
        is_counted = 2 * expected.sum() > np.isfinite(trace.dff).sum() / rhythm.period
        return None if is_counted and _has_jumps(trace) else _distrust(_RHYTHM)
    if _has_jumps(trace):
        return None
    if _has_jumps(trace._replace(dff=-trace.dff)):
        return _distrust(_DROPS)
    most = expected.sum() + hidden_count(trace, belief, prior)
    if max(expected.sum(), believed_count) > _false_count(trace) or math.isinf(most):
        return _distrust(_NO_SIGNAL)
    if _may_be_interneuron(trace, belief, most):
        return _distrust(_NO_SIGNAL)
    return Assessment(0.0, "silent", (0.0, float(most)))


def _may_be_interneuron(trace: Trace, belief: Belief, most: float) -> bool:
    """Whether a slow wander may be far more spikes than the `most` of the usual size."""
    highest = belief.highest_rate * len(trace.dff) * trace.interval
    if belief.gain_over_noise > 0 or highest < _MISSED * max(most, _false_count(trace)):
        return False
    width = max(round(_SLOW_CHANGE / trace.interval), 1)
    bends = changes(trace, width, order=2)  # which bleaching hardly has
    return bends.size > 0 and bends.var() > _WANDER * _noise_in_changes(trace, width)


def _has_jumps(trace: Trace) -> bool:
    return any(is_lopsided(trace, width) for width in {1, max(round(_JUMP / trace.interval), 1)})


def _false_count(trace: Trace) -> float:
    return _FALSE_SPIKES + _FALSE_RATE * len(trace.dff) * trace.interval


def _agreement(trace: Trace, expected: FloatArray, believed: FloatArray) -> float:
    """Return the correlation of two smoothed rates, or 0 if it is negative or undefined."""
    rates = gaussian_filter1d([expected, believed], RATE_SMOOTHING / trace.interval)
    first, second = (rate - rate.mean() for rate in rates[:, ~np.isnan(trace.dff)])
    return max(float(first @ second) / math.sqrt((first @ first) * (second @ second) + 1e-300), 0.0)


def _distrust(doubt: Doubt) -> Assessment:
    return Assessment(0.0, "none", (math.nan, math.nan), (doubt,))


def hidden_count(trace: Trace, belief: Belief, prior: Prior) -> float:
    """Return the most spikes that a silent trace could hide, if they were small for their kind.

    By Campbell's theorem, each adds the same to the variance of the trace's changes.
    """
    typical = prior.of_cell_type().indicator
    if belief.gain_over_noise > 0 or "amplitude" in prior.fixed:  # its own spikes' size is known
        amplitude = belief.model.amplitude * math.exp(-belief.above)
    else:
        amplitude = typical.amplitude * math.exp(-_SMALL * typical.amplitude_spread)
    decay_time = prior.fixed.get("decay_time", typical.decay_time)
    width = max(min(round(decay_time / trace.interval), len(trace.dff) // 4), 1)
    steps = changes(trace, width)
    if not steps.size:
        return math.inf
    of_noise = _noise_in_changes(trace, width)
    error = of_noise * math.sqrt(2 * width / len(steps))
    excess = max(float(steps.var()) - of_noise, 0.0) + NINETY_PERCENT * error
    transient = amplitude * np.exp(-np.arange(6 * width) * trace.interval / decay_time)
    step = np.repeat([1 / width, -1 / width], width)
    of_a_spike = np.sum(np.convolve(transient, step) ** 2) / len(trace.dff)
    return _FALSE_SPIKES + excess / float(of_a_spike)


def rate_features(trace: Trace, expected: FloatArray, belief: Belief) -> FloatArray:
    """Return a constant, and what tells how well the smoothed counts follow the true rate."""
    width, observed = RATE_SMOOTHING / trace.interval, ~np.isnan(trace.dff)
    # The true rate varies as the posterior mean does, and as the posterior does around that.
    of_mean = gaussian_filter1d(expected, width)[observed].var()
    fractions = expected[observed] % 1
    around_mean = np.mean(fractions * (1 - fractions)) / max(2 * math.sqrt(math.pi) * width, 1)
    return np.array(
        [
            1.0,
            math.log(np.clip(of_mean / (around_mean + 1e-300), 0.01, 100)),
            math.log((belief.below + belief.above) / 2),
            math.log(min(visibility(belief.model, trace.interval), 10)),
        ]
    )


def quality_features(
    trace: Trace, expected: FloatArray, model: Parameters, belief: Belief, believed_count: float
) -> FloatArray:
    """Return a constant, and what lowers the F1 score: each grows as a trace gets worse."""
    disagreement = math.log((expected.sum() + 1) / (believed_count + 1))
    size_doubt = math.hypot((belief.below + belief.above) / 2, NINETY_PERCENT * disagreement)
    return np.array(
        [
            1.0,
            ambiguity(expected, trace, model),
            math.log(size_doubt),
            math.log(max(event_size(expected, trace.interval), 1.0)),
        ]
    )


def count_interval(
    expected: FloatArray, belief: Belief, believed_count: float
) -> tuple[float, float]:
    """Join the doubt about a spike's size with that about each spike, in a 90% interval."""
    count = float(expected.sum())
    fractions = expected - np.floor(expected)
    scatter = NINETY_PERCENT * math.sqrt(fractions @ (1 - fractions)) / (count + 1)
    low = (believed_count + 1) * math.exp(-math.hypot(belief.below, scatter)) - 1
    high = (believed_count + 1) * math.exp(math.hypot(belief.above, scatter)) - 1
    return max(min(low, count), 0.0), max(high, count)


def unexplained_share(
    trace: Trace, expected: FloatArray, model: Parameters, seconds: float = _FAST_CHANGE
) -> float:
    """Return the share of the trace's rises and falls, beyond its noise, that the spikes miss."""
    frame = scalar_constants(model, trace.interval)
    calcium = lfilter([1.0], [1.0, -frame.decay], expected)
    steady = tabulate_response(calcium, frame, hill_of(model))[0]
    signal = lfilter([frame.rise], [1.0, frame.rise - 1.0], steady)

    width = max(round(seconds / trace.interval), 1)
    steps, missed = changes(trace, width), changes(trace._replace(dff=trace.dff - signal), width)
    if not steps.size:
        return 0.0
    of_noise = _noise_in_changes(trace, width)
    # Over the whole variance, so that a trace of little but noise has little left to explain.
    return float((missed.var() - of_noise) / (steps.var() + 1e-300))


def _noise_in_changes(trace: Trace, width: int) -> float:
    """Return the variance that white noise gives the `changes` between means of `width` frames."""
    return float(2 * trace.noise**2 * trace.noisiness.mean() / width)
