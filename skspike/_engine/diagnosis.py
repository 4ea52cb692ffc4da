"""Recognise traces that the model would misread: slow responses, and smoothed ones."""

import numpy as np

from skspike._core.doubts import Doubt
from skspike._engine.calibration.belief import form_belief
from skspike._engine.method import Prior
from skspike._engine.shape import is_slow
from skspike._engine.sparse import SparsePosterior
from skspike._input.screening import turning_share
from skspike._model.binning import bin_trace, bin_width, noise_at
from skspike._model.constants import LEAST_NOISE, centre, select
from skspike._model.parameters import Belief, Parameters, Trace
from skspike._model.smoother import fit_errors
from skspike.indicators._trained import trained

_JUDGED_FRAMES = (100, 3000)  # the fewest and the most in which smoothing is sought
_MEDIAN_ERROR = 0.6745  # of Gaussian noise, in standard deviations

SLOW = Doubt(
    "The trace rises and falls over seconds, too slowly to show spikes, as in an astrocyte, a "
    "response to a drug or a drifting focus. Measure it from the fluorescence. If it is a neuron "
    "that fires densely, give cell_type (--cell-type).",
    "slow",
    "none",
)
_SMOOTHED = Doubt(
    "The trace looks smoothed, interpolated or denoised, which turns noise into spikes. Use the "
    "unfiltered trace.",
    "smoothed",
    "none",
)


def diagnose(trace: Trace, prior: Prior, belief: Belief | None) -> Doubt | None:
    """Say why a trace is not what the model describes, if so. It may have to form the `belief`."""
    shows_spikes = belief is not None and not belief.is_faint and belief.gain_over_noise >= 0
    may_be_slow = prior.cell_type is None and not shows_spikes and is_slow(trace)
    excerpt = first_frames(trace)
    # A trace that turns often has its white noise, and is spared the fit.
    limits, is_long = trained()["smoothing"], len(excerpt.dff) >= _JUDGED_FRAMES[0]
    may_be_smoothed = is_long and turning_share(excerpt.dff) <= limits["rough"]
    if not may_be_slow and not may_be_smoothed:
        return None
    belief = belief or form_belief(trace, prior)
    if may_be_slow and belief.is_faint:  # a burst of spikes of the usual size can be as smooth
        return SLOW
    if may_be_slow and belief.gain_over_noise < 0:
        return None  # the fit cannot tell of smoothing, and `assess` sees if it has any spikes
    if may_be_smoothed and white_share(excerpt, belief.best_fit) < limits["least_white_share"]:
        return _SMOOTHED
    return None


def white_share(trace: Trace, model: Parameters) -> float:
    """Return how much of the error in predicting each frame remains in the fit's residual.

    White noise remains, however bright the cell, as no other frame tells of it. Smoothed noise is
    shared with the frames around, and so goes into the fit.
    """
    width = bin_width(model, trace)
    bins, model = bin_trace(trace, width), noise_at(model, width)
    train = SparsePosterior(bins, model).likeliest_train().astype(np.uint8)
    predicted, remaining = np.median(np.abs(fit_errors(centre(bins), train, model)), axis=1)
    # A trace without any noise is easier to predict than the least noisy model expects.
    noise = max(model.noise, LEAST_NOISE * model.amplitude)
    return float(remaining / max(predicted, _MEDIAN_ERROR * noise))


def first_frames(trace: Trace) -> Trace:
    """Return the frames in which smoothing is sought."""
    n_seen = np.cumsum(~np.isnan(trace.dff))
    return select(trace, (n_seen > 0) & (n_seen <= _JUDGED_FRAMES[1]))
