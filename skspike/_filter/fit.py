"""Climb the likelihood of a lattice, under a log-normal prior, by Fisher scoring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skspike._filter.lattice import Lattice
from skspike._filter.replay import LANES, replay
from skspike._filter.step import frame_constants
from skspike._model import FloatArray, Parameters, Trace

_NUDGE = 1e-5
_LONGEST_STEP = 0.7  # in natural logarithms

LOWEST = {"decay_time": 0.01, "rise_time": 1e-4}
HIGHEST = {"quadratic": 0.95, "spike_rate": 200.0, "burst_rate": 200.0, "robust": 1.0}


class LogNormal(NamedTuple):
    """A prior over the logarithms of the parameters that are free."""

    names: tuple[str, ...]
    mean: FloatArray  # (n_free,)
    precision: FloatArray  # (n_free, n_free)

    def values(self, model: Parameters) -> FloatArray:
        """Return the logarithms of a model's free parameters."""
        return np.log([getattr(model, name) for name in self.names])

    def model(self, model: Parameters, values: FloatArray) -> Parameters:
        """Return `model` with its free parameters set from their logarithms."""
        bounded = {
            name: min(max(value, LOWEST.get(name, 1e-9)), HIGHEST.get(name, np.inf))
            for name, value in zip(self.names, np.exp(values).tolist(), strict=True)
        }
        return model._replace(**bounded)

    def log_density(self, model: Parameters) -> float:
        """Return the log-density of a model, up to a constant."""
        offset = self.values(model) - self.mean
        return float(-0.5 * offset @ self.precision @ offset)


def frame_scores(
    trace: Trace, lattice: Lattice, model: Parameters, names: tuple[str, ...]
) -> tuple[FloatArray, FloatArray]:
    """Return each frame's likelihood, and its logarithm's slope in each log-parameter."""
    n_lanes = -(-(len(names) + 1) // 8) * 8  # whole vectors are faster than a remainder
    nudges = 1 + _NUDGE * np.eye(len(names), LANES, 1)
    candidates = model._replace(
        **{name: getattr(model, name) * nudge for name, nudge in zip(names, nudges, strict=True)}
    )
    constants = frame_constants(candidates, trace.interval)
    table = np.empty((len(constants), LANES))
    for row, values in zip(table, constants, strict=True):
        row[:] = values
    likelihoods = replay(trace.dff, lattice, table.ravel(), n_lanes, model.hill_exponent != 1)
    ratios = likelihoods[:, 1 : len(names) + 1] / likelihoods[:, :1]
    return likelihoods[:, 0], (ratios - 1) / _NUDGE


def climb(
    trace: Trace,
    lattice_of: Callable[[Parameters], Lattice],
    model: Parameters,
    prior: LogNormal,
    *,
    n_steps: int,
    tolerance: float,
) -> tuple[Parameters, float]:
    """Return the most probable parameters that `n_steps` reach, and their log-posterior."""
    best, height, step = model, -np.inf, np.zeros(len(prior.names))
    for _ in range(n_steps):
        likelihoods, scores = frame_scores(trace, lattice_of(model), model, prior.names)
        reached = np.log(likelihoods).sum() + prior.log_density(model)
        if reached > height:
            best, height = model, reached
            slope = scores.sum(axis=0) - prior.precision @ (prior.values(best) - prior.mean)
            step = np.linalg.solve(scores.T @ scores + prior.precision, slope)
            step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
            if slope @ step / 2 < tolerance:
                return prior.model(best, prior.values(best) + step), height
        else:
            step /= 3
        model = prior.model(best, prior.values(best) + step)
    return model, height
