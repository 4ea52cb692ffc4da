"""Take up a fit where it stopped."""

import copy
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, Records
from skspike._core.timeline import Timeline, read_gaps
from skspike._engine.method import Prior
from skspike._engine.neuron import Job, NeuronFit
from skspike._input.units import SCALED, Conversion
from skspike.rfs._learning import prior_posterior
from skspike.rfs._method import RFSBayes, calibration_of, learn
from skspike.rfs._resting import RESTING, track_trials
from skspike.rfs._state import LEARNED, LEARNED_FIELDS


def final_tracker(values: FloatArray, timeline: Timeline) -> Records:
    """Return the tracker of a raw trace's resting level, as it stands after the last frame."""
    tracker = np.zeros(1, RESTING)
    track_trials(tracker, values, timeline.bounds, timeline.interval)
    return tracker


def reset_parameters(
    fit: NeuronFit, names: Collection[str], prior: Prior, interval: float
) -> NeuronFit:
    """Return a fit whose parameters `names` are back at the prior, or at the user's new values."""
    if fit.calibration is None:
        return fit
    if fit.units == "arbitrary":
        fixed = {name: v / fit.scale if name in SCALED else v for name, v in prior.fixed.items()}
        prior = prior._replace(fixed=fixed)
    state, fresh = copy.deepcopy(fit.calibration.state), prior_posterior(prior)
    reset = [LEARNED.index(name) for name in names]
    for field in ("mean", "spread", "prior_spread"):
        state.posterior[field][:, reset] = fresh[field][:, reset]
    state.posterior["centre"][:, LEARNED_FIELDS[reset]] = fresh["centre"][:, LEARNED_FIELDS[reset]]
    state.discard_particles()
    return fit._replace(calibration=calibration_of(state, interval))


def continue_block(
    job: Job, X: NDArray[Any], fits: list[NeuronFit], trackers: Records, gap: float
) -> list[tuple[NeuronFit, Records]]:
    """Return each neuron's fit and tracker after its column of `X`. The old ones stay intact.

    `X` starts `gap` seconds after the last frame that was fitted.
    """
    assert isinstance(job.method, RFSBayes)
    interval = job.timeline.interval
    settings = job.method.settings(interval, np.random.default_rng(job.seed))._replace(lag=0)
    (stride,), (is_new_trial,) = read_gaps(np.array([gap]), job.timeline.frame_rate)
    dropped = np.full(int(stride) - 1, np.nan)
    # An empty first trial closes the one that was left open.
    bounds = np.append([0, 0] if is_new_trial else 0, job.timeline.bounds[1:] + len(dropped))
    block = []
    for i, fit in enumerate(fits):
        values, tracker = np.append(dropped, job.column(X, i)), trackers[i : i + 1].copy()
        assert fit.calibration is not None
        state = copy.deepcopy(fit.calibration.state)
        offset, scale = Conversion(fit.offset, fit.scale)
        if fit.units == "raw":
            offset, scale = track_trials(tracker, values, bounds, interval)
        calibration = learn(state, settings, (values - offset) / scale, bounds)
        block.append((fit._replace(calibration=calibration), tracker))
    return block
