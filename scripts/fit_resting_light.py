"""Derive the limits by which the resting light of raw fluorescence is told from firing.

    python scripts/fit_resting_light.py

They are those that bring it nearest to the truth in simulated cells, of which half respond for
minutes and half drift. No real neuron is used. Put them in the modules that it names.
"""

from functools import cache
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from skspike._input import bleaching
from skspike._model import trials

N_CELLS = 600
LEAST_KEEPING_UP = 0.9  # the share of swaying cells that any limits must follow
QUIET = 0.02  # mean ΔF/F of a cell that fires once in ten seconds
# The search starts in the middle of each row.
WITHIN_A_TRIAL = {
    "_WIDEST_SCATTER": (0.005, 0.01, 0.02, 0.04, 0.08),
    "_COST_BELOW": (5.0, 10.0, 20.0, 40.0, 80.0),
    "_CONTACT": (0.1, 0.2, 0.3, 0.4, 0.5),
    "_FASTEST_DRIFT": (0.0125, 0.025, 0.05, 0.1, 0.2),
    "_MOST_UNREST": (0.01, 0.02, 0.04, 0.08, 0.16),
    "_CALM": (1.0, 1.5, 2.0, 3.0, 4.0),
    "_PATIENCE": (1, 2, 4, 8, 16),
}
BETWEEN_TRIALS = {
    "_CALM": (1.0, 1.5, 2.0, 3.0, 4.0),
    "_HEIGHT": (2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0),
}


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def resting_light(times, drift, rng):
    """Return light that may bleach, at one or two speeds, and that drifts by a share of itself."""
    light = np.ones(len(times))
    for _ in range(rng.integers(3)):
        lost = rng.uniform(0, 0.6)
        light *= 1 - lost + lost * np.exp(-times / log_uniform(rng, 30, 1000))
    seconds = np.arange(times[-1] + 1)
    wander = gaussian_filter1d(rng.standard_normal(len(seconds)), log_uniform(rng, 15, 150))
    return light * np.exp(np.interp(times, seconds, (wander - wander[0]) * drift / np.ptp(wander)))


def response(times, rng):
    """Return a stimulus's effect from 0 to 1. It may be on at the start, or stay on."""
    duration = rng.uniform(0.05, 0.6) * times[-1]
    start = rng.uniform(-0.3 * duration, times[-1] - 0.7 * duration)
    inside = np.minimum(times - start, start + duration - times)
    return np.clip(inside / log_uniform(rng, 0.3, 30), 0, 1)


@cache
def raw_cell(seed):
    """Return a cell's raw fluorescence, its resting light, and the seconds between frames."""
    rng = np.random.default_rng(seed)
    responds, interval = seed % 2 == 0, 1 / rng.choice([1, 2, 5, 10])
    times = np.arange(0, log_uniform(rng, 100, 1000), interval)
    rate = np.full(len(times), log_uniform(rng, 0.02, 1))
    for _ in range(responds * rng.integers(1, 3)):
        rate = np.maximum(rate, log_uniform(rng, 1, 15) * response(times, rng))
    burst = rng.choice([1, 1, 3])
    counts = burst * rng.poisson(rate * interval / burst)
    calcium = lfilter([1], [1, -np.exp(-interval / log_uniform(rng, 0.3, 2))], counts)
    dff = log_uniform(rng, 0.05, 0.4) * calcium / (1 + 0.03 * calcium)
    if responds and rng.random() < 0.2:  # as under potassium, without the ripple of single spikes
        dff += log_uniform(rng, 0.3, 3) * response(times, rng)
    noise = log_uniform(rng, 0.003, 0.04) / interval**0.5
    kept = np.exp(-interval)  # of the neuropil's fluctuations
    neuropil = lfilter([(1 - kept**2) ** 0.5], [1, -kept], rng.standard_normal(len(times)))
    light = resting_light(times, rng.uniform(0, 0.1) if responds else rng.uniform(0.1, 0.4), rng)
    values = light * (1 + dff + log_uniform(rng, 0.003, 0.04) * neuropil)
    return values + noise * np.sqrt(values) * rng.standard_normal(len(times)), light, interval


def in_trials(seed):
    """Return a cell in trials of 3 to 100 s, between which the focus or the gain may change."""
    values, light, interval = raw_cell(seed)
    rng = np.random.default_rng([seed, 1])
    length = min(max(round(log_uniform(rng, 3, 100) / interval), 10), len(values) // 4)
    starts = np.arange(0, len(values) - length, max(2 * length, len(values) // 20))
    frames = starts[:, None] + np.arange(length)
    gains = rng.lognormal(0, log_uniform(rng, 0.005, 0.25), (len(starts), 1))
    bounds = length * np.arange(len(starts) + 1)
    return (gains * values[frames]).ravel(), (gains * light[frames]).ravel(), bounds, interval


def light_error(seed):
    """Return by what share one long trial's resting light is missed."""
    values, light, interval = raw_cell(seed)
    found = bleaching.find_rest(values, np.array([0, len(values)]), interval).light
    return np.abs(found / light - 1).mean()


def keeps_up(seed):
    """Whether the resting light of a quiet cell follows a focus that sways by 15% in minutes."""
    rng, times = np.random.default_rng(seed), np.arange(0, 400, 0.2)
    light = 1 + 0.15 * np.sin(times / 40 + rng.uniform(0, 2 * np.pi))
    dff = lfilter([0.2], [1, -0.85], rng.poisson(0.04, len(times)))
    values = light * (1 + dff + 0.03 * rng.standard_normal(len(times)))
    return np.std(bleaching.find_rest(values, np.array([0, len(times)]), 0.2).light / light) < 0.025


def activity_error(seed):
    """Return by what factor, in natural logarithms, the mean ΔF/F of each trial is missed."""
    values, light, bounds, interval = in_trials(seed)
    rests = np.array([bleaching.find_rest(values, bounds, interval).light, light])
    means = (values / rests - 1).reshape(2, len(bounds) - 1, -1).mean(axis=2)
    found, true = np.log(np.maximum(means, 0) + QUIET)
    return np.abs(found - true).mean()


def mean_over(seeds, figure, module, limits):
    with patch.multiple(module, **limits):
        return np.mean([figure(seed) for seed in seeds])


def fit_limits(module, candidates, error):
    """Move one limit at a time to its best value, until none moves."""

    @cache
    def error_of(values):
        limits = dict(zip(candidates, values, strict=True))
        shortfall = max(LEAST_KEEPING_UP - mean_over(range(100), keeps_up, module, limits), 0)
        return shortfall, mean_over(range(N_CELLS), error, module, limits)

    best, earlier = tuple(row[len(row) // 2] for row in candidates.values()), None
    while best != earlier:
        earlier = best
        for i, row in enumerate(candidates.values()):
            best = min([best, *((*best[:i], value, *best[i + 1 :]) for value in row)], key=error_of)
    return dict(zip(candidates, best, strict=True))


def main():
    searches = (trials, BETWEEN_TRIALS, activity_error), (bleaching, WITHIN_A_TRIAL, light_error)
    for module, candidates, error in searches:
        fitted = fit_limits(module, candidates, error)
        used = {name: getattr(module, name) for name in candidates}
        print(module.__name__)
        for label, limits in ("Fitted", fitted), ("In use", used):
            on_others = mean_over(range(N_CELLS, 2 * N_CELLS), error, module, limits)
            print(f"  {label}: {limits}. Error on other cells: {on_others:.4f}", flush=True)


if __name__ == "__main__":
    main()
