"""The filter as a method for the shared estimator: one neuron, a whole recording."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from skspike._core.arrays import FloatArray, IntArray, Records
from skspike._engine.calibration.belief import form_belief
from skspike._engine.method import Method, Prior
from skspike._input.units import Conversion
from skspike._model.parameters import Belief, Calibration, Decoding, Trace
from skspike.rfs._learning import median_model, prior_posterior, standard_draws
from skspike.rfs._published.state import PublishedSettings, random_pool
from skspike.rfs._resting import RESTING, starts_near_zero, track_trials
from skspike.rfs._solvers import AnySettings, AnyState, run_filter, start_filter
from skspike.rfs._state import LEARNED, OUTPUTS, FilterSettings

ADAPTED = ("amplitude", "decay_time", "rise_time", "noise", "drift", "spike_rate")
_IRREGULARITIES = ("amplitude_jitter", "shot_noise", "burst_rate")
_LEAST_SPREAD = 0.1  # in natural logarithms: enough to follow a slow change, not to split spikes


@dataclass(frozen=True)
class RFSBayes(Method):
    """Calibration is a run of the filter, and decoding is another from its posterior."""

    causal = True

    n_particles: int
    lag: int | None
    published: bool = False

    def lag_frames(self, interval: float) -> int:
        """Return the lag, which by default is a quarter of a second."""
        return round(0.25 / interval) if self.lag is None else self.lag

    def settings(self, interval: float, rng: np.random.Generator) -> AnySettings:
        """Return the filter's settings. Equal generators give equal particles."""
        seed, lag = int(rng.integers(2**32)), self.lag_frames(interval)
        if self.published:
            return PublishedSettings(float(interval), lag, random_pool(seed, self.n_particles))
        return FilterSettings(float(interval), lag, standard_draws(seed, self.n_particles))

    def calibrate(self, trace: Trace, prior: Prior, rng: np.random.Generator) -> Calibration:
        """Filter the trace, from what the shared calibration believes of it."""
        settings = self.settings(trace.interval, rng)._replace(lag=0)
        belief = form_belief(trace, prior)
        state = start_filter(self._first_posterior(trace, prior, belief), settings)
        return learn(state, settings, trace.dff, trace.bounds)._replace(belief=belief)

    def _first_posterior(self, trace: Trace, prior: Prior, belief: Belief) -> Records:
        """Centre the filter on the shared belief about the neuron.

        Likelihood alone misjudges the size of a spike and, unless the cell is clean, all else that
        sets its count. So the more spikes the belief rests on, the less the filter may change
        those. The published solver, whose model is another, learns them alone, unless the firing is
        regular.
        """
        centred = prior.centred_on(belief.model)
        if belief.is_regular:  # the filter would take such firing for noise
            held = {"noise": belief.model.noise, "decay_time": belief.model.decay_time}
            return prior_posterior(centred._replace(fixed={**held, **prior.fixed}))
        if self.published or trace.spikes is not None or belief.gain_over_noise <= 0:
            return prior_posterior(prior.of_cell_type(), supervised=trace.spikes is not None)
        if belief.is_clean:  # its model is so exact that the filter would hardly adapt any more
            loose = {name: getattr(prior.indicator, name) for name in _IRREGULARITIES}
            centred = prior.centred_on(belief.model._replace(**loose))
        n_spikes = (belief.usual_rate or belief.model.spike_rate) * len(trace.dff) * trace.interval
        widest = prior.indicator.amplitude_spread
        spread = max(widest / math.sqrt(1 + n_spikes), _LEAST_SPREAD)
        indicator = replace(centred.indicator, amplitude_spread=min(spread, widest))
        return prior_posterior(
            centred._replace(indicator=indicator), widest=math.inf if belief.is_clean else spread
        )

    def decode(
        self,
        trace: Trace,
        calibration: Calibration,
        wanted: Collection[str],
        rng: np.random.Generator,
    ) -> Decoding:
        """Filter the trace from the fitted posterior, which goes on adapting."""
        settings = self.settings(trace.interval, rng)
        state = start_filter(calibration.state.posterior, settings)
        track = "extras" in wanted
        trials = [
            run_filter(state, settings, trace.dff[None, start:stop], end_trial=True, track=track)
            for start, stop in pairwise(trace.bounds)
        ]
        decided, parameters = (np.hstack(parts)[0].T for parts in zip(*trials, strict=True))
        outputs = dict(zip(OUTPUTS, decided, strict=True))
        extras = {f"{name}_over_time": parameters[LEARNED.index(name)] for name in ADAPTED if track}
        extras["active_probability"] = outputs.pop("active_probability")
        return Decoding(
            **{**outputs, "counts": outputs["counts"].astype(np.int32)},
            log_likelihood=float(state.progress["log_likelihood"][0]),
            extras=extras,
        )

    def raw_conversion(
        self, values: FloatArray, bounds: IntArray, interval: float
    ) -> Conversion | None:
        """Divide by the resting level so far. None if the trace starts out near zero."""
        if starts_near_zero(values):
            return None
        return track_trials(np.zeros(1, RESTING), values, bounds, interval)

    def clean(self, dff: FloatArray) -> None:
        """Leave the trace alone: the filter itself skips dips, from past frames only."""


def learn(state: AnyState, settings: AnySettings, dff: FloatArray, bounds: IntArray) -> Calibration:
    """Advance one neuron's filter in place, and leave its last trial open to be continued."""
    for trial, (start, stop) in enumerate(pairwise(bounds)):
        run_filter(state, settings, dff[None, start:stop], end_trial=trial < len(bounds) - 2)
    return calibration_of(state, settings.interval)


def calibration_of(state: AnyState, interval: float) -> Calibration:
    """Return one neuron's filter, with its present parameters."""
    model = median_model(state.posterior)
    # The filter removes the delay's whole frames itself, as far as the lag allows. The
    # fraction is shrunk so that half a frame cannot be rounded up to another whole one.
    fraction = model.delay - round(model.delay / interval) * interval
    return Calibration(model._replace(delay=0.999 * fraction), state)
