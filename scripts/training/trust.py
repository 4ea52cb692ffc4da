"""Fit the qualities and the limits of trust, on counts from trees that never saw the trace."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression, QuantileRegressor
from sklearn.utils.class_weight import compute_sample_weight

from skspike._engine.calibration.belief import correct_fit
from skspike._engine.sparse import believed_posterior
from skspike._engine.trust import RATE_SMOOTHING, quality_features, rate_features, unexplained_share
from skspike._model.parameters import visibility
from training.decoding import train_error
from training.trees import unseen_by_trees

POOR_F1 = 0.6
_POOR_AT_THE_LIMIT = 0.1
_LOWEST_LIMIT = 0.75  # of the quality from which single spikes are trusted
_HIGHEST_LIMIT = 0.95
_NOISE_LET_THROUGH = 0.01  # the share of empty ROIs that may pass for cells
_CELLS_CALLED_MISFITS = 0.01


class Judged(NamedTuple):
    """What can be seen of an example without its spikes, and how well it did against them."""

    is_real: bool
    is_spoiled: bool
    quality_features: np.ndarray
    rate_features: np.ndarray
    unexplained: float
    visibility: float
    f1: float
    correlation: float


def fit_trust(examples, seen):
    """Return the weights of the two qualities, and the limits."""
    gains_of_noise = [e.ordinary.gain_over_noise for e in examples if e.kind == "noise"]
    least_gain = max(np.quantile(gains_of_noise, 1 - _NOISE_LET_THROUGH), 0.0)
    # Neither score is defined without a spike.
    cells = [e for e in examples if e.counts.any() and e.ordinary.gain_over_noise >= least_gain]
    # A fifth of the simulated ones are enough.
    cells = [e for i, e in enumerate(cells) if e.kind == "real" or i % 5 == 0]
    judged = [_judge(e, seen, is_told=i % 4 == 0) for i, e in enumerate(cells)]
    return {**_fit_to(judged), "least_gain": least_gain}


def _judge(example, seen, is_told):
    prior = example.prior._replace(cell_type=example.cell_type if is_told else None)
    with unseen_by_trees(example.group, seen):
        belief = correct_fit(example.likelihood, example.ordinary, prior)
    trace, model = example.likelihood.excerpt, belief.model
    expected = believed_posterior(trace, belief)[0].means()[0]
    rates = gaussian_filter1d([example.counts, expected], RATE_SMOOTHING / trace.interval)
    return Judged(
        example.kind == "real",
        example.is_spoiled,
        quality_features(trace, expected, model, belief, expected.sum()),
        rate_features(trace, expected, belief),
        unexplained_share(trace, expected, model),
        visibility(model, trace.interval),
        1 - train_error(example, belief.model, expected),
        np.nan_to_num(np.corrcoef(rates)[0, 1]),
    )


def _fit_to(judged):
    cells = Judged(*map(np.array, zip(*judged, strict=True)))
    weights, is_real = _fit_f1(cells.quality_features, cells.f1), cells.is_real
    quality = np.minimum(expit(cells.quality_features @ weights), cells.visibility)
    return {
        "weights": weights.tolist(),
        "rate_weights": _fit_correlation(cells.rate_features, cells.correlation).tolist(),
        "least_quality": _least_quality(
            quality[is_real], cells.f1[is_real], cells.is_spoiled[is_real]
        ),
        "most_unexplained": np.quantile(cells.unexplained[is_real], 1 - _CELLS_CALLED_MISFITS),
    }


def _fit_f1(features, scores):
    """Fit a logistic regression, in which a score is that share of a success."""
    regression = LogisticRegression(C=100, fit_intercept=False, max_iter=1000)
    labels = np.repeat([True, False], len(scores))
    regression.fit(np.vstack([features, features]), labels, np.append(scores, 1 - scores))
    return regression.coef_[0]


def _fit_correlation(features, correlations):
    """Fit the median, since a few cells fail outright and would pull down all others' mean."""
    regression = QuantileRegressor(alpha=0, fit_intercept=False)
    return regression.fit(features, logit(np.clip(correlations, 0.02, 0.99))).coef_


def _least_quality(quality, f1, is_spoiled):
    """Return the quality from which a real cell is unlikely to have a poor score.

    The share of poor cells above a limit hardly changes with the limit, so it cannot place one. The
    chance of a cell right at the limit does, and the better cells make that share about half of it.
    """
    is_candidate = quality >= POOR_F1
    is_poor = f1[is_candidate] < POOR_F1
    if is_poor.all() or not is_poor.any():
        return _HIGHEST_LIMIT if is_poor.any() else _LOWEST_LIMIT
    log_odds = logit(np.minimum(quality[is_candidate], 0.99))
    # Recordings as they were made weigh as much as their many spoiled copies.
    weights = compute_sample_weight("balanced", is_spoiled)[is_candidate]
    regression = LogisticRegression(C=100).fit(log_odds[:, None], is_poor, weights)
    limits = np.arange(_LOWEST_LIMIT, _HIGHEST_LIMIT, 0.001)
    chances = regression.predict_proba(logit(limits)[:, None])[:, 1]
    return limits[chances <= _POOR_AT_THE_LIMIT].min(initial=_HIGHEST_LIMIT)
