"""One frame of the model, for one spike history."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from skspike._model import FloatArray

# Inlined by LLVM, so that the loops that call these can be vectorised.
inline = njit(error_model="numpy", forceinline=True)

TAIL_SQUARINGS = 4  # Student noise with 2**(4 + 1) - 1 = 31 degrees of freedom needs no exp or log
FREEDOM = 2.0 ** (TAIL_SQUARINGS + 1) - 1
LOG_DENSITY_SCALE = (
    math.lgamma((FREEDOM + 1) / 2) - math.lgamma(FREEDOM / 2) - math.log(FREEDOM * math.pi) / 2
)


class Constants(NamedTuple):
    """A neuron's parameters, converted to one frame."""

    decay: float
    rise: float
    amplitude: float
    linear: float
    quadratic: float
    cubic: float
    peak_calcium: float
    saturation: float
    noise_variance: float
    shot_variance: float
    drift_variance: float
    calcium_variance: float
    jitter_variance: float
    signal_variance: float
    phase_variance: float
    resting_odds: float
    burst_odds: float
    burst_decay: float
    further_odds: float
    calcium_odds: float
    excess_decay: float
    slow: float
    drift_signal: float
    robust: float
    gain: float
    start_variance: float
    revert: float
    hill_exponent: float
    rise_speed: float


class State(NamedTuple):
    """What one spike history implies. Baseline and transient are jointly Gaussian."""

    calcium: float
    signal: float  # the ΔF/F that the spikes alone predict
    excitation: float  # 1 after a spike, decaying to 0
    baseline: float
    transient: float  # the signal plus calcium noise
    baseline_variance: float
    covariance: float
    transient_variance: float


N_MOMENTS = len(State._fields) + 1
KNOBS = dict(signal_jitter=1.0, phase=0.3, further=1.0, self_rate=1e-9, excess_time=1.0, slow=1e-9, drift_signal=1e-9, robust=0.0, gain=0.0, start=0.5, revert_time=1e9)


def frame_constants(model: Any, interval: float) -> Constants:
    """Convert parameters to one frame. Each field of `model` may be an array of candidates."""
    K = lambda n: getattr(model, n, KNOBS[n])
    linear = 1 - model.quadratic - model.cubic
    with np.errstate(divide="ignore", invalid="ignore"):
        rise_speed = np.divide(interval, model.rise_time)
        root = np.sqrt(np.maximum(model.quadratic**2 - 3 * model.cubic * linear, 0))
        peak = np.where(model.cubic < 0, np.divide(model.quadratic + root, -3 * model.cubic), 1e6)
        peak = np.where((model.cubic == 0) & (model.quadratic < 0), np.divide(linear, -2 * model.quadratic), peak)
    rise = -np.expm1(-rise_speed)
    burst_decay = np.exp(-interval / model.burst_time)
    burst_odds = model.burst_rate * model.burst_time * (1 - burst_decay)
    return Constants(
        decay=np.exp(-interval / model.decay_time),
        rise=rise,
        amplitude=model.amplitude * (1 + model.saturation),
        linear=linear,
        quadratic=model.quadratic,
        cubic=model.cubic,
        peak_calcium=peak[()],
        saturation=model.saturation,
        noise_variance=model.noise**2,
        shot_variance=model.noise**2 * model.shot_noise,
        drift_variance=model.drift**2 * interval,
        calcium_variance=model.calcium_noise**2 * interval,
        jitter_variance=model.amplitude_jitter**2,
        signal_variance=(K("signal_jitter") * model.amplitude_jitter) ** 2 * interval / (2 * model.decay_time),
        phase_variance=(K("phase") * rise) ** 2,
        resting_odds=model.spike_rate * interval,
        burst_odds=burst_odds,
        burst_decay=burst_decay,
        further_odds=burst_odds * K("further"),
        calcium_odds=K("self_rate") * interval / model.decay_time,
        excess_decay=np.exp(-interval / (model.decay_time * K("excess_time"))),
        slow=K("slow") * interval,
        drift_signal=K("drift_signal") ** 2 * interval,
        robust=K("robust"),
        gain=K("gain"),
        start_variance=(K("start") * model.amplitude) ** 2 + model.noise**2,
        revert=np.exp(-interval / K("revert_time")),
        hill_exponent=model.hill_exponent,
        rise_speed=rise_speed,
    )


@inline
def trial_start(frame: Constants) -> State:
    """Return the state before a trial's first frame: at rest, near the measured resting level."""
    return State(0.0, 0.0, 0.0, 0.0, 0.0, frame.start_variance, 0.0, 0.1 * frame.amplitude**2)


@inline
def steady_signal(calcium: float, frame: Constants, hill: bool) -> float:
    """Return the ΔF/F that the signal tends to at a calcium level."""
    if hill:
        bound = calcium**frame.hill_exponent
    else:
        held = min(calcium, frame.peak_calcium)
        bound = held * (frame.linear + held * (frame.quadratic + held * frame.cubic))
    return frame.amplitude * bound / (1.0 + frame.saturation * bound)


@inline
def predict(
    state: State, spikes: float, frame: Constants, first: bool, hill: bool
) -> tuple[State, float]:
    """Advance a state by one frame with `spikes` in it. Also return that frame's noise variance.

    In a trial's `first` frame, `spikes` stands for the calcium left from before the trial.
    """
    decayed = frame.decay * state.calcium
    calcium = decayed + spikes
    steady = steady_signal(calcium, frame, hill)
    jump = steady - steady_signal(decayed, frame, hill) if spikes > 0 else 0.0
    rise = frame.rise
    if hill:
        speed = frame.rise_speed * (1.0 + frame.saturation * calcium**frame.hill_exponent)
        rise = -math.expm1(-speed)
    signal = steady if first else state.signal + rise * (steady - state.signal)
    calcium_noise = (
        frame.calcium_variance
        + frame.jitter_variance * jump * jump * (1.0 / max(spikes, 1.0))
        + frame.signal_variance * signal * signal
    )
    ahead = State(
        calcium,
        signal,
        1.0 if spikes > 0 else frame.burst_decay * state.excitation,
        frame.revert * state.baseline + frame.slow * signal,
        signal + frame.excess_decay * (state.transient - state.signal),
        frame.revert**2 * state.baseline_variance + frame.drift_variance + frame.drift_signal * signal * signal,
        frame.revert * frame.excess_decay * state.covariance,
        frame.excess_decay**2 * state.transient_variance + calcium_noise,
    )
    noise = frame.noise_variance + frame.shot_variance * signal + frame.phase_variance * jump * jump
    return ahead, noise


@inline
def observe(ahead: State, noise: float, dff: float, frame: Constants) -> tuple[State, float]:
    """Correct a predicted state by a frame's ΔF/F. Also return that value's unscaled density."""
    lever = 1.0 + frame.gain * ahead.signal
    with_baseline = lever * ahead.baseline_variance + ahead.covariance
    with_transient = lever * ahead.covariance + ahead.transient_variance
    precision = 1.0 / (lever * with_baseline + with_transient + noise)
    surprise = dff - lever * ahead.baseline - ahead.transient
    tail = 1.0 / (1.0 + surprise * surprise * precision * (1.0 / FREEDOM))
    density = tail
    for _ in range(TAIL_SQUARINGS):
        density *= density
    trust = precision * (1.0 - frame.robust * (1.0 - tail))
    corrected = State(
        ahead.calcium,
        ahead.signal,
        ahead.excitation,
        ahead.baseline + with_baseline * trust * surprise,
        ahead.transient + with_transient * trust * surprise,
        ahead.baseline_variance - with_baseline * with_baseline * trust,
        ahead.covariance - with_baseline * with_transient * trust,
        ahead.transient_variance - with_transient * with_transient * trust,
    )
    # The floor keeps one history alive through an outlier that none can explain.
    return corrected, density * math.sqrt(precision) + 1e-100


@inline
def stop_probability(state: State, spikes: float, frame: Constants, first: bool) -> float:
    """Return the probability that a frame with at least `spikes` spikes has no more."""
    rate = frame.resting_odds + frame.calcium_odds * state.calcium
    if spikes > 0:
        odds = 1.5 if first else rate * (1.0 / (spikes + 1.0)) + frame.further_odds
    else:
        odds = 0.5 if first else rate + frame.burst_odds * state.excitation
    return 1.0 / (1.0 + odds * (1.0 + 0.5 * odds))


@inline
def load(moments: FloatArray, at: int, stride: int) -> tuple[float, State]:
    """Read a weight and a state that `settle` left in a flat array."""
    return moments[at], State(
        moments[at + stride],
        moments[at + 2 * stride],
        moments[at + 3 * stride],
        moments[at + 4 * stride],
        moments[at + 5 * stride],
        moments[at + 6 * stride],
        moments[at + 7 * stride],
        moments[at + 8 * stride],
    )


@inline
def store(moments: FloatArray, at: int, stride: int, weight: float, state: State) -> None:
    """Write a weight and a state to a flat array."""
    moments[at] = weight
    moments[at + stride] = state.calcium
    moments[at + 2 * stride] = state.signal
    moments[at + 3 * stride] = state.excitation
    moments[at + 4 * stride] = state.baseline
    moments[at + 5 * stride] = state.transient
    moments[at + 6 * stride] = state.baseline_variance
    moments[at + 7 * stride] = state.covariance
    moments[at + 8 * stride] = state.transient_variance


@inline
def merge(one: State, other: State, share: float) -> State:
    """Match the moments of a mixture in which `other` has this share of the weight."""
    baseline_gap = other.baseline - one.baseline
    transient_gap = other.transient - one.transient
    rest = 1.0 - share
    return State(
        rest * one.calcium + share * other.calcium,
        rest * one.signal + share * other.signal,
        rest * one.excitation + share * other.excitation,
        one.baseline + share * baseline_gap,
        one.transient + share * transient_gap,
        rest * one.baseline_variance + share * (other.baseline_variance + rest * baseline_gap**2),
        rest * one.covariance + share * (other.covariance + rest * baseline_gap * transient_gap),
        rest * one.transient_variance
        + share * (other.transient_variance + rest * transient_gap**2),
    )
