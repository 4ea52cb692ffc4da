"""The loop over frames that fitting, batch inference and streams all run."""

import math
from typing import Any

import numpy as np

from skspike._model import FloatArray, kernel, response
from skspike.rfs._bernoulli import Workspace, advance, begin
from skspike.rfs._learning import (
    absorb_evidence,
    inherit,
    is_due,
    measure_noise,
    place_particles,
)
from skspike.rfs._smoothing import decide, extend_history
from skspike.rfs._state import (
    DETECTOR_CAPACITY,
    N_LEARNED,
    OUTPUTS,
    WARM_UP_FRAMES,
    FilterState,
    Records,
    Settings,
)

_LARGEST_DFF = 1e4
_DIP_DEPTH = 6.0  # standard deviations below the baseline
_LONGEST_DIP = 0.3  # seconds; anything longer is a step of the baseline
_DIP_LOG_DENSITY = -12.0  # about that of the noise at _DIP_DEPTH, per standard deviation


def run_filter(
    state: FilterState, settings: Settings, dff: FloatArray, *, end_trial: bool, track: bool = False
) -> tuple[FloatArray, FloatArray]:
    """Advance `state` in place by some frames.

    Parameters
    ----------
    state, settings
        The filters, which must all be at the same frame.
    dff : ndarray of shape (n_neurons, n_frames)
    end_trial : bool
        Whether to decide the last frames too, and start afresh at the next call.
    track : bool
        Whether to record the parameters.

    Returns
    -------
    decided : ndarray of shape (n_neurons, n_decided, len(OUTPUTS))
    parameters : ndarray of shape (n_neurons, n_frames or 0, N_LEARNED)
        The values with which each frame was filtered.
    """
    n_neurons, n_frames = dff.shape
    waiting = min(int(state.progress["n_frames"][0]), settings.lag) + n_frames
    n_decided = waiting if end_trial else max(waiting - settings.lag, 0)
    decided = np.zeros((n_neurons, n_decided, len(OUTPUTS)))
    parameters = np.empty((n_neurons, n_frames if track else 0, N_LEARNED))
    dff = np.array(dff, dtype=np.float64, order="C")  # one array type, so one compilation
    _run(state, settings, Workspace.allocate(), dff, end_trial, decided, parameters)
    return decided, parameters


@kernel
def _run(
    state: FilterState,
    settings: Settings,
    workspace: Workspace,
    dff: FloatArray,
    end_trial: bool,
    decided: FloatArray,
    parameters: FloatArray,
) -> None:
    interval, lag, draws, tune = settings
    cells, branches = workspace
    scratch = np.empty(state.history.shape[1:])
    fading = math.exp(-interval / tune[7])
    for neuron in range(len(dff)):
        posterior, progress = state.posterior[neuron], state.progress[neuron]
        particles, learners = state.particles[neuron], state.learners[neuron]
        detector, history = state.detector[neuron], state.history[neuron]
        model = particles[-1]
        if model.amplitude == 0.0:
            place_particles(
                posterior, particles, draws[posterior.generation % len(draws)], interval
            )
        delay = min(round(model.delay / interval), lag)
        n_decided = 0

        for frame in range(dff.shape[1]):
            value = dff[neuron, frame]
            if abs(value) > _LARGEST_DFF:
                value = math.copysign(_LARGEST_DFF, value)
            if parameters.shape[1]:
                for j in range(N_LEARNED):
                    parameters[neuron, frame, j] = posterior.centre[j] * math.exp(posterior.mean[j])
            warming_up = posterior.n_observed < WARM_UP_FRAMES
            if warming_up and not math.isnan(value):
                measure_noise(posterior, value)
                posterior.n_observed += 1
                _rejuvenate(posterior, particles, learners, detector, draws, interval)

            if model.n_hypotheses > 0:
                if _is_dip(progress, model, detector[0], value, interval):
                    progress.log_likelihood += _DIP_LOG_DENSITY - math.log(model.noise)
                    value = math.nan
                elif progress.n_dips * interval > _LONGEST_DIP:
                    progress.n_dips = 0
                    for i in range(model.n_hypotheses):
                        detector[i].baseline_variance += (value - detector[i].baseline) ** 2
                    _rejuvenate(posterior, particles, learners, detector, draws, interval)
                likelihood, n_branches = advance(
                    detector, model, value, interval, tune[8], tune[9], cells, branches
                )
                progress.log_likelihood += math.log(likelihood)
                extend_history(
                    history,
                    scratch,
                    detector,
                    model.n_hypotheses,
                    cells,
                    branches[:n_branches],
                    progress.n_frames,
                )
                if not warming_up:
                    _weigh(posterior, particles, learners, value, interval, cells, branches, tune)
                    if is_due(posterior, particles, interval, tune):
                        generation = draws[posterior.generation % len(draws)]
                        absorb_evidence(posterior, particles, generation, interval, tune)
                        _rejuvenate(posterior, particles, learners, detector, draws, interval)
            elif not math.isnan(value):
                begin(detector[0], model, value)
                for i in range(len(learners)):
                    begin(learners[i, 0], particles[i], value)
                for j in range(history.shape[1]):
                    history[0, j] = 0.0
                for j in range(lag + 1):
                    history[0, j * 6 + 4] = detector[0].baseline
                    history[0, j * 6 + 5] = value

            progress.n_frames += 1
            progress.n_unobserved = progress.n_unobserved + 1 if math.isnan(value) else 0
            if progress.n_frames > lag:
                due = progress.n_frames - 1 - lag
                output = decided[neuron, n_decided]
                decide(history, detector, model.n_hypotheses, progress, due, delay, fading, output)
                n_decided += 1

        if end_trial:
            for due in range(max(progress.n_frames - lag, 0), progress.n_frames):
                output = decided[neuron, n_decided]
                decide(history, detector, model.n_hypotheses, progress, due, delay, fading, output)
                n_decided += 1
            model.n_hypotheses = progress.n_frames = progress.n_unobserved = progress.n_dips = 0
            progress.reported = 0.0


@kernel
def _is_dip(progress: Any, model: Any, likeliest: Any, value: float, interval: float) -> bool:
    """Whether the frame is far below rest, as when motion takes the cell out of focus."""
    if math.isnan(value):
        return False
    variance = model.noise**2 + likeliest.baseline_variance + likeliest.transient_variance
    rest = likeliest.baseline + min(likeliest.transient, 0.0)
    if value > rest - _DIP_DEPTH * math.sqrt(variance):
        progress.n_dips = 0
        return False
    progress.n_dips += 1
    return progress.n_dips == 1 or progress.n_dips * interval <= _LONGEST_DIP


@kernel
def _weigh(
    posterior: Any,
    particles: Records,
    learners: Records,
    value: float,
    interval: float,
    cells: Records,
    branches: Records,
    tune: FloatArray,
) -> None:
    """Filter the frame with each parameter particle, and credit it with the likelihood."""
    n_particles = len(learners)
    total = active = 0.0
    for i in range(n_particles):
        particle = particles[i]
        likelihood, _ = advance(
            learners[i], particle, value, interval, tune[10], tune[11], cells, branches
        )
        particle.log_likelihood = math.log(likelihood)
        total += likelihood
        active += likelihood * particle.active_probability
    if math.isnan(value):
        return
    is_active = active >= tune[12] * total
    posterior.age += 1
    posterior.active_age += is_active
    for i in range(n_particles):
        particle = particles[i]
        particle.background_evidence += particle.log_likelihood
        if is_active:
            particle.spike_evidence += particle.log_likelihood


@kernel
def _rejuvenate(
    posterior: Any,
    particles: Records,
    learners: Records,
    detector: Records,
    draws: FloatArray,
    interval: float,
) -> None:
    """Replace the parameter particles. Each takes up the detector's hypotheses."""
    model = particles[-1]
    n_hypotheses = model.n_hypotheses
    steady = np.empty(DETECTOR_CAPACITY)
    for i in range(n_hypotheses):
        steady[i] = model.amplitude * response(detector[i].calcium, model)
    place_particles(posterior, particles, draws[posterior.generation % len(draws)], interval)
    for i in range(len(learners)):
        inherit(learners[i], particles[i], detector, n_hypotheses, steady)
    inherit(detector, model, detector, n_hypotheses, steady)
