"""A simulated network whose coupling is known. It shares no code with the estimator of coupling."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.checks import check_count, check_positive
from skspike._core.compilation import kernel
from skspike._core.timeline import Timeline
from skspike._input.validation import per_neuron
from skspike.datasets._simulation import Simulation, generator, simulate
from skspike.indicators import Indicator

_STEP = 0.001  # seconds, at most
_REFRACTORY_TIME = 0.004  # seconds
_RUNAWAY_RATE = 100.0  # Hz, as a mean over the recording
_LINKED_SHARE = 0.1
_MOST_INPUTS = 8  # on average. With many more, excitation runs away.
_INHIBITORY_SHARE = 0.2
_TYPICAL_EXCITATION, _TYPICAL_INHIBITION = 0.5, -1.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulatedNetwork(Simulation):
    """A :class:`Simulation` of neurons that drive one another.

    Attributes
    ----------
    weights : ndarray, shape (n_neurons, n_neurons)
        ``weights[source, target]`` is the jump in the target's log rate at a spike of the source.
    """

    weights: FloatArray


def simulate_network(
    n_frames: int = 36_000,
    n_neurons: int | None = None,
    *,
    frame_rate: float = 60.0,
    weights: ArrayLike | None = None,
    time_constant: float = 0.015,
    spike_rate: ArrayLike = 5.0,
    drive: ArrayLike | None = None,
    indicator: str | Indicator | None = "GCaMP8m",
    noise: ArrayLike | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
) -> SimulatedNetwork:
    """Simulate the spikes and the fluorescence of coupled neurons.

    Spikes are drawn in steps of at most 1 ms, with a refractory time of 4 ms. Each one adds its
    weights to the other neurons' log rates, where they decay.

    Parameters
    ----------
    n_frames : int
    n_neurons : int, optional
        By default as many as `weights` has, or 25.
    frame_rate : float
        Frames per second.
    weights : array-like of shape (n_neurons, n_neurons), optional
        From each source, in rows, to each target. By default they are random: one pair in ten is
        linked, or fewer where a neuron would have over eight inputs, and the last fifth of the
        neurons inhibit. Sizes are log-normal, about 0.5 if they excite and -1.2 if they inhibit.
    time_constant : float
        Seconds in which a spike's effect falls by a factor of e.
    spike_rate : float or array-like of shape (n_neurons,)
        In Hz, without any input.
    drive : array-like of shape (n_frames,) or (n_frames, n_neurons), optional
        Added to the log rate in each frame, as by a stimulus.
    indicator, noise, random_state
        As in :func:`simulate`.

    Returns
    -------
    SimulatedNetwork

    Examples
    --------
    >>> network = simulate_network(600, 10, random_state=0)
    >>> network.dff.shape, network.weights.shape
    ((600, 10), (10, 10))
    """
    check_count("n_frames", n_frames, 1)
    interval = Timeline.build(n_frames, frame_rate, None).interval
    check_positive("time_constant", time_constant)
    rng = generator(random_state)
    matrix = _weights(weights, n_neurons, rng)
    n_neurons = len(matrix)
    resting = np.log(per_neuron("spike_rate", spike_rate, n_neurons))
    log_rates = resting + _drive(drive, n_frames, n_neurons)

    substeps = math.ceil(interval / _STEP)
    step = interval / substeps
    room = math.ceil(_RUNAWAY_RATE * n_neurons * max(n_frames * interval, 1.0))
    steps, neurons = _fire(log_rates, matrix, substeps, step, time_constant, room, rng)
    if len(steps) >= room:
        raise ValueError(
            f"The network fires at over {_RUNAWAY_RATE:g} Hz. Lower the excitatory weights, "
            "spike_rate or drive."
        )
    times = (steps + 0.5) * step - interval  # the first frame ends at time zero
    imaged = simulate(
        n_frames,
        n_neurons,
        frame_rate=frame_rate,
        indicator=indicator,
        noise=noise,
        spikes=[times[neurons == neuron] for neuron in range(n_neurons)],
        random_state=rng,
    )
    return SimulatedNetwork(**vars(imaged), weights=matrix)


def _weights(
    given: ArrayLike | None, n_neurons: int | None, rng: np.random.Generator
) -> FloatArray:
    if given is None:
        return _random_weights(25 if n_neurons is None else n_neurons, rng)
    weights = np.array(given, dtype=np.float64, ndmin=1)
    size = len(weights) if n_neurons is None else n_neurons
    if weights.shape != (size, size) or not np.isfinite(weights).all():
        raise ValueError(
            f"weights must be finite, with a row and a column for each of the {size} neurons, "
            f"and has shape {weights.shape}."
        )
    return weights


def _random_weights(n_neurons: int, rng: np.random.Generator) -> FloatArray:
    check_count("n_neurons", n_neurons, 1)
    shape = (n_neurons, n_neurons)
    linked = rng.random(shape) < min(_LINKED_SHARE, _MOST_INPUTS / n_neurons)
    np.fill_diagonal(linked, False)
    typical = np.full((n_neurons, 1), _TYPICAL_EXCITATION)
    typical[n_neurons - round(_INHIBITORY_SHARE * n_neurons) :] = _TYPICAL_INHIBITION
    sizes = np.minimum(rng.lognormal(0, 0.6, shape), 3)
    return np.where(linked, typical * sizes, 0.0)


def _drive(drive: ArrayLike | None, n_frames: int, n_neurons: int) -> FloatArray:
    values = np.zeros(n_frames) if drive is None else np.asarray(drive, dtype=np.float64)
    if values.shape not in ((n_frames,), (n_frames, n_neurons)) or not np.isfinite(values).all():
        raise ValueError(
            f"drive must be finite and shaped ({n_frames},) or ({n_frames}, {n_neurons}), and has "
            f"shape {values.shape}."
        )
    return values.reshape(n_frames, -1)


@kernel
def _fire(
    log_rates: FloatArray,
    weights: FloatArray,
    substeps: int,
    step: float,
    time_constant: float,
    room: int,
    rng: np.random.Generator,
) -> tuple[IntArray, IntArray]:
    """Return the step and the neuron of each spike, up to `room` of them."""
    n_frames, n_neurons = log_rates.shape
    steps, neurons = np.empty(room, dtype=np.int64), np.empty(room, dtype=np.int64)
    inputs, ready_at = np.zeros(n_neurons), np.zeros(n_neurons)
    decay = math.exp(-step / time_constant)
    n_spikes = 0
    for now in range(n_frames * substeps):
        n_before = n_spikes
        for neuron in range(n_neurons):
            rate = math.exp(log_rates[now // substeps, neuron] + inputs[neuron])
            # Cut off, because subnormal numbers are very slow.
            inputs[neuron] = inputs[neuron] * decay if abs(inputs[neuron]) > 1e-12 else 0.0
            if rng.random() < rate * step and now >= ready_at[neuron] and n_spikes < room:
                steps[n_spikes], neurons[n_spikes] = now, neuron
                ready_at[neuron] = now + _REFRACTORY_TIME / step
                n_spikes += 1
        for spike in range(n_before, n_spikes):
            for target in range(n_neurons):
                inputs[target] += weights[neurons[spike], target]
    return steps[:n_spikes], neurons[:n_spikes]
