"""Blind calibration by the likelihood of the fluorescence."""

from typing import NamedTuple

import numpy as np

from skspike._filter.constants import LEAST_NOISE, centre, select
from skspike._filter.fit import LogNormal, Slope, advance, climb, from_logs, learnable, measure_slope
from skspike._method import Prior
from skspike._model import Calibration, Parameters, Trace
from skspike._priors import REGIME_PARAMETERS
from skspike._statistics import frame_noise
from skspike.mlspike.events import guess_transient
from skspike.mlspike.regimes import PRIOR_WEIGHT, REGIMES, regime_prior
from skspike.mlspike.sparse.forward import grow_lattice
from skspike.mlspike.sparse.solver import choose_search

MOST_FRAMES = 24_000
_STRETCHES = 6  # a longer recording is sampled in this many places

# Margins of log-evidence, chosen on the ground truth and on simulations.
_CLEAN_BONUS = 3.0  # where the model is exact, PRIOR_WEIGHT undersells the frames
_DENSE_MARGIN = 1.5  # dense firing can mimic drift and noise, so it has to win clearly
_FAINT_BONUS = 6.0  # among dense cells, the likelihood favours too few and too large spikes
_STRAIN = 15.0  # an ordinary fit this far from its prior hints at a different kind of cell

# No single faint spike can be seen, so the frames say far less about them than it seems.
_FAINT_STIFFNESS = 5.0
# Without recorded spikes, steady firing passes for drift and jitter. These factors offset that.
_FAINT_FACTORS = {"spike_rate": 3.0, "drift": 0.5, "amplitude_jitter": 0.7}

# The best fit to a real neuron is too sure of itself. Decoding with these factors stands in for
# averaging over the parameters' posterior, and makes the probabilities match recorded spikes.
_HEDGE = {"noise": 1.15, "amplitude_jitter": 1.45, "spike_rate": 2.7}
_HEDGES = {"ordinary": _HEDGE, "busy": _HEDGE, "faint": {"noise": 1.15}}

_FAINT_WARNING = (
    "The trace fits dense firing of spikes too faint to resolve, as in interneurons. Read its "
    "rate, whose scale is uncertain, and not single spikes."
)


class Verdict(NamedTuple):
    """What likelihood calibration passes on to the sparse solver."""

    regime: str
    hedged: Parameters  # the fitted model, widened for the doubt about it


def calibrate_likelihood(
    trace: Trace, prior: Prior, *, baseline: float | None, regime: str = "auto"
) -> Calibration:
    """Find the most probable kind of cell and parameters. The state is a `Verdict`, if any."""
    if trace.spikes is not None:  # the indicator was fitted to this very neuron
        return Calibration(prior.start(prior.indicator.noise * (30 * trace.interval) ** -0.5))
    search = _Search(trace, prior, baseline)
    if not search.names:
        return Calibration(search.start)
    if regime == "auto":
        regime, best = search.choose_regime()
    elif regime != "faint":
        best = search.climb(regime, search.first_slope(regime))
    if regime == "faint":
        model = search.settle_faint()
    else:
        belief = search.priors[regime]
        model = advance(best.model, best.summit(belief)[0], belief, reach=0.5)

    # A model without jitter is the user's word that the cell is clean.
    factors = _HEDGES.get(regime, {}) if model.amplitude_jitter else {}
    widened = {k: getattr(model, k) * factor for k, factor in factors.items() if k in search.names}
    warnings = (_FAINT_WARNING,) if regime == "faint" else ()
    return Calibration(model, Verdict(regime, model._replace(**widened)), warnings)


class _Search:
    """One neuron's likelihood, and the climbs on it under each kind of cell's prior."""

    def __init__(self, trace: Trace, prior: Prior, baseline: float | None) -> None:
        self.trace = centre(_sample_frames(trace), baseline)
        self.start = prior.start(frame_noise(self.trace.dff))
        self.names = _free_parameters(self.start, prior)
        self.guess = guess_transient(self.trace.dff, trace.interval, self.start)
        least_noise = LEAST_NOISE * (self.guess or self.start).amplitude
        self.start = self._with(self.start, noise=max(self.start.noise, least_noise))
        self.priors = {
            regime: regime_prior(regime, prior.indicator, self.start, self.names)
            for regime in REGIMES
        }

    def choose_regime(self) -> tuple[str, Slope]:
        """Climb under each prior that stands a chance, and return the one with most evidence."""
        ordinary = self.climb("ordinary", self.first_slope("ordinary"))
        fits = {"ordinary": ordinary}

        def evidence(regime: str, slope: Slope | None = None) -> float:
            value = (slope or fits[regime]).evidence(self.priors[regime], 1 / PRIOR_WEIGHT)
            return value + _CLEAN_BONUS * (regime == "clean")

        def attempt(regime: str, slope: Slope, allowance: float) -> None:
            # The quadratic at `slope` foretells the evidence, and spares most neurons a climb.
            if evidence(regime, slope) + allowance > max(map(evidence, fits)):
                fits[regime] = self.climb(regime, slope)

        _, height, gain = ordinary.summit(self.priors["ordinary"])
        strained = ordinary.height - height + gain > _STRAIN * PRIOR_WEIGHT
        clean = self.first_slope("clean", ordinary.model)
        attempt("clean", clean, np.inf if strained else 1.0)
        attempt("busy", ordinary, 0.0)
        attempt("faint", fits.get("busy", ordinary), 2.0 + _FAINT_BONUS)

        dense = {regime: evidence(regime) for regime in ("busy", "faint") if regime in fits}
        if "faint" in dense and not self._is_faint(fits["faint"].model):
            del dense["faint"]
        if "faint" in dense and "clean" not in fits:  # it may be a silent cell that drifts
            attempt("clean", clean, np.inf)
        sparse = max((regime for regime in ("ordinary", "clean") if regime in fits), key=evidence)
        if max(dense.values(), default=-np.inf) < evidence(sparse) + _DENSE_MARGIN:
            return sparse, fits[sparse]
        regime = max(dense, key=lambda name: dense[name] + _FAINT_BONUS * (name == "faint"))
        return regime, fits[regime]

    def first_slope(self, regime: str, fitted: Parameters | None = None) -> Slope:
        """Start at the prior's centre, moved towards what the clear events or a fit suggest."""
        model = from_logs(self.start, self.names, self.priors[regime].mean)
        if regime == "clean" and (hint := self.guess or fitted):
            taken = ("amplitude", "decay_time", "rise_time", "spike_rate")
            model = self._with(model, **{name: getattr(hint, name) for name in taken})
            model = self._with(model, drift=(fitted or model).drift)
        elif self.guess is not None:
            # Part of the way only: a real event often holds several spikes.
            model = self._with(model, amplitude=model.amplitude**0.4 * self.guess.amplitude**0.6)
        return self.slope_at(model)

    def climb(self, regime: str, slope: Slope) -> Slope:
        """Climb to the most probable parameters under one prior."""
        n_steps = 25 if regime == "clean" else 12
        return climb(self.slope_at, slope, self.priors[regime], n_steps=n_steps, tolerance=1.0)

    def settle_faint(self) -> Parameters:
        """Return the typical faint cell, moved a little by the trace."""
        loose = self.priors["faint"]
        factors = [1.0 if name == "noise" else _FAINT_STIFFNESS for name in self.names]
        mean = loose.mean + np.log([_FAINT_FACTORS.get(name, 1.0) for name in self.names])
        stiff = LogNormal(self.names, mean, loose.precision * np.outer(factors, factors))
        typical = self.slope_at(from_logs(self.start, self.names, mean))
        best = climb(self.slope_at, typical, stiff, n_steps=2, tolerance=3.0)
        return advance(best.model, best.summit(stiff)[0], stiff, reach=0.5)

    def slope_at(self, model: Parameters) -> Slope:
        """Measure the likelihood around a model, on a rougher lattice than decoding uses."""
        full = choose_search(model, self.trace.interval)
        rough = full._replace(resolution=full.resolution * 2 / 3, threshold=full.threshold * 2)
        lattice, _ = grow_lattice(self.trace, model, rough)
        return measure_slope(self.trace, lattice, model, self.names)

    def _is_faint(self, model: Parameters) -> bool:
        typical = "amplitude" not in self.names or model.amplitude < 0.5 * self.start.amplitude
        return typical and model.amplitude < 1.5 * model.noise

    def _with(self, model: Parameters, **values: float) -> Parameters:
        """Set those of `values` that are free."""
        return model._replace(**{name: v for name, v in values.items() if name in self.names})


def _free_parameters(start: Parameters, prior: Prior) -> tuple[str, ...]:
    held = {*prior.fixed, "burst_time"}  # the other fifteen fill one pass of the lanes
    if prior.indicator.amplitude_spread == 0:
        held.add("amplitude")
    if prior.indicator.decay_spread == 0:
        held.add("decay_time")
    return learnable(start, (name for name in REGIME_PARAMETERS if name not in held))


def _sample_frames(trace: Trace) -> Trace:
    """Keep at most `MOST_FRAMES` frames with a value, in stretches across the recording."""
    seen = np.cumsum(~np.isnan(trace.dff))
    if seen[-1] <= MOST_FRAMES:
        return trace
    return select(trace, seen * _STRETCHES % seen[-1] < MOST_FRAMES)
