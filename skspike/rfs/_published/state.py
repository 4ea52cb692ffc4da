"""The particles, and what else the filter remembers, with one row per neuron."""

from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, Records
from skspike._core.compilation import inline
from skspike._model.parameters import Parameters
from skspike.rfs._state import LEARNED, N_SMOOTHED, PROGRESS

# The parameters of Eqs 7 to 9. The others are zero, or one where that means no effect.
IN_MODEL = ("amplitude", "decay_time", "noise", "drift", "spike_rate", "saturation", "delay")
_ABSENT = {"hill_exponent": 1.0, "tail_ratio": 1.0, "burst_time": 1.0}

# Eq. 11. The spike element u is calcium, amplitude and decay, and the background element v is
# baseline, noise and drift. A silent particle keeps u, for its next birth.
PARTICLE = np.dtype(
    [
        ("weight", "f8"),
        ("calcium", "f8"),
        ("baseline", "f8"),  # fluorescence, which is 1 at ΔF/F = 0
        ("tally", "f8"),  # its spikes in the decided frames, fading
        ("amplitude", "f8"),  # before saturation
        ("decay", "f8"),  # the share of calcium that a frame leaves
        ("noise", "f8"),
        ("drift", "f8"),  # per frame
    ]
)
_POOL = 2**16  # random numbers, beyond one for each particle


class PublishedSettings(NamedTuple):
    """What all neurons share."""

    interval: float  # seconds between frames
    lag: int
    draws: FloatArray  # (2, _POOL + n_particles) standard normal, and uniform

    @property
    def n_particles(self) -> int:
        """The paper's I."""
        return self.draws.shape[1] - _POOL


@lru_cache(maxsize=4)
def random_pool(seed: int, n_particles: int) -> FloatArray:
    """Draw the random numbers once, so that a neuron's whole state is a place among them."""
    rng, size = np.random.default_rng(seed), _POOL + n_particles
    return np.array([rng.standard_normal(size), rng.random(size)])


@inline
def next_draws(posterior: Any, draws: FloatArray) -> int:
    """Return where in the pool a fresh run of one number for each particle starts."""
    posterior.generation += 1
    laps, place = divmod(posterior.generation, _POOL)
    return (int(draws[1, place] * _POOL) + laps) % _POOL


class PublishedState(NamedTuple):
    """The filters of several neurons."""

    posterior: Records  # (n_neurons,) the moments of the particles' parameters
    progress: Records  # (n_neurons,)
    particles: Records  # (n_neurons, n_particles); all zero until they are drawn
    spikes: NDArray[np.uint8]  # (n_neurons, n_particles, lag + 1) each one's last frames, as a ring
    estimates: FloatArray  # (n_neurons, lag + 1, N_SMOOTHED) those of the same frames

    @classmethod
    def start(cls, posterior: Records, settings: PublishedSettings) -> Self:
        """Return filters that start a trial from `posterior`, less what the paper's model lacks."""
        posterior = posterior.copy()
        for field, name in enumerate(Parameters._fields):
            if name not in IN_MODEL:
                posterior["centre"][:, field] = _ABSENT.get(name, 0.0)
        posterior["mean"][:, [name not in IN_MODEL for name in LEARNED]] = 0.0
        n_neurons, n_particles = len(posterior), settings.n_particles
        return cls(
            posterior,
            np.zeros(n_neurons, PROGRESS),
            np.zeros((n_neurons, n_particles), PARTICLE),
            np.zeros((n_neurons, n_particles, settings.lag + 1), np.uint8),
            np.zeros((n_neurons, settings.lag + 1, N_SMOOTHED)),
        )

    def discard_particles(self) -> None:
        """Have the parameters drawn afresh from the posterior, before the next frame."""
        self.particles["amplitude"] = 0

    def checkpoint(self) -> list[NDArray[Any]]:
        """Return views of what must be saved in order to go back to this frame."""
        return list(self)

    def resume(self) -> None:
        """Go on from a `checkpoint` that has been written back, which leaves nothing to do."""
