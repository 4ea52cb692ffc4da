"""The parameter particles: their prior, their weights and their rejuvenation."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from skspike._method import Prior
from skspike._model import FloatArray, Parameters, kernel, response, rise_fraction
from skspike.rfs._state import (
    LEARNED,
    MODEL_FIELDS,
    N_LEARNED,
    N_SPIKE_PARAMETERS,
    NOISE,
    POSTERIOR,
    WARM_UP_FRAMES,
    Records,
)

# Prior standard deviations of the logarithms. The indicator gives those of amplitude and decay.
_SPREADS = {
    "rise_time": 0.3,
    "amplitude_jitter": 0.3,
    "quadratic": 0.3,
    "saturation": 0.5,
    "burst_rate": 1.0,
    "noise": 0.5,
    "drift": 0.7,
    "calcium_noise": 1.0,
    "spike_rate": 1.5,
}
_N_GENERATIONS = 61  # sets of random numbers, used in turn
_SMALLEST_NOISE = 1e-3  # of the amplitude; keeps a noise-free trace finite


def prior_posterior(prior: Prior, taught: bool = False) -> Records:
    """Return the posterior, of shape (1,), of a neuron that has not been seen.

    With `taught`, the indicator was fitted to this neuron's spikes, and only its background is
    left to learn.
    """
    start = prior.start(prior.indicator.noise)
    spreads = {
        **_SPREADS,
        "amplitude": prior.indicator.amplitude_spread,
        "decay_time": prior.indicator.decay_spread,
    }
    if taught:
        spreads = {name: spreads[name] for name in ("noise", "drift")}
    if start.quadratic < 0 or start.cubic != 0:  # scaling could make the response fall
        spreads.pop("quadratic", None)
    posterior = np.zeros(1, POSTERIOR)
    posterior["centre"] = [getattr(start, name) for name in MODEL_FIELDS]
    posterior["spread"] = posterior["prior_spread"] = [
        0.0 if name in prior.fixed else spreads.get(name, 0.0) for name in LEARNED
    ]
    return posterior


def estimates(posterior: Records) -> dict[str, FloatArray]:
    """Return the posterior median of each field of `Parameters`, for each neuron."""
    values = posterior["centre"].copy()
    values[:, :N_LEARNED] *= np.exp(posterior["mean"])
    named = dict(zip(MODEL_FIELDS, values.T, strict=True))
    named["quadratic"] = np.minimum(named["quadratic"], 1.0 - named["cubic"])
    return {name: named[name] for name in Parameters._fields}


@lru_cache(maxsize=4)
def standard_draws(seed: int, n_particles: int) -> FloatArray:
    """Draw sets of standard normal particles whose first two moments are exact.

    They come in mirrored pairs and are uncorrelated, so a parameter about which the frames say
    nothing keeps its mean and spread, where plain resampling would let it wander and collapse.
    """
    shape = (_N_GENERATIONS, n_particles // 2, N_LEARNED)
    left, _, right = np.linalg.svd(np.random.default_rng(seed).normal(size=shape), False)
    half = left @ right
    draws = np.concatenate([half, -half, np.zeros_like(half[:, : n_particles % 2])], axis=1)
    return np.ascontiguousarray(draws / draws.std(axis=1, keepdims=True))


@kernel
def measure_noise(posterior: Any, value: float) -> None:
    """Centre the prior of the noise on the steps between the first frames."""
    n_steps = posterior.n_observed
    posterior.first_values[n_steps] = value
    if n_steps < 3 or posterior.prior_spread[NOISE] == 0.0:
        return
    # A mean of clipped steps, so that a spike among them does not count as noise.
    typical = math.inf
    for _ in range(4):
        total = 0.0
        for i in range(n_steps):
            total += min(
                abs(posterior.first_values[i + 1] - posterior.first_values[i]), 3 * typical
            )
        typical = total / n_steps
    if typical > 0.0:
        noise = typical * math.sqrt(math.pi) / 2
        posterior.centre[NOISE] = max(noise, _SMALLEST_NOISE * posterior.centre[0])
    elif n_steps == WARM_UP_FRAMES - 1:  # nothing but a constant so far
        posterior.n_observed = 0


@kernel
def is_due(posterior: Any, particles: Records, interval: float, tune: FloatArray) -> bool:
    """Whether the weights have grown uneven, or the particles old."""
    n_particles = len(particles) - 1
    spike_sum = spike_squares = background_sum = background_squares = 0.0
    for i in range(n_particles):
        spike_sum += particles[i].spike_evidence
        spike_squares += particles[i].spike_evidence ** 2
        background_sum += particles[i].background_evidence
        background_squares += particles[i].background_evidence ** 2
    unevenness = max(
        spike_squares - spike_sum**2 / n_particles,
        background_squares - background_sum**2 / n_particles,
    )
    return unevenness * tune[0] ** 2 > tune[1] * n_particles or posterior.age * interval > tune[2]


@kernel
def absorb_evidence(
    posterior: Any, particles: Records, draws: FloatArray, interval: float, tune: FloatArray
) -> None:
    """Move the posterior to the weighted particles' moments, and let it forget a little."""
    n_particles = len(draws)
    weights = np.empty(n_particles)
    for of_spikes in (True, False):
        age = posterior.active_age if of_spikes else posterior.age
        if age == 0:
            continue
        best = -math.inf
        for i in range(n_particles):
            particle = particles[i]
            weights[i] = particle.spike_evidence if of_spikes else particle.background_evidence
            best = max(best, weights[i])
        for i in range(n_particles):
            weights[i] = math.exp(max(tune[0] * (weights[i] - best), -700.0))
        total = _temper(weights, tune[3])

        kept = math.exp(-age * interval / (tune[4] if of_spikes else tune[5]))
        first, last = (0, N_SPIKE_PARAMETERS) if of_spikes else (N_SPIKE_PARAMETERS, N_LEARNED)
        for j in range(first, last):
            if posterior.prior_spread[j] == 0.0:
                continue
            shift = square = 0.0
            for i in range(n_particles):
                shift += weights[i] * draws[i, j] / total
                square += weights[i] * draws[i, j] ** 2 / total
            mean = posterior.mean[j] + shift * posterior.spread[j]
            variance = max(square - shift**2, tune[6]) * posterior.spread[j] ** 2
            variance = min(variance, posterior.prior_spread[j] ** 2)
            precision = kept / variance + (1.0 - kept) / posterior.prior_spread[j] ** 2
            posterior.mean[j] = min(max(mean * kept / variance / precision, -7.0), 7.0)
            posterior.spread[j] = 1.0 / math.sqrt(precision)
    posterior.generation += 1


@kernel
def _temper(weights: FloatArray, share: float) -> float:
    """Flatten weights until enough particles count, so that no artefact decides. Return the sum."""
    while True:
        total = squares = 0.0
        for weight in weights:
            total += weight
            squares += weight**2
        if not total**2 < share * len(weights) * squares:
            return total
        for i in range(len(weights)):
            weights[i] **= 0.7


@kernel
def place_particles(posterior: Any, particles: Records, draws: FloatArray, interval: float) -> None:
    """Draw the particles afresh from the posterior, and put the last at its centre."""
    values = particles.view(np.float64)
    width = len(values) // len(particles)
    for i in range(len(particles)):
        for j in range(len(posterior.centre)):
            values[i * width + j] = posterior.centre[j]
        for j in range(N_LEARNED):
            offset = posterior.spread[j] * draws[i, j] if i < len(draws) else 0.0
            values[i * width + j] *= math.exp(posterior.mean[j] + offset)
        particle = particles[i]
        particle.quadratic = min(particle.quadratic, 1.0 - particle.cubic)
        particle.retention = math.exp(-interval / particle.decay_time)
        particle.burst_retention = math.exp(-interval / particle.burst_time)
        particle.rise_share = rise_fraction(0.0, particle, interval)
        particle.spike_evidence = particle.background_evidence = 0.0
    posterior.age = posterior.active_age = 0


@kernel
def inherit(
    heirs: Records, model: Any, ancestors: Records, n_ancestors: int, steady: FloatArray
) -> None:
    """Give new parameters the heaviest `ancestors`, which predicted the `steady` responses.

    The response is rescaled and the transient is not, so the change itself costs no likelihood.
    """
    model.n_hypotheses = min(len(heirs), n_ancestors)
    total = 0.0
    for i in range(model.n_hypotheses):
        total += ancestors[i].weight
    for i in range(model.n_hypotheses):
        heirs[i] = ancestors[i]
        heir = heirs[i]
        heir.weight /= total
        if steady[i] > 0.0:
            heir.response *= model.amplitude * response(heir.calcium, model) / steady[i]
