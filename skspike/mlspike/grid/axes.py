"""The states that one trial is decoded on, and the model between them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from skspike._model import FloatArray, Parameters, response, rise_fraction
from skspike.mlspike.grid.size import GridSize, check_memory

MAX_SPIKES = 3  # in one frame

_DEFAULT_SIZE = GridSize(100, 100)
_DEFAULT_SIZE_WITH_RISE = GridSize(50, 50)
_DEFAULT_SIGNALS = 30
_WIDEST_CALCIUM_STEP = 0.2  # spikes: beyond it, a default grid gets more nodes
_MOST_CALCIUM = 60.0  # spikes
_SMOOTHING = 0.3  # seconds
_LONGEST_BOUT = 10.0  # seconds in which a neuron that ever rests is taken to have done so
_DIMMEST = 0.1  # of the nominal resting fluorescence


class Grid(NamedTuple):
    """States are (calcium, signal, baseline). Without a rise time, signal has a single node."""

    model: Parameters
    interval: float
    calcium: FloatArray  # (n_calcium,) in spikes
    rising: FloatArray  # (n_signal,) the signal's own axis, as ΔF/F
    baseline: FloatArray  # (n_baseline,) evenly spaced ΔF/F

    @property
    def baseline_step(self) -> float:
        """The spacing of the baselines, or zero if there is only one."""
        return float(np.ptp(self.baseline[:2]))

    @property
    def baseline_variance(self) -> float:
        """The variance of one frame's drift, in squared steps of the grid. At most a half."""
        step = self.baseline_step
        return self.model.drift**2 * self.interval / step**2 if step else 0.0

    @property
    def gain(self) -> FloatArray:
        """What each baseline multiplies the signal by."""
        return gain(self.baseline)

    def signal(self) -> FloatArray:
        """Return the ΔF/F above the baseline at each node, (n_calcium, n_signal)."""
        if len(self.rising) == 1:
            return steady_signal(self.calcium, self.model)[:, None]
        return np.tile(self.rising, (len(self.calcium), 1))

    def noise_variance(self) -> FloatArray:
        """Return the variance of the measurement at each node, (n_calcium, n_signal)."""
        return self.model.noise**2 * (1 + self.model.shot_noise * self.signal())

    def spike_log_prior(self) -> FloatArray:
        """Return the Poisson log-probability of each count in a frame."""
        counts = np.arange(MAX_SPIKES + 1)
        log_weights = counts * math.log(self.model.spike_rate * self.interval)
        log_weights -= np.log([math.factorial(count) for count in counts])
        return log_weights - np.logaddexp.reduce(log_weights)

    def successors(self) -> tuple[FloatArray, FloatArray]:
        """Return the calcium and the signal that follow each node, for each count.

        They are (n_calcium, n_counts) and (n_calcium, n_counts, n_signal).
        """
        decay = math.exp(-self.interval / self.model.decay_time)
        calcium = decay * self.calcium[:, None] + np.arange(MAX_SPIKES + 1)
        share = [rise_fraction(level, self.model, self.interval) for level in calcium.flat]
        gap = steady_signal(calcium, self.model)[..., None] - self.rising
        return calcium, self.rising + np.reshape(share, (*calcium.shape, 1)) * gap


def gain(baseline: FloatArray) -> FloatArray:
    """Return the resting fluorescence, which scales the transients, relative to ΔF/F = 0."""
    return np.maximum(1 + baseline, _DIMMEST)


def steady_signal(calcium: FloatArray, model: Parameters) -> FloatArray:
    """Return the ΔF/F that each calcium level settles at."""
    responses = [response(level, model) for level in calcium.flat]
    return model.amplitude * np.reshape(responses, calcium.shape)


def build_grid(
    dff: FloatArray, model: Parameters, interval: float, size: GridSize | None, known: float | None
) -> Grid:
    """Fit the axes around one trial. `known` is its baseline, if it is."""
    has_rise = model.rise_time > 0
    lowest, highest = (known, known) if known is not None else baseline_range(dff, model, interval)
    top = _highest_calcium(dff, model, (lowest + highest) / 2 if model.drift else lowest)
    if size is None:
        size = _DEFAULT_SIZE_WITH_RISE if has_rise else _DEFAULT_SIZE
        size = size._replace(calcium=max(size.calcium, math.ceil(top / _WIDEST_CALCIUM_STEP)))
    if size.signal and not has_rise:
        raise ValueError(
            "The third number of grid_size is for the rise, but the grid has no such axis here. "
            "Give rise_time, or only two numbers."
        )
    n_signal = (size.signal or _DEFAULT_SIGNALS) if has_rise else 1
    check_memory(size.calcium, n_signal, size.baseline if known is None else 1, len(dff))

    calcium = np.linspace(0, top, size.calcium)
    # Denser near rest, where single spikes must be told from noise.
    rising = steady_signal(calcium[-1:], model) * np.linspace(0, 1, n_signal) ** 1.5
    baseline = baseline_axis(lowest, highest, size.baseline, model.drift * math.sqrt(interval))
    return Grid(model, interval, calcium, rising, baseline)


def baseline_axis(lowest: float, highest: float, n_nodes: int, drift_step: float) -> FloatArray:
    """Space baselines widely enough that a frame's drift only reaches the neighbouring ones."""
    if lowest == highest:
        return np.array([lowest], dtype=float)
    spacing = max((highest - lowest) / (n_nodes - 1), math.sqrt(2) * drift_step)
    n_nodes = max(round((highest - lowest) / spacing) + 1, 3)
    return (lowest + highest) / 2 + spacing * (np.arange(n_nodes) - (n_nodes - 1) / 2)


def baseline_range(dff: FloatArray, model: Parameters, interval: float) -> tuple[float, float]:
    """Bound the baseline, which lies under the trace, and far under if the neuron never rests."""
    observed = dff[~np.isnan(dff)]
    if observed.size == 0:
        return 0.0, 0.0
    width = min(max(round(_SMOOTHING / interval), 1), len(observed))
    smooth = uniform_filter1d(observed, width)
    floor = float(smooth.min())
    margin = 3 * model.noise / math.sqrt(width)
    # Resting frames crowd near the floor. In ceaseless firing, the floor is a rare excursion.
    depth = max(5 * (float(np.quantile(smooth, 0.25)) - floor), 2 * model.amplitude)
    lowest = floor - min(depth, 0.7 * max(1 + floor, 1)) - margin
    if model.drift == 0:
        return lowest, min(floor + 2 * margin, float(observed.mean()) + margin)
    floors = minimum_filter1d(smooth, max(round(_LONGEST_BOUT / interval), 1))
    return lowest, float(floors.max()) + 2 * margin + 2 * model.drift * math.sqrt(_LONGEST_BOUT)


def _highest_calcium(dff: FloatArray, model: Parameters, baseline: float) -> float:
    """Return a calcium level that covers the trial's peak, or where the response levels off."""
    peak = np.fmax.reduce(dff, initial=baseline) - baseline
    levels = np.arange(1.0, _MOST_CALCIUM)
    signals = steady_signal(levels, model)
    needed = min(peak / gain(np.array(baseline)), signals[-1])
    return float(1.1 * levels[np.argmax(signals >= needed)] + MAX_SPIKES)
