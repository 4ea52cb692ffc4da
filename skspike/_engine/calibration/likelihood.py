"""One neuron's likelihood, and its most probable parameters under a regime's prior."""

import copy
import math
from typing import Self

import numpy as np

from skspike._core.arrays import FloatArray
from skspike._engine.calibration.events import guess_transient
from skspike._engine.calibration.regimes import prior_weight, regime_priors
from skspike._engine.method import Prior
from skspike._model.backward import posterior, prune
from skspike._model.constants import LEAST_NOISE, centre, select
from skspike._model.fitting import (
    Expansion,
    LogNormal,
    expand_likelihood,
    fisher_scoring,
    from_logs,
    learnable,
    take_step,
    to_logs,
)
from skspike._model.forward import grow_lattice, rough_search
from skspike._model.lanes import N_LANES
from skspike._model.lattice import Lattice, single_train
from skspike._model.parameters import Parameters, Trace, visibility
from skspike.indicators._trained import trained

MOST_FRAMES = 24_000
SHORTEST_EXCERPT = 3000  # frames, to which a fit is shortened
_STRETCHES = 6  # a longer recording is sampled in this many places
_PLAIN_GAIN = 300.0  # in the log-posterior, at which a step's direction is beyond doubt
_TOLERANCE = 2.5  # of the log-posterior, below which the optimiser stops
_HINDSIGHT = 4.0  # times the forward pass's threshold: pruning at that costs less than _TOLERANCE
_CLARITY_POWER = 4  # of visibility: at half of the plain one, hardly anything is pruned
_LEAST_CLARITY = 0.02  # below which pruning saves less time than it takes
_VAGUE_SPREAD = 3.0  # in natural logarithms, of the prior on a trace without spikes
_GAUSSIAN_PARAMETERS = ("noise", "drift", "calcium_noise", "tail_ratio")


class Likelihood:
    """The likelihood of up to `MOST_FRAMES` frames of a trace.

    Attributes
    ----------
    excerpt : Trace
        The frames that are used.
    centred : Centred
        The same, as the kernels take them.
    n_observed : int
        How many of them have a value.
    duration : float
        The time of those, in seconds.
    free : tuple of str
        The parameters to learn.
    start : Parameters
        The prior's centre, with the trace's noise.
    guess : TransientGuess or None
        What the clear events suggest.
    """

    def __init__(self, trace: Trace, prior: Prior, baseline: float | None = None) -> None:
        self.indicator = prior.indicator
        self._baseline = baseline
        self._use(_sample_frames(_seen_trials(trace), MOST_FRAMES, _STRETCHES).coarsened())
        start = prior.start(self.excerpt.noise)
        self.free = _free_parameters(start, prior)
        self.guess = guess_transient(self.centred.dff, trace.interval, start)
        amplitude = self.guess.model.amplitude if self.guess else start.amplitude
        self.start = self.with_free(start, noise=max(start.noise, LEAST_NOISE * amplitude))
        self.priors = regime_priors(prior.indicator, self.start, self.free)

    def _use(self, excerpt: Trace) -> None:
        self.excerpt = excerpt
        self.n_observed = int(np.count_nonzero(~np.isnan(excerpt.dff)))
        self.duration = self.n_observed * excerpt.interval
        self.centred = centre(excerpt, self._baseline)

    def shortened(self, n_frames: int) -> Self:
        """Return the likelihood of at most `n_frames` of these frames, with the same priors."""
        shorter = copy.copy(self)
        shorter._use(_sample_frames(self.excerpt, n_frames, n_stretches=2))
        return shorter

    def with_free(self, model: Parameters, **values: float) -> Parameters:
        """Set those of `values` that are free."""
        return model._replace(**{name: v for name, v in values.items() if name in self.free})

    def between(self, one: Parameters, other: Parameters, share: float) -> Parameters:
        """Go a `share` of the way from one model to the other, in the free log-parameters."""
        if share in (0, 1):
            return other if share else one
        logs = (1 - share) * to_logs(one, self.free) + share * to_logs(other, self.free)
        return from_logs(one, self.free, logs)

    def expand_at(self, model: Parameters) -> Expansion:
        """Expand the log-likelihood around a model, on a rougher lattice than decoding uses."""
        return self._expand(model, *self._grow(model))

    def _expand(self, model: Parameters, lattice: Lattice, log_likelihood: float) -> Expansion:
        interval, likely = self.excerpt.interval, lattice
        # Later frames rule out half of the edges, which then cost much and steer little. But spikes
        # that hardly show are spread over many unlikely edges, and would be lost with them.
        clarity = min(visibility(model, interval), 1.0) ** _CLARITY_POWER
        if clarity > _LEAST_CLARITY:
            likely = prune(lattice, clarity * _HINDSIGHT * rough_search(model, interval).threshold)
        expansion = expand_likelihood(self.centred, likely, model, self.free)
        if np.isfinite(expansion.log_likelihood):
            expansion = expansion._replace(log_likelihood=log_likelihood)
        return expansion._replace(lattice=lattice)

    def _grow(self, model: Parameters) -> tuple[Lattice, float]:
        return grow_lattice(self.centred, model, rough_search(model, self.excerpt.interval))

    def expected_counts(self, model: Parameters) -> FloatArray:
        """Return the excerpt's expected counts."""
        return self.counts_on(self._grow(model)[0])

    def counts_on(self, lattice: Lattice) -> FloatArray:
        """Return the same from a lattice that has been grown already."""
        expected = posterior(lattice)[0]
        expected[self.excerpt.bounds[:-1]] = 0  # they hold calcium left from before the trial
        return expected * ~np.isnan(self.excerpt.dff)  # elsewhere there is only the prior rate

    def evidence(self, regime: str, expansion: Expansion) -> float:
        """Return the log-evidence for a regime, by Laplace's approximation."""
        return expansion.evidence(self.priors[regime], 1 / prior_weight())

    def maximise(self, regime: str, start: Expansion) -> Expansion:
        """Maximise the posterior under a regime's prior, by Fisher scoring."""
        prior, n_frames = self.priors[regime], self.n_observed
        # Far from the optimum, a few frames show the way as well as all of them.
        gain = max(start.newton_step(prior)[2], _PLAIN_GAIN)
        n_needed = max(round(n_frames * _PLAIN_GAIN / gain), SHORTEST_EXCERPT)
        if 2 * n_needed < n_frames:
            few = self.shortened(n_needed)
            nearer = few.mode(regime, few.maximise(regime, few.expand_at(start.model)))
            start = max(
                start, self.expand_at(nearer), key=lambda expansion: expansion.newton_step(prior)[1]
            )
        n_steps = 25 if regime == "clean" else 12  # the clean prior is far wider
        return fisher_scoring(self.expand_at, start, prior, n_steps=n_steps, tolerance=_TOLERANCE)

    def mode(self, regime: str, optimum: Expansion) -> Parameters:
        """Return the most probable parameters: one last Newton step from where `maximise` ended."""
        prior = self.priors[regime]
        if not self.free:
            return optimum.model
        return take_step(optimum.model, optimum.newton_step(prior)[0], prior, radius=0.5)

    def ordinary_start(self) -> Expansion:
        """Start at the prior's centre, with the size of the clear events if there are any."""
        prior, guess = self.priors["ordinary"], self.guess
        typical = from_logs(self.start, self.free, prior.mean)
        if guess is None or "amplitude" not in self.free:
            return self.expand_at(typical)
        is_larger = guess.model.amplitude > typical.amplitude
        if is_larger and guess.may_be_bursts:  # only the largest events clear the noise
            return self.expand_at(typical)
        # A larger event may hold several spikes, so the prior's size competes with it.
        moved = typical._replace(amplitude=guess.model.amplitude)
        return self._expand_at_likeliest([moved, typical] if is_larger else [moved], prior)

    def _expand_at_likeliest(self, models: list[Parameters], prior: LogNormal) -> Expansion:
        grown = [self._grow(model) for model in models]
        best = np.argmax([g[1] + prior.log_density(m) for g, m in zip(grown, models, strict=True)])
        return self._expand(models[best], *grown[best])

    def gain_over_noise(self, fitted: Expansion) -> float:
        """Return how far a fit's log-likelihood exceeds that of coloured noise without spikes."""
        model, dff = fitted.model, self.centred.dff
        # The floors keep each variance positive, so that it has a logarithm to start from.
        signal_variance = max(dff[~np.isnan(dff)].var() - model.noise**2, 0.05 * model.noise**2)
        silent = model._replace(
            spike_rate=1e-9,
            burst_rate=0.0,
            self_excitation=0.0,
            drift=max(model.drift, 0.01 * model.noise),
            calcium_noise=math.sqrt(signal_variance / (model.decay_time * model.tail_ratio)),
        )
        names = _GAUSSIAN_PARAMETERS
        vague = LogNormal(names, to_logs(silent, names), np.eye(len(names)) / _VAGUE_SPREAD**2)
        no_spikes = single_train(np.zeros(len(dff)), self.centred.bounds)

        def expand_at(candidate: Parameters) -> Expansion:
            return expand_likelihood(self.centred, no_spikes, candidate, names)

        rival = fitted.log_likelihood
        optimum = fisher_scoring(
            expand_at, expand_at(silent), vague, n_steps=12, tolerance=1.0, rival=rival
        )
        return rival - optimum.log_likelihood


def _free_parameters(start: Parameters, prior: Prior) -> tuple[str, ...]:
    held = set(prior.fixed)
    if prior.indicator.amplitude_spread == 0:
        held.add("amplitude")
    if prior.indicator.decay_spread == 0:
        held.add("decay_time")
    names = learnable(start, (name for name in trained()["parameters"] if name not in held))
    if len(names) >= N_LANES:  # one pass has room for all but the least telling
        names = tuple(name for name in names if name != "burst_time")
    return names


def _seen_trials(trace: Trace) -> Trace:
    is_seen = np.logical_or.reduceat(~np.isnan(trace.dff), trace.bounds[:-1])
    return trace if is_seen.all() else select(trace, np.repeat(is_seen, np.diff(trace.bounds)))


def _sample_frames(trace: Trace, n_frames: int, n_stretches: int) -> Trace:
    """Keep at most `n_frames` frames with a value, in stretches across the recording."""
    seen = np.cumsum(~np.isnan(trace.dff))
    if seen[-1] <= n_frames:
        return trace
    stretch_length = seen[-1] / n_stretches
    place_in_stretch = seen % stretch_length
    return select(trace, place_in_stretch < n_frames / n_stretches)
