"""How many spikes a trace really holds, and the model whose spikes are of that size.

Fluorescence hardly tells one spike from several smaller ones at once. Trees grown on recorded
neurons predict by what factor the ordinary fit's count is wrong. Each tree saw other data sets, so
their disagreement measures the doubt.
"""

import math
from typing import NamedTuple

import numpy as np

from skspike._core.arrays import FloatArray
from skspike._engine.calibration.features import OrdinaryFit
from skspike._engine.calibration.interval import interval_terms, interval_widths
from skspike._engine.calibration.likelihood import Likelihood
from skspike._engine.calibration.trees import tree_votes
from skspike._model.fitting import from_logs, to_logs
from skspike._model.parameters import Parameters
from skspike.indicators._trained import trained

_COUNT_TOLERANCE = 0.15  # in natural logarithms; a last step then closes most of the gap
_MOST_DECODINGS = 4
_SECANT_SLOPES = (0.6, 3.0)  # bounds on that of log(count) over shrinking, which is near 1
_VOTE_QUANTILES = (0.1, 0.35, 0.45, 0.55, 0.65, 0.9)  # a low end, four for the centre, a high end
_LEAST_SPREAD = 0.05  # of the trees' votes, so that its logarithm is finite
_SHRINKING = (-1.5, 4.0)  # the range of log(fitted amplitude / corrected amplitude)
_GAIN_WEIGHT_POWER = 4  # of visibility: at half of the plain one, the gain over noise hardly counts
_GAIN_TO_GROW = 50.0  # in log-likelihood over noise, for spikes e times the usual size


class PredictedCount(NamedTuple):
    """A count of spikes, and the widths of its 90% interval in natural logarithms."""

    n_spikes: float
    below: float
    above: float


class CountedModel(NamedTuple):
    """A model that is known to explain the trace, and the spikes that decoding finds with it."""

    model: Parameters
    n_spikes: float
    gain_over_noise: float = math.inf


def predict_factor(fit: OrdinaryFit, cell_type: str | None) -> tuple[float, FloatArray]:
    """Return the logarithm of the true over the reference count, and terms that tell its error."""
    low, *middle, high = _vote_quantiles(fit, cell_type)
    # Near the median, as a mean would fall between cells that are faint and cells that are not.
    centre = float(np.mean(middle))
    spreads = np.log(np.array([centre - low, high - centre]) + _LEAST_SPREAD)
    # The trees can agree about a cell that is unlike any that they know.
    novelty = np.logaddexp(0, fit.features["distance_from_prior"])
    return centre, interval_terms(fit, *spreads, novelty)


def predict_count(fit: OrdinaryFit, cell_type: str | None) -> PredictedCount:
    """Predict the true number of spikes in the fitted frames."""
    log_factor, terms = predict_factor(fit, cell_type)
    below, above = interval_widths(_forest(cell_type), terms)
    count = max(fit.reference_count * math.exp(log_factor) - 1, 0.0)
    if fit.gain_over_noise < 0 and cell_type != "interneuron":
        # Drift can look like faint firing, but no spikes are made up where noise explains it all.
        # That speaks against the fit's own only if they would show, as hidden ones look like noise.
        weight = fit.visibility**_GAIN_WEIGHT_POWER
        count = min(count, fit.n_spikes * math.exp(weight * fit.gain_over_noise))
    return PredictedCount(count, below, above)


def highest_rate(fit: OrdinaryFit, cell_type: str | None) -> float:
    """Return the rate in Hz at the high end of the trees' predictions."""
    return math.exp(fit.features["rate"] + _vote_quantiles(fit, cell_type)[-1])


def _vote_quantiles(fit: OrdinaryFit, cell_type: str | None) -> FloatArray:
    votes = tree_votes(_forest(cell_type), fit.features, cell_type == "interneuron")
    ranks = np.array(_VOTE_QUANTILES) * (len(votes) - 1)
    return np.interp(ranks, np.arange(len(votes)), np.sort(votes))


def _forest(cell_type: str | None) -> str:
    return "blind" if cell_type is None else "told"


def match_count(
    likelihood: Likelihood, fit: OrdinaryFit | CountedModel, count: float
) -> Parameters:
    """Resize the fit's spikes until decoding finds about `count` of them, by the secant method.

    A cell that hardly shows a transient has few spikes because it fires rarely, and not because
    they are large. So its spikes grow only to the indicator's size, and then its rate falls.
    """
    to_usual_size = min(math.log(fit.model.amplitude / likelihood.indicator.amplitude), 0.0)
    least = max(to_usual_size - max(fit.gain_over_noise, 0.0) / _GAIN_TO_GROW, _SHRINKING[0])
    earlier, shortfall = 0.0, math.log((count + 1) / (fit.n_spikes + 1))
    shrinking, slope = float(np.clip(shortfall, least, _SHRINKING[1])), 1.0
    for _ in range(_MOST_DECODINGS):
        if abs(shortfall) < _COUNT_TOLERANCE or shrinking == earlier:
            break
        model = resize(likelihood, fit.model, shrinking)
        left = math.log((count + 1) / (likelihood.expected_counts(model).sum() + 1))
        slope = np.clip((shortfall - left) / (shrinking - earlier), *_SECANT_SLOPES)
        earlier, shortfall = shrinking, left
        shrinking = float(np.clip(shrinking + shortfall / slope, least, _SHRINKING[1]))
    model = resize(likelihood, fit.model, shrinking)
    surplus = max(least - earlier - shortfall / slope, 0.0)
    return likelihood.with_free(model, spike_rate=model.spike_rate * math.exp(-surplus))


def resize(likelihood: Likelihood, model: Parameters, shrinking: float) -> Parameters:
    """Divide the amplitude by ``exp(shrinking)``, and explain each transient by more spikes."""
    ratio, quadratic = math.exp(-shrinking), model.quadratic
    calcium = ratio  # of the old model, at which its response is that of one new spike
    if "quadratic" in likelihood.free and model.cubic == 0:
        linear = 1 - quadratic
        calcium = 2 * ratio / (linear + math.sqrt(linear**2 + 4 * quadratic * ratio))
    resized = likelihood.with_free(
        model,
        amplitude=model.amplitude * ratio,
        quadratic=quadratic * calcium**2 / ratio if model.cubic == 0 else quadratic,
        saturation=model.saturation * ratio,
    )
    # The smaller the spikes, the more of what passed for noise is firing.
    slopes = {name: v for name, v in trained()["resizing"].items() if name in likelihood.free}
    steps = -math.log(calcium) * np.array(list(slopes.values()))
    return from_logs(resized, list(slopes), to_logs(resized, list(slopes)) + steps)
