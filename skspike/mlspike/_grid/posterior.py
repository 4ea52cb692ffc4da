"""Spike probabilities and mean traces, from a forward pass against the futures (Eqs 30 and 32)."""

from typing import NamedTuple

import numpy as np

from skspike._model.arrays import FloatArray
from skspike._model.compilation import inline, kernel
from skspike._model.lanes import N_DOUBLE_LANES, load_at, padded, store_at, sum_of_lanes
from skspike.mlspike._grid.axes import Grid
from skspike.mlspike._grid.likelihood import (
    Chain,
    build_chain,
    diffuse,
    futures,
    observe,
    uniform,
)

_NEGLIGIBLE = 1e-40  # of the belief about one frame


class Posterior(NamedTuple):
    """Posterior means over one trial. Each array is (n_frames,)."""

    expected_counts: FloatArray
    probability: FloatArray
    calcium: FloatArray
    baseline: FloatArray
    denoised: FloatArray
    log_likelihood: float


def posterior(dff: FloatArray, grid: Grid) -> Posterior:
    """Average over all spike trains."""
    chain = build_chain(grid)
    calcium = np.repeat(grid.calcium, len(grid.rising))
    baselines, belief, drifted = padded(grid.baseline, np.float64), uniform(chain), uniform(chain)
    belief *= chain.start[:, None]
    means = np.zeros((len(dff), len(Posterior._fields) - 1))
    log_likelihood = 0.0
    for frames, future in futures(dff, chain):
        log_likelihood += _forward(
            dff, frames.start, future, chain, calcium, baselines, belief, drifted, means
        )
    expected_counts, probability, calcium, baseline, denoised = means.T
    return Posterior(expected_counts, probability, calcium, baseline, denoised, log_likelihood)


@kernel
def _forward(
    dff: FloatArray,
    start: int,
    future: FloatArray,
    chain: Chain,
    calcium: FloatArray,
    baseline: FloatArray,
    belief: FloatArray,
    drifted: FloatArray,
    means: FloatArray,
) -> float:
    """Filter through one block, fill its rows of `means`, and return its log-likelihood."""
    log_likelihood = 0.0
    for t in range(start, start + len(future)):
        if t > 0:
            diffuse(belief, chain, drifted)
            means[t, 0], means[t, 1] = _scatter(drifted, future[t - start], chain, belief)
        total, means[t, 2], means[t, 3], means[t, 4] = _weigh(
            belief, future[t - start], chain, calcium, baseline
        )
        for column in range(means.shape[1]):
            means[t, column] /= total
        log_likelihood += observe(belief, dff[t], chain)
    return log_likelihood


@inline
def _scatter(
    belief: FloatArray, future: FloatArray, chain: Chain, out: FloatArray
) -> tuple[float, float]:
    """Predict the next state. Return the weight of spikes, and of frames with any."""
    n_rows, width = belief.shape
    spikes = spiking = zero = 0.0 * load_at(belief, 0)
    for i in range(0, out.size, N_DOUBLE_LANES):
        store_at(out, i, zero)
    for row in range(n_rows):
        mass = zero
        for b in range(0, width, N_DOUBLE_LANES):
            mass = mass + load_at(belief, row * width + b)
        if sum_of_lanes(mass) < _NEGLIGIBLE:  # as most rows are, whose calcium is far too high
            continue
        for move in range(0, len(chain.counts), 2):  # both have the same count
            low, high = chain.targets[row, move] * width, chain.targets[row, move + 1] * width
            to_low, to_high, weight = chain.chances[row, move], chain.chances[row, move + 1], zero
            for b in range(0, width if to_low + to_high > 0 else 0, N_DOUBLE_LANES):
                here = load_at(belief, row * width + b)
                store_at(out, low + b, load_at(out, low + b) + to_low * here)
                store_at(out, high + b, load_at(out, high + b) + to_high * here)
                ahead = to_low * load_at(future, low + b) + to_high * load_at(future, high + b)
                weight = weight + here * ahead
            spikes = spikes + weight * chain.counts[move]
            spiking = spiking + weight * min(chain.counts[move], 1)
    return sum_of_lanes(spikes), sum_of_lanes(spiking)


@inline
def _weigh(
    predicted: FloatArray,
    future: FloatArray,
    chain: Chain,
    calcium: FloatArray,
    baseline: FloatArray,
) -> tuple[float, float, float, float]:
    """Return the total weight, and the weighted sums of calcium, baseline and fluorescence."""
    n_rows, width = predicted.shape
    total = of_calcium = of_baseline = of_dff = 0.0 * load_at(baseline, 0)
    for row in range(n_rows):
        for b in range(0, width, N_DOUBLE_LANES):
            i = row * width + b
            weight = load_at(predicted, i) * load_at(future, i)
            total = total + weight
            of_calcium = of_calcium + weight * calcium[row]
            of_baseline = of_baseline + weight * load_at(baseline, b)
            of_dff = of_dff + weight * load_at(chain.expected, i)
    return (
        sum_of_lanes(total),
        sum_of_lanes(of_calcium),
        sum_of_lanes(of_baseline),
        sum_of_lanes(of_dff),
    )
