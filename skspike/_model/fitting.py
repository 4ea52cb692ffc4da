"""Maximise the likelihood of a lattice, under a log-normal prior, by Fisher scoring."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from skspike._core.arrays import FloatArray
from skspike._model.constants import Centred, hill_of
from skspike._model.lanes import N_LANES
from skspike._model.lattice import Lattice
from skspike._model.parameters import Parameters
from skspike._model.replay import replay

_NUDGE = 0.004  # large against single precision, small against any parameter's uncertainty
_NUDGES = _NUDGE * np.eye(N_LANES, k=-1)
_LONGEST_STEP = 0.9  # in natural logarithms
_SHORTFALL = 1.4  # the actual over the predicted gain, above which the next step is longer
_MOST_NEWTON_STEPS = 3.0  # that one step may span
_NEGLIGIBLE_SHARE = 0.1  # of the distance from a rival


def _ceilings(model: Parameters, names: Sequence[str]) -> FloatArray:
    return _ceilings_at(model.cubic, tuple(names))


@lru_cache
def _ceilings_at(cubic: float, names: tuple[str, ...]) -> FloatArray:
    ceilings = {"self_excitation": 1.0, "quadratic": 1.0 - max(cubic, 0.0)}
    return np.array([ceilings.get(name, np.inf) for name in names])


def learnable(model: Parameters, names: Iterable[str]) -> tuple[str, ...]:
    """Leave out the parameters at a limit, such as zero: they are not part of this model."""
    return tuple(name for name in names if 0 < getattr(model, name) < _ceilings(model, [name])[0])


def to_logs(model: Parameters, names: Sequence[str]) -> FloatArray:
    """Return the parameters on an unbounded scale: logarithms, or log-odds for the fractions."""
    values = np.array([getattr(model, name) for name in names])
    return np.log(values / (1 - values / _ceilings(model, names)))


def from_logs(model: Parameters, names: Sequence[str], logs: FloatArray) -> Parameters:
    """Invert `to_logs`, keeping the model's other fields."""
    return model._replace(**dict(zip(names, _bounded(model, names, logs).tolist(), strict=True)))


def _bounded(model: Parameters, names: Sequence[str], logs: FloatArray) -> FloatArray:
    return 1 / (np.exp(-logs.clip(-16, 12)) + 1 / _ceilings(model, names))


def _nudged(model: Parameters, names: Sequence[str]) -> FloatArray:
    """Return the model as a row for each lane. Lane i + 1 has the i-th of `names` nudged."""
    rows = np.array([model], np.float64).repeat(N_LANES, axis=0)
    logs = to_logs(model, names) + _NUDGES[:, : len(names)]
    rows[:, [model._fields.index(name) for name in names]] = _bounded(model, names, logs)
    return rows


class LogNormal(NamedTuple):
    """A Gaussian prior over the `to_logs` of the parameters that are free."""

    names: tuple[str, ...]
    mean: FloatArray  # (n_free,)
    precision: FloatArray  # (n_free, n_free)

    def log_density(self, model: Parameters) -> float:
        """Return the logarithm of a model's density, up to a constant."""
        offset = to_logs(model, self.names) - self.mean
        return -float(offset @ self.precision @ offset) / 2


class Expansion(NamedTuple):
    """The log-likelihood near one model, as a quadratic in the free log-parameters."""

    model: Parameters
    log_likelihood: float
    gradient: FloatArray  # (n_free,)
    information: FloatArray  # (n_free, n_free)
    lattice: Lattice | None = None  # that it was measured on

    def newton_step(self, prior: LogNormal) -> tuple[FloatArray, float, float]:
        """Return the step to the posterior's mode, the log-posterior here, and the gain there."""
        offset = to_logs(self.model, prior.names) - prior.mean
        pull = prior.precision @ offset
        step: Any = np.linalg.solve(self.information + prior.precision, self.gradient - pull)
        gain = float((self.gradient - pull) @ step / 2)
        return step, self.log_likelihood - float(offset @ pull / 2), gain

    def evidence(self, prior: LogNormal, frames_worth: float) -> float:
        """Return Laplace's log-evidence for a prior, with the log-posterior scaled as given."""
        _, log_posterior, gain = self.newton_step(prior)
        narrowing = np.linalg.solve(prior.precision, self.information + prior.precision)
        return (log_posterior + gain) * frames_worth - np.linalg.slogdet(narrowing)[1] / 2


def expand_likelihood(
    trace: Centred, lattice: Lattice, model: Parameters, names: tuple[str, ...]
) -> Expansion:
    """Differentiate each frame's likelihood, with one lane for each nudged parameter."""
    n_free = len(names)
    gradient, information = np.zeros(n_free), np.zeros((n_free, n_free))
    # Parameters beyond one pass get a pass of their own, and count as independent of the rest.
    for start in range(0, max(n_free, 1), N_LANES - 1):
        block = slice(start, start + N_LANES - 1)
        nudged = names[block]
        candidates = _nudged(model, nudged)
        log_likelihood, sums, products = replay(trace, lattice, candidates, hill_of(model))
        # So far off that the densities overflowed.
        if not np.isfinite(log_likelihood + products.sum()):
            return Expansion(model, -np.inf, 0 * gradient, 0 * information)
        lanes = slice(1, len(nudged) + 1)
        gradient[block] = sums[lanes] / _NUDGE
        information[block, block] = products[lanes, lanes] / _NUDGE**2
    return Expansion(model, log_likelihood, gradient, information)


def fisher_scoring(
    expand_at: Callable[[Parameters], Expansion],
    best: Expansion,
    prior: LogNormal,
    *,
    n_steps: int,
    tolerance: float,
    rival: float | None = None,
) -> Expansion:
    """Step from `best` until the log-posterior is predicted to gain less than `tolerance`.

    If only the distance from a `rival` log-likelihood is wanted, it also stops once that is clear.
    """
    step_size = 1.0
    step, log_posterior, gain = best.newton_step(prior)
    for _ in range(n_steps):
        distance = 0.0 if rival is None else abs(rival - best.log_likelihood)
        if gain * step_size < max(tolerance, _NEGLIGIBLE_SHARE * distance):
            break
        radius = min(step_size, 1.0)
        trial = expand_at(take_step(best.model, step_size * step, prior, radius))
        from_trial = trial.newton_step(prior)
        gained = from_trial[1] - log_posterior
        if not gained > 0:
            step_size = radius / 3
            continue
        # Far from the peak the information overstates the curvature, and steps fall short.
        fell_short = gained > _SHORTFALL * gain * step_size
        step_size = (
            min(2 * step_size, _MOST_NEWTON_STEPS) if fell_short or step_size < 0.5 else radius
        )
        best, (step, log_posterior, gain) = trial, from_trial
    return best


def take_step(
    model: Parameters, step: FloatArray, prior: LogNormal, radius: float = 1.0
) -> Parameters:
    """Take a step in the log-parameters, shortened to where the quadratic can be trusted."""
    shortening = max(1.0, np.abs(step).max() / (radius * _LONGEST_STEP))
    return from_logs(model, prior.names, to_logs(model, prior.names) + step / shortening)
