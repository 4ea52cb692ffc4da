"""Traces whose spikes are known, each with its blind fit: real ones, spoiled ones and simulations.

An example's prior is off centre, as it would be for a new preparation.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from _conditions import CONDITIONS, Condition, degrade, generator_for, spikes_during
from scipy.signal import lfilter

from skspike import Indicator
from skspike._engine.calibration.features import OrdinaryFit, fit_ordinary
from skspike._engine.calibration.likelihood import MOST_FRAMES, Likelihood
from skspike._engine.method import Prior
from skspike._model.binning import bin_starts, bin_trace, calibration_width
from skspike._model.parameters import Trace
from skspike.datasets import simulate
from skspike.indicators._cell_types import typical_neuron
from skspike.indicators._trained import trained
from training.priors import AMPLITUDE, trace_of

COPIES_OF_A_LONE_NEURON = 60  # those of larger data sets get fewer each, so that no set dominates
QUIET_COPIES = 10
_PIECE, _FEWEST_PIECES = 10.0, 4  # seconds, and how many make a quiet example
N_SIMULATED = {"clean": 1200, "variable": 500, "faint": 220, "noise": 500}
N_KNOWN_AMPLITUDE = 130  # real examples, and three times as many simulated ones
_SIMULATED_GROUPS = 4  # of each kind, so that some trees see none of a given simulation
# How far a new preparation, and an indicator known from papers, are off, in natural logarithms.
_USUAL_ERROR, _LARGE_ERROR = 0.25, 0.55
_FRAME_RATES = (2.0, 5.0, 10.0, 15.0, 30.0, 30.0, 30.0, 60.0, 100.0)


class Example(NamedTuple):
    kind: str  # "real", or a key of N_SIMULATED
    group: str  # the data set
    cell_type: str
    is_spoiled: bool
    counts: np.ndarray  # recorded, for each frame of the likelihood's excerpt
    prior: Prior
    likelihood: Likelihood
    ordinary: OrdinaryFit


def real_examples(fits, effort):
    """Return each neuron as recorded, and excerpts of it under other conditions."""
    sizes = Counter(fit.neuron.dataset for fit in fits)
    examples = []
    for fit in fits:
        neuron, rng = fit.neuron, generator_for(fit.neuron.name)
        n_copies = round(effort * COPIES_OF_A_LONE_NEURON / sizes[neuron.dataset] ** 0.6)
        for copy in range(max(n_copies, 1)):
            part = (
                _spoil(neuron, rng)
                if copy
                else _excerpt(neuron, rng, rng.uniform(0.15, 0.65) * MOST_FRAMES)
            )
            trace = trace_of(part, fit.offset)
            indicator = (
                _misleading(neuron.indicator, rng) if copy else named_indicator(neuron.indicator)
            )
            examples.append(
                _example("real", neuron.dataset, neuron.cell_type, copy > 0, trace, indicator)
            )
    return examples


def quiet_examples(fits, effort):
    """Return the quietest parts of each neuron, many without a spike.

    Their neuropil looks like faint firing, and would be taken for it if training never saw them.
    """
    sizes = Counter(fit.neuron.dataset for fit in fits)
    examples = []
    for fit in fits:
        neuron, rng = fit.neuron, generator_for(f"quiet {fit.neuron.name}")
        for _ in range(round(effort * QUIET_COPIES / sizes[neuron.dataset] ** 0.6)):
            if (quiet := _quietest(neuron, rng.uniform(0.1, 0.6))) is None:
                continue
            trace = trace_of(_spoil(quiet, rng), fit.offset)
            indicator = _misleading(neuron.indicator, rng)
            examples.append(
                _example("real", neuron.dataset, neuron.cell_type, True, trace, indicator)
            )
    return examples


def _quietest(neuron, share):
    """Keep the `share` of a neuron's pieces with the fewest spikes, or None if that is too few."""
    pieces = np.arange(len(neuron.times)) // round(_PIECE * neuron.frame_rate)
    frames = np.searchsorted(neuron.times, neuron.spike_times).clip(max=len(pieces) - 1)
    counts = np.bincount(pieces[frames], minlength=pieces[-1] + 1)
    chosen = np.argsort(counts, kind="stable")[: round(share * len(counts))]
    if len(chosen) < _FEWEST_PIECES:
        return None
    kept = np.isin(pieces, chosen)
    spike_times = neuron.spike_times[kept[frames]]
    return replace(neuron, X=neuron.X[kept], times=neuron.times[kept], spike_times=spike_times)


def simulated_examples(effort):
    """Return simulated cells, clean, variable and faint, and empty ROIs."""
    fitted, examples = fitted_indicators(), []
    for kind, number in N_SIMULATED.items():
        for i in range(max(round(effort * number), 2 * _SIMULATED_GROUPS)):
            rng = generator_for(f"{kind} {i}")
            name, frame_rate = str(rng.choice(fitted)), float(rng.choice(_FRAME_RATES))
            n_frames = int(log_uniform(rng, 600, 5000))
            if kind == "noise":
                trace, indicator = _noise(n_frames, frame_rate, rng), _misleading(name, rng)
            elif kind == "faint":
                trace = _faint_cell(name, n_frames, frame_rate, rng)
                # Only a prior that is nearly right can tell such a cell from a noisy usual one.
                indicator = _off_centre(Indicator.named(name), _USUAL_ERROR, rng)
            else:
                trace, indicator = _cell(name, n_frames, frame_rate, kind == "variable", rng)
            group = f"{kind} {i % _SIMULATED_GROUPS}"
            cell_type = "interneuron" if kind == "faint" else "excitatory"
            examples.append(_example(kind, group, cell_type, False, trace, indicator))
    return examples


def known_amplitude_examples(fits, effort):
    """Return short traces, real and simulated, each fitted with its true amplitude fixed."""
    examples = []
    n_examples = max(round(effort * N_KNOWN_AMPLITUDE), 8)
    for i in np.linspace(0, len(fits) - 1, n_examples).astype(int):
        neuron, rng = fits[i].neuron, generator_for(f"known {len(examples)}")
        part = _spoil(_excerpt(neuron, rng, 4000), rng)
        fixed = {"amplitude": float(np.exp(fits[i].logs[AMPLITUDE]))}
        trace, indicator = trace_of(part, fits[i].offset), named_indicator(neuron.indicator)
        examples.append(
            _example("real", neuron.dataset, neuron.cell_type, True, trace, indicator, fixed)
        )
    for i in range(3 * n_examples):
        rng, kind = generator_for(f"known simulated {i}"), "clean" if i % 3 else "variable"
        trace, indicator = _steadily_firing_cell(kind == "variable", rng)
        fixed = {"amplitude": indicator.amplitude}
        if i % 2:
            fixed["decay_time"] = indicator.decay_time
        examples.append(_example(kind, kind, "excitatory", False, trace, indicator, fixed))
    return examples


def _example(kind, group, cell_type, is_spoiled, trace, indicator, fixed=None):
    prior = Prior(indicator, fixed or {})
    width = calibration_width(prior.start(trace.noise), trace)
    counts = np.add.reduceat(trace.spikes, bin_starts(trace, width))
    likelihood = Likelihood(bin_trace(trace._replace(spikes=None), width), prior)
    return Example(
        kind, group, cell_type, is_spoiled, counts, prior, likelihood, fit_ordinary(likelihood)
    )


def fitted_indicators():
    return [name for name in Indicator.names() if Indicator.named(name).fitted]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _excerpt(neuron, rng, n_frames):
    n_frames = min(int(n_frames), len(neuron.times))
    start = rng.integers(len(neuron.times) - n_frames + 1)
    times, X = neuron.times[start : start + n_frames], neuron.X[start : start + n_frames]
    return replace(neuron, X=X, times=times, spike_times=spikes_during(neuron, times))


def _spoil(neuron, rng):
    """Return an excerpt as it is, under one of the named conditions, or under one between them."""
    between = Condition(log_uniform(rng, 1, 60), log_uniform(rng, 0.7, 8), 0)
    choices = [None, None, between, between, between, *CONDITIONS.values()]
    condition = choices[rng.integers(len(choices))]
    n_frames = rng.uniform(2000, 6000)
    if condition is None:
        return _excerpt(neuron, rng, n_frames)
    stride = max(neuron.frame_rate / condition.frame_rate, 1)
    return degrade(_excerpt(neuron, rng, n_frames * stride**0.7), condition, rng)


def named_indicator(name):
    return Indicator.named(name if name in trained()["indicators"] else "generic")


def _misleading(name, rng):
    """Return what a user might name: the indicator, one that is not fitted, none or a wrong one."""
    indicator, chance = named_indicator(name), rng.random()
    if chance < 0.15:
        return Indicator.named("generic")
    if chance < 0.2:
        return Indicator.named(str(rng.choice(Indicator.names()[:-3])))
    if chance < 0.35:  # as with published kinetics, or traces in arbitrary units
        vague = replace(
            indicator,
            amplitude_spread=np.hypot(indicator.amplitude_spread, _LARGE_ERROR),
            decay_spread=np.hypot(indicator.decay_spread, _LARGE_ERROR * rng.random()),
        )
        return _off_centre(vague, _LARGE_ERROR, rng)
    return _off_centre(indicator, _USUAL_ERROR, rng)


def _off_centre(indicator, error, rng):
    return replace(
        indicator,
        amplitude=indicator.amplitude * np.exp(rng.normal(0, error)),
        decay_time=indicator.decay_time * np.exp(rng.normal(0, 0.7 * error)),
    )


def _cell(name, n_frames, frame_rate, is_variable, rng):
    """Simulate a neuron, and return its trace with the indicator that a user would give."""
    named = true = Indicator.named(name)
    if not is_variable and rng.random() < 0.6:
        true = Indicator(amplitude=named.amplitude, decay_time=log_uniform(rng, 0.3, 1.5))
    choices = [true, Indicator.named("generic"), _misleading(name, rng)]
    described = choices[rng.choice(len(choices), p=[0.4, 0.2, 0.4])]
    amplitude = true.amplitude * np.exp(rng.normal(0, 0.35))
    decay_time = true.decay_time * np.exp(rng.normal(0, 0.25))
    spike_snr = log_uniform(rng, 3, 40)
    cell = simulate(
        n_frames,
        frame_rate=frame_rate,
        indicator=true,
        amplitude=amplitude,
        decay_time=decay_time,
        noise=amplitude / spike_snr * np.sqrt(decay_time * frame_rate / 2),
        drift=amplitude * rng.choice([0, 0.02, 0.1]),
        spike_rate=log_uniform(rng, 0.1, 1.0 if is_variable else 5.0),
        spikes=str(rng.choice(["poisson", "bursty"])),
        variability=is_variable,
        substeps=int(rng.choice([1, 4])),
        random_state=rng,
    )
    bounds = np.array([0, n_frames])
    return Trace(cell.dff[:, 0].copy(), bounds, 1 / frame_rate, cell.counts[:, 0] * 1.0), described


def _steadily_firing_cell(is_variable, rng):
    """Simulate an indicator's typical neuron, which is firing already when the trace starts."""
    true = Indicator.named(str(rng.choice(fitted_indicators())))
    if not is_variable and rng.random() < 0.5:
        true = Indicator(amplitude=true.amplitude, decay_time=log_uniform(rng, 0.3, 1.5))
    frame_rate, n_frames = float(rng.choice(_FRAME_RATES)), int(log_uniform(rng, 1000, 4000))
    lead_in = round(3 * true.decay_time * frame_rate)
    cell = simulate(
        lead_in + n_frames,
        frame_rate=frame_rate,
        indicator=true,
        noise=true.amplitude / log_uniform(rng, 3, 30) * np.sqrt(true.decay_time * frame_rate / 2),
        noise_color=str(rng.choice(["white", "white", "white", "pink"])),
        drift=true.amplitude * rng.choice([0, 0, 0.02, 0.1]),
        spike_rate=log_uniform(rng, 0.2, 5.0) if is_variable else log_uniform(rng, 1.0, 25.0),
        variability=is_variable,
        random_state=rng,
    )
    dff, counts = cell.dff[lead_in:, 0].copy(), cell.counts[lead_in:, 0] * 1.0
    return Trace(dff, np.array([0, n_frames]), 1 / frame_rate, counts), true


def _faint_cell(name, n_frames, frame_rate, rng):
    """Simulate firing in bouts, of an interneuron's small spikes."""
    typical = typical_neuron(Indicator.named(name), "interneuron")
    step, duration = 0.002, min(n_frames / frame_rate, 400)
    n_frames, times = int(duration * frame_rate) + 1, np.arange(0, duration - 1, step)
    mean_rate = log_uniform(rng, 2, 15)
    evenness = log_uniform(rng, 0.3, 3)
    levels = rng.gamma(evenness, size=len(times))[(times / log_uniform(rng, 0.1, 2)).astype(int)]
    rate = np.minimum(mean_rate * levels / levels.mean(), 80)
    amplitude = typical.amplitude * np.exp(rng.normal(0, 0.35))
    noise = log_uniform(rng, 1, 6)
    cell = simulate(
        n_frames,
        frame_rate=frame_rate,
        indicator=typical,
        amplitude=amplitude,
        noise=amplitude * noise * np.sqrt(frame_rate / 30),
        drift=amplitude * noise * log_uniform(rng, 0.03, 0.3),
        spikes=[times[rng.random(len(times)) < rate * step]],
        variability=bool(rng.integers(2)),
        substeps=1,
        random_state=rng,
    )
    bounds = np.array([0, n_frames])
    return Trace(cell.dff[:, 0].copy(), bounds, 1 / frame_rate, cell.counts[:, 0] * 1.0)


def _noise(n_frames, frame_rate, rng):
    """Return white noise, perhaps with slow Gaussian fluctuations and drift."""
    noise = log_uniform(rng, 0.01, 0.2)
    white, fast, slow = rng.standard_normal((3, n_frames))
    decay = np.exp(-1 / (frame_rate * log_uniform(rng, 0.1, 3)))
    fluctuations = lfilter([np.sqrt(1 - decay**2)], [1, -decay], fast)
    drift = np.cumsum(slow) / np.sqrt(frame_rate)
    fluctuations *= rng.choice([0, 0.3, 1, 2, 3])
    dff = noise * (white + fluctuations + rng.choice([0, 0.1]) * drift)
    return Trace(dff, np.array([0, n_frames]), 1 / frame_rate, np.zeros(n_frames))
