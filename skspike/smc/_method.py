"""Calibrate and decode one neuron by sequential Monte Carlo."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skspike._core.arrays import BoolArray, FloatArray, IntArray
from skspike._core.doubts import Doubt
from skspike._engine.alignment import shift_in_trials
from skspike._engine.busyness import busyness
from skspike._engine.calibration.belief import doubts_of, form_belief
from skspike._engine.calibration.regimes import prior_weight
from skspike._engine.method import Method, Prior
from skspike._engine.rounding import choose_train
from skspike._engine.sparse import SparsePosterior
from skspike._model.parameters import Belief, Calibration, Decoding, Parameters, Trace
from skspike._model.statistics import frame_noise, running_baseline
from skspike._model.trials import highest_rests
from skspike.indicators._widths import prior_widths
from skspike.smc._em import EM, Estimate, Problem, choose_start
from skspike.smc._filtering import UNKNOWN
from skspike.smc._fluorescence import FluorescencePrior, spike_occupancy
from skspike.smc._particle import step_effects
from skspike.smc._posterior import (
    count_by_train,
    fluorescence_summary,
    remove_delay,
    spike_extras,
    spike_phases,
)
from skspike.smc._recording import Observations, ParticleSmoother
from skspike.smc._spiking import Spiking
from skspike.smc._stimulus import Scaling

_TIME_STEP = 0.01  # seconds: about the shortest interval within a burst
_MOST_SUBSTEPS = 32  # by default
_CALIBRATION_FRAMES = 6000
_CALIBRATION_SECONDS = 60.0  # at least, however fast the frames
_EXCERPTS = 6
_CLEAN_SPREAD = 0.08  # of a clean cell's log-amplitude: too little to split spikes in two
_FEWEST_HALVED = 40  # particles

_SETTING_THE_COUNT = (
    *("amplitude", "decay_time", "quadratic", "tail_gain", "amplitude_jitter"),
    *("drift", "calcium_noise"),
)
_LEARNED = (*_SETTING_THE_COUNT, "rise_time", "noise", "shot_noise")
_SATURATION_WIDTH = 4.0  # with a dissociation constant, the trace has to tell it
_USUAL_SATURATION = 0.05
_VAGUE_SCALE = 0.3  # standard error of the logarithm of absolute calcium


class Hill(NamedTuple):
    """A binding curve that puts calcium in absolute units."""

    dissociation_constant: float
    hill_exponent: float | None = None
    resting_calcium: float | None = None


class Learned(NamedTuple):
    """What a solver's EM arrives at."""

    estimate: Estimate
    model: Any  # whatever else that solver needs in order to decode
    calcium_step: float = 1.0  # what one spike adds, in the reported units
    resting_calcium: float = 0.0
    has_vague_scale: bool = False


class SmoothedSpikes(NamedTuple):
    """What a solver's smoother finds. Only the likelihood is there if nothing else was wanted."""

    log_likelihood: float
    spikes: FloatArray | None = None  # (n_frames, substeps) expected
    trains: BoolArray | None = None  # (n_frames, n_trains, substeps)
    summary: dict[str, FloatArray] | None = None  # of the fluorescence, and of calcium in spikes


class FittedSMC(NamedTuple):
    """What decoding needs besides the parameters."""

    estimate: Estimate
    model: Any
    scaling: Scaling
    substeps: int
    delay: int  # time steps
    usual_amplitude: float
    usual_drive: float  # the mean hazard of a frame, long after the last spike
    calcium_step: float  # what one spike adds, in the reported units
    resting_calcium: float


def default_substeps(interval: float) -> int:
    """Return enough time steps per frame to count the spikes of a burst."""
    return int(np.clip(round(interval / _TIME_STEP), 1, _MOST_SUBSTEPS))


@dataclass(frozen=True)
class SMC(Method):
    """The settings of :class:`SMCSpikeEstimator` that concern one neuron."""

    smoother: ParticleSmoother
    substeps: int | None
    history_times: FloatArray
    summed_history: bool
    hill: Hill | None
    max_iter: int
    tol: float

    def calibrate(self, trace: Trace, prior: Prior, rng: np.random.Generator) -> Calibration:
        """Run EM, on time steps finer than frames."""
        substeps = self.substeps or default_substeps(trace.interval)
        delay = round(prior.indicator.delay * substeps / trace.interval)
        scaling, amplitude = Scaling.of(trace), prior.start(0.0).amplitude
        regressors = scaling.regressors(trace, substeps, delay)
        start, belief = self._first_prior(trace, prior)
        recording = _recording(trace, regressors, amplitude, belief)
        is_clean = bool(belief and belief.is_clean and self.hill is None)
        learned = self._learn(recording, start, is_clean, rng)
        estimate, model, calcium_step, rest, _ = learned
        drive = estimate.spiking.drive(regressors).sum(axis=1)[~np.isnan(trace.dff)].mean()
        fit = FittedSMC(
            estimate, model, scaling, substeps, delay, amplitude, drive, calcium_step, rest
        )
        # The base could remove only whole frames of the delay, so `decode` does it instead.
        doubts = _doubts(learned) + (doubts_of(belief, prior) if belief else ())
        return Calibration(estimate.parameters._replace(delay=0.0), fit, doubts, belief)

    def decode(
        self,
        trace: Trace,
        calibration: Calibration,
        wanted: Collection[str],
        rng: np.random.Generator,
    ) -> Decoding:
        """Run the smoother, and summarise its spikes without the indicator's delay."""
        fit: FittedSMC = calibration.state
        regressors = fit.scaling.regressors(trace, fit.substeps, fit.delay)
        drive = fit.estimate.spiking.drive(regressors).sum(axis=1) / fit.usual_drive
        recording = _recording(trace, regressors, fit.usual_amplitude, calibration.belief, drive)
        log_likelihood, spikes, trains, summary = self._posterior(recording, fit, wanted, rng)
        if spikes is None or trains is None:
            return Decoding(log_likelihood=log_likelihood)

        by_step = remove_delay(spikes, trace.bounds, fit.delay)
        by_train = count_by_train(trains, trace.bounds, fit.delay)
        expected = by_step.sum(axis=1)
        beyond_first = by_train.mean(axis=1) - (by_train > 0).mean(axis=1)
        counts = choose_train(expected, trace, calibration.parameters)
        decoding = Decoding(
            counts=counts,
            expected_counts=expected,
            probability=np.clip(expected - beyond_first, 0, 1),
            log_likelihood=log_likelihood,
            phases=spike_phases(counts, by_step),
        )
        if summary is None:
            return decoding
        kept = np.arange(len(counts)) if trace.kept is None else trace.kept
        extras = spike_extras(by_train, by_step, kept) | _as_reported(summary, fit, trace.bounds)
        main = {name: extras.pop(name) for name in ("calcium", "baseline", "denoised")}
        return decoding._replace(**main, extras=extras)

    def _first_prior(self, trace: Trace, prior: Prior) -> tuple[Prior, Belief | None]:
        """Centre EM on the shared belief about the neuron, and hold all that sets its count.

        In real neurons, likelihood alone would put spikes down to a slower decay, to drift or to
        stray calcium, or the reverse. In a clean cell it may refine the belief.
        """
        belief = form_belief(trace, prior)
        if trace.spikes is not None or self.hill is not None:  # the belief has another curve
            return prior.of_cell_type(), belief
        centred = prior.centred_on(belief.model)
        if not belief.is_clean:
            held = {name: getattr(belief.model, name) for name in _SETTING_THE_COUNT}
            return centred._replace(fixed={**held, **prior.fixed}), belief
        spread = min(prior.indicator.amplitude_spread, _CLEAN_SPREAD)
        # A clean fit expects no calcium noise, and puts any down to drift. EM could not leave
        # that, and the error bars on calcium would be far too narrow.
        stray = max(belief.model.calcium_noise, prior.start(0.0).calcium_noise)
        indicator = replace(centred.indicator, amplitude_spread=spread, calcium_noise=stray)
        return centred._replace(indicator=indicator), belief

    def _learn(
        self, recording: Observations, prior: Prior, is_clean: bool, rng: np.random.Generator
    ) -> Learned:
        # Only a clean cell's frames are the independent draws that the model takes them for.
        fluorescence = self._fluorescence_prior(recording, prior, 1 if is_clean else prior_weight())
        step = recording.interval / recording.substeps
        typical = Spiking.typical(fluorescence.centre, step, self.history_times)
        typical = replace(typical, summed=self.summed_history)
        em = EM(typical, "spike_rate" not in prior.fixed, self.max_iter, self.tol)

        sample = excerpts(recording)
        blind = replace(sample, stimulus=sample.stimulus[..., :0])
        # EM draws only a few trains, so half the particles serve it.
        n_particles = self.smoother.n_particles
        n_particles = max(n_particles // 2, min(n_particles, _FEWEST_HALVED))
        problem = Problem(blind, replace(self.smoother, n_particles=n_particles), fluorescence)
        start = choose_start(problem, typical, prior.indicator.amplitude_spread, rng)
        estimate = em.run(problem, start, typical, rng)
        if recording.stimulus.size:
            estimate = em.add_stimulus(
                Problem(recording, self.smoother, fluorescence), estimate, rng
            )
        if self.hill is None:
            return Learned(estimate, fluorescence)
        calcium_step = self.hill.dissociation_constant * spike_occupancy(estimate.parameters)
        error = estimate.standard_errors.get("saturation", 0) / estimate.parameters.hill_exponent
        rest = self.hill.resting_calcium or 0.0
        return Learned(estimate, fluorescence, calcium_step, rest, error > _VAGUE_SCALE)

    def _posterior(
        self,
        recording: Observations,
        fit: FittedSMC,
        wanted: Collection[str],
        rng: np.random.Generator,
    ) -> SmoothedSpikes:
        """Draw as many spike trains as there are particles."""
        parameters, spiking = fit.estimate.parameters, fit.estimate.spiking
        problem, (scoring_rng,) = Problem(recording, self.smoother, fit.model), rng.spawn(1)
        log_likelihood = math.nan
        if "log_likelihood" in wanted:  # a rate that was read from these frames would flatter it
            steady = problem._replace(recording=recording.steady())
            log_likelihood = steady.expect(parameters, spiking, 0, scoring_rng)[0]
        if set(wanted) == {"log_likelihood"}:
            return SmoothedSpikes(log_likelihood)
        trains = problem.expect(parameters, spiking, self.smoother.n_particles, rng)[1]
        summary = None
        if "denoised" in wanted:
            dynamics = problem.prior.dynamics(parameters, recording.interval)
            effects = step_effects(parameters, recording.interval, fit.substeps)
            summary = fluorescence_summary(recording, trains, dynamics, effects, rng)
        return SmoothedSpikes(log_likelihood, trains.mean(axis=1), trains, summary)

    def _fluorescence_prior(
        self, recording: Observations, prior: Prior, weight: float
    ) -> FluorescencePrior:
        indicator = prior.indicator
        centre = prior.start(max(frame_noise(recording.dff), 1e-3 * indicator.amplitude))
        widths = prior_widths(indicator)
        spreads = {name: widths[name] for name in _LEARNED}
        occupancy = 0.0
        if self.hill is not None:
            centre = as_hill(centre, self.hill.hill_exponent)
            spreads["saturation"] = _SATURATION_WIDTH
            occupancy = (self.hill.resting_calcium or 0.0) / self.hill.dissociation_constant
        learned = {
            name: spread / math.sqrt(weight)
            for name, spread in spreads.items()
            if name not in prior.fixed and spread > 0 and getattr(centre, name) > 0
        }
        return FluorescencePrior(centre, learned, occupancy)


def as_hill(model: Parameters, exponent: float | None) -> Parameters:
    """Replace a polynomial response by the Hill curve that agrees with it on two spikes."""
    if exponent is None:
        exponent = math.log2(2**model.hill_exponent + 2 * model.quadratic + 6 * model.cubic)
    saturation = model.saturation or _USUAL_SATURATION
    return model._replace(quadratic=0.0, cubic=0.0, hill_exponent=exponent, saturation=saturation)


def _doubts(learned: Learned) -> tuple[Doubt, ...]:
    doubts = []
    if not learned.estimate.converged:
        text = "EM did not converge. Raise max_iter, or fix the parameters that you know."
        doubts.append(Doubt(text, "calibration"))
    if learned.has_vague_scale:
        text = "The trace hardly saturates the indicator, so calcium's absolute scale is a guess."
        doubts.append(Doubt(text, "calibration"))
    return tuple(doubts)


def _recording(
    trace: Trace,
    regressors: FloatArray,
    amplitude: float,
    belief: Belief | None,
    drive: FloatArray | float = 1.0,
) -> Observations:
    """Gather a trace, with the slow changes of its rate that the stimulus's `drive` leaves over."""
    trace = trace.coarsened()
    counts = np.full(len(trace.dff), UNKNOWN)
    if trace.spikes is not None:
        counts = np.rint(np.nan_to_num(trace.spikes, nan=UNKNOWN)).astype(np.int64)
    factors = np.ones(len(trace.dff))
    if belief and belief.pilot and belief.usual_rate is not None:
        found = SparsePosterior(trace, belief.pilot).means()[0]
        found = np.where(counts == UNKNOWN, found, counts)
        found[np.isnan(trace.dff)] = np.nan
        factors = busyness(found, belief.usual_rate * trace.interval * drive, trace.interval)
    frames = trace.dff, trace.bounds, trace.interval, trace.noise
    highest = np.repeat(highest_rests(*frames), np.diff(trace.bounds))
    levels = np.minimum(running_baseline(*frames), highest)
    return Observations(
        trace.dff, counts, regressors, trace.bounds, levels, factors, trace.interval, amplitude
    )


def excerpts(recording: Observations) -> Observations:
    """Bound the cost of calibration, with evenly spaced stretches of the informative frames."""
    n_frames = max(_CALIBRATION_FRAMES, round(_CALIBRATION_SECONDS / recording.interval))
    usable = ~np.isnan(recording.dff)
    if (supervised := usable & (recording.counts != UNKNOWN)).any():
        usable = supervised
    candidates = np.flatnonzero(usable)
    if len(usable) <= n_frames or candidates.size == 0:
        return recording
    length = min(len(candidates), n_frames) // _EXCERPTS + 1
    chosen = np.zeros(len(usable), np.bool_)
    for part in np.array_split(candidates, min(_EXCERPTS, len(candidates))):
        stretch = part[:length]
        chosen[stretch[0] : stretch[-1] + 1] = True
    return recording.select(np.flatnonzero(chosen))


def _as_reported(
    summary: dict[str, FloatArray], fit: FittedSMC, bounds: IntArray
) -> dict[str, Any]:
    """Put calcium in the reported units, and remove its delay."""
    for name in ("calcium", "calcium_quartiles"):
        summary[name] = fit.resting_calcium + fit.calcium_step * summary[name]
    summary["calcium_variance"] *= fit.calcium_step**2
    for name in ("calcium", "calcium_variance", "calcium_quartiles"):
        shift_in_trials(summary[name], bounds, round(fit.delay / fit.substeps), hold=True)
    return summary
