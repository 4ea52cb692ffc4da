"""A neuron's trace and parameters, in the form that the filter's kernels take."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.compilation import inline, kernel
from skspike._model.lanes import load
from skspike._model.parameters import Parameters, Trace

LEAST_NOISE = 0.02  # of the amplitude; less is of no use, and strains single precision


class Centred(NamedTuple):
    """A trace less the level at which each trial starts."""

    dff: FloatArray  # (n_frames,)
    bounds: IntArray  # (n_trials + 1,)
    interval: float
    rest: FloatArray  # (n_trials,) what was subtracted
    rest_is_known: bool  # or else it is a low quantile, which the filter goes on to correct
    rest_variance: FloatArray  # (n_trials,) extra doubt, if the trial later goes lower or higher
    noisiness: FloatArray  # (n_frames,) the noise variance there, over the whole trace's
    busyness: FloatArray  # (n_frames,) the resting rate there, over the model's
    ceiling: FloatArray  # (n_trials,) the trace's, less what was subtracted


def centre(trace: Trace, baseline: float | None = None) -> Centred:
    """Subtract the known `baseline`, or else a first estimate of it."""
    n_trials = len(trace.bounds) - 1
    rest, doubt = np.full(n_trials, baseline or 0.0), np.zeros(n_trials)
    if baseline is None:
        rest, doubt = trace.opening_rests
    # Far beyond any real ΔF/F, the kernels' squares would overflow.
    dff = np.clip(trace.dff - np.repeat(rest, np.diff(trace.bounds)), -1e8, 1e8)
    is_known, ceiling = baseline is not None, trace.ceiling - rest
    steady = np.ones(len(dff))
    return Centred(
        dff, trace.bounds, trace.interval, rest, is_known, doubt, trace.noisiness, steady, ceiling
    )


def select(trace: Trace, kept: NDArray[np.bool_]) -> Trace:
    """Keep some frames. Each stretch becomes a trial, since the calcium before it is unknown."""
    opens = kept & ~np.append(False, kept[:-1])
    opens[trace.bounds[:-1]] = True
    bounds = np.append(np.flatnonzero(opens[kept]), kept.sum())
    spikes = None if trace.spikes is None else trace.spikes[kept]
    return Trace(trace.dff[kept], bounds, trace.interval, spikes, ceiling=trace.ceiling)


class Constants(NamedTuple):
    """A neuron's parameters, converted to one frame."""

    decay: float  # the share of calcium that a frame leaves, as for the other decays
    rise: float  # the share of the way to the response that a frame covers
    rise_speed: float  # rise times per frame
    amplitude: float  # before saturation
    linear: float
    quadratic: float
    cubic: float
    peak_calcium: float  # where the polynomial would start to fall
    saturation: float
    tail_gain: float
    tail_decay: float
    noise_variance: float
    shot_variance: float  # per unit of signal
    drift_variance: float
    calcium_variance: float
    jitter_variance: float  # per squared jump
    timing_variance: float  # per squared first step, for the unknown place in the frame
    signal_variance: float  # per squared signal
    resting_spikes: float  # expected in a frame
    burst_spikes: float  # added just after a spike
    burst_decay: float
    excited_spikes: float  # added per unit of calcium
    start_calcium: float  # expected at the start of a trial
    start_baseline: float
    start_variance: float


N_CONSTANTS = len(Constants._fields)


@inline
def frame_constants(
    model: Parameters,
    interval: float,
    least_noise: float,
    timing_error: float,
    rest_is_known: bool = False,
) -> Constants:
    """Convert parameters to a frame of `interval` seconds.

    `least_noise` is in amplitudes. `timing_error` is the relative error of a spike's first step.
    """
    # Past its peak a polynomial would fall and turn negative, so the response is held there.
    linear = 1 - model.quadratic - model.cubic
    first_slope = max(linear, 1e-6)
    root = math.sqrt(max(model.quadratic**2 - 3 * model.cubic * first_slope, 0.0))
    has_peak = (model.cubic < 0) | ((model.quadratic < 0) & (root > 0))
    peak = first_slope / max(root - model.quadratic, 1e-12)
    rise_speed = interval / max(model.rise_time, 1e-9)
    burst_decay = math.exp(-interval / model.burst_time)

    # A cell that never stops firing has its baseline this far below the trace's low quantile.
    mean_calcium = model.spike_rate * model.decay_time
    floor = model.amplitude * max(mean_calcium - 1.28 * math.sqrt(mean_calcium / 2), 0.0)
    doubt = 0.0 if rest_is_known else 1.0
    return Constants(
        decay=math.exp(-interval / model.decay_time),
        rise=-math.expm1(-rise_speed),
        rise_speed=rise_speed,
        amplitude=model.amplitude * (1 + model.saturation),
        linear=linear,
        quadratic=model.quadratic,
        cubic=model.cubic,
        peak_calcium=has_peak * peak + (1 - has_peak) * 1e6,
        saturation=model.saturation,
        tail_gain=model.tail_gain * interval,
        tail_decay=math.exp(-interval / (model.decay_time * model.tail_ratio)),
        noise_variance=max(model.noise, least_noise * model.amplitude) ** 2,
        shot_variance=model.noise**2 * model.shot_noise,
        drift_variance=model.drift**2 * interval,
        calcium_variance=model.calcium_noise**2 * interval,
        jitter_variance=model.amplitude_jitter**2,
        timing_variance=timing_error**2,
        signal_variance=model.amplitude_jitter**2 * interval / (2 * model.decay_time),
        resting_spikes=model.spike_rate * interval,
        burst_spikes=model.burst_rate * model.burst_time * (1 - burst_decay),
        burst_decay=burst_decay,
        excited_spikes=model.self_excitation * interval / model.decay_time,
        start_calcium=0.7 + mean_calcium,
        start_baseline=-doubt * floor,
        start_variance=doubt * (model.noise**2 + (model.amplitude**2 + floor**2) / 4),
    )


def scalar_constants(
    model: Parameters,
    interval: float,
    *,
    rest_is_known: bool = False,
    least_noise: float = LEAST_NOISE,
) -> Constants:
    """Return `frame_constants` as plain floats."""
    column, row = np.empty((N_CONSTANTS, 1)), np.array([model], np.float64)
    _fill_columns(column, row, float(interval), rest_is_known, least_noise)
    return Constants(*column[:, 0].tolist())


def fill_constants(table: NDArray[np.floating], models: FloatArray, trace: Centred) -> None:
    """Write `frame_constants` to a table of lanes, from one row of `Parameters` or one for each."""
    columns = table.reshape(N_CONSTANTS, -1)
    _fill_columns(columns, models, trace.interval, trace.rest_is_known, LEAST_NOISE)


@kernel(allocates=False)
def _fill_columns(
    columns: NDArray[np.floating],
    models: FloatArray,
    interval: float,
    rest_is_known: bool,
    least_noise: float,
) -> None:
    for lane in range(columns.shape[1]):
        model = load(Parameters, models, lane % len(models))
        frame = frame_constants(model, interval, least_noise, model.amplitude_jitter, rest_is_known)
        for field in range(N_CONSTANTS):
            columns[field, lane] = frame[field]


def hill_of(model: Parameters) -> float | None:
    """Return the Hill exponent, or None for a polynomial, which compiles to a faster kernel."""
    return None if model.hill_exponent == 1 else float(model.hill_exponent)
