"""Climb the likelihood of a lattice, under a log-normal prior, by Fisher scoring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skspike._filter.constants import Centred
from skspike._filter.lanes import N_LANES
from skspike._filter.lattice import Lattice
from skspike._filter.replay import replay
from skspike._model import FloatArray, Parameters

_NUDGE = 0.004  # large against single precision, small against any parameter's uncertainty
_LONGEST_STEP = 0.9  # in natural logarithms
_HIGHEST = {"quadratic": 0.95, "self_excitation": 0.98, "spike_rate": 200.0, "burst_rate": 200.0}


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
        highest = {**_HIGHEST, "quadratic": _HIGHEST["quadratic"] - max(model.cubic, 0)}
        pairs = zip(self.names, np.exp(np.clip(values, -16, 16)).tolist(), strict=True)
        return model._replace(**{k: min(value, highest.get(k, np.inf)) for k, value in pairs})

    def log_density(self, values: FloatArray) -> float:
        """Return the log-density, up to a constant."""
        offset = values - self.mean
        return float(-0.5 * offset @ self.precision @ offset)


class Slope(NamedTuple):
    """The log-likelihood near one model, as a quadratic in the free log-parameters."""

    model: Parameters
    height: float
    gradient: FloatArray  # (n_free,)
    information: FloatArray  # (n_free, n_free)

    def summit(self, prior: LogNormal) -> tuple[FloatArray, float, float]:
        """Return the step to the posterior's mode, the log-posterior here, and the gain there."""
        values = prior.values(self.model)
        gradient = self.gradient - prior.precision @ (values - prior.mean)
        step = np.linalg.solve(self.information + prior.precision, gradient)
        return step, self.height + prior.log_density(values), float(gradient @ step / 2)


def measure_slope(
    trace: Centred, lattice: Lattice, model: Parameters, names: tuple[str, ...]
) -> Slope:
    """Differentiate each frame's likelihood, with one lane for each nudged parameter."""
    blocks = []
    for start in range(0, max(len(names), 1), N_LANES - 1):
        nudged = names[start : start + N_LANES - 1]
        factors = np.exp(_NUDGE * np.eye(len(nudged), N_LANES, 1))
        lanes = {name: getattr(model, name) * row for name, row in zip(nudged, factors, strict=True)}
        densities = replay(trace, lattice, model._replace(**lanes))
        # The clip stops one artefact, on which the densities underflow, from steering the fit.
        ratios = densities[:, 1 : len(nudged) + 1] / densities[:, :1]
        blocks.append(np.clip(ratios - 1, -0.5, 0.5, out=ratios))
    scores = np.hstack(blocks)
    return Slope(
        model,
        float(np.log(densities[:, 0]).sum(dtype=np.float64)),
        np.einsum("ij->j", scores).astype(np.float64) / _NUDGE,
        (scores.T @ scores).astype(np.float64) / _NUDGE**2,
    )


def climb(
    slope_at: Callable[[Parameters], Slope],
    best: Slope,
    prior: LogNormal,
    *,
    n_steps: int,
    tolerance: float,
) -> Slope:
    """Step from `best` until the log-posterior promises to gain less than `tolerance`."""
    caution = 1.0
    for _ in range(n_steps):
        step, height, gain = best.summit(prior)
        if gain * caution < tolerance:
            break
        trial = slope_at(advance(best.model, caution * step, prior, caution))
        if trial.summit(prior)[1] > height:
            best, caution = trial, min(2 * caution, 1.0)
        else:
            caution /= 4
    return best


def advance(model: Parameters, step: FloatArray, prior: LogNormal, reach: float = 1.0) -> Parameters:
    """Take a step in the log-parameters, shortened to where the quadratic can be trusted."""
    shortening = max(1.0, np.abs(step).max() / (reach * _LONGEST_STEP))
    return prior.model(model, prior.values(model) + step / shortening)
