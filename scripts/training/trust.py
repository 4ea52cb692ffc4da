"""Fit the quality figure and the limits of trust, on counts from trees that never saw the trace."""

import numpy as np
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.utils.class_weight import compute_sample_weight

from skspike._engine.calibration.belief import judge_fit
from skspike._engine.trust import quality_features, unexplained_share
from skspike._model.parameters import visibility
from skspike.result import RESOLVABLE
from training.decoding import train_error
from training.trees import unseen_by_trees

POOR_F1 = 0.6
_POOR_AMONG_TRUSTED = 0.05
_HIGHEST_LIMIT = 0.95
_NOISE_LET_THROUGH = 0.01  # the share of empty ROIs that may pass for cells
_CELLS_CALLED_MISFITS = 0.01


def fit_trust(examples, seen):
    """Return the weights of the quality figure, and the limits."""
    gains_of_noise = [e.ordinary.gain_over_noise for e in examples if e.kind == "noise"]
    least_gain = max(np.quantile(gains_of_noise, 1 - _NOISE_LET_THROUGH), 0.0)
    cells = [e for e in examples if e.kind != "noise" and e.ordinary.gain_over_noise >= least_gain]
    # Half of the spoiled ones are enough, and a fifth of the simulated.
    strides = [1 if _is_as_recorded(e) else 2 if e.kind == "real" else 5 for e in cells]
    cells = [e for i, e in enumerate(cells) if i % strides[i] == 0]
    outcomes = [_judge(e, seen, is_told=i % 4 == 0) for i, e in enumerate(cells)]
    features, f1, unexplained, ceilings = map(np.array, zip(*outcomes, strict=True))

    # A score between 0 and 1 is that share of a success, and the rest of a failure.
    regression = LogisticRegression(C=100, fit_intercept=False, max_iter=1000)
    labels = np.repeat([True, False], len(f1))
    weights = regression.fit(np.vstack([features, features]), labels, np.append(f1, 1 - f1)).coef_[
        0
    ]
    is_real = np.array([e.kind == "real" for e in cells])
    quality = np.minimum(expit(features @ weights), ceilings)
    as_recorded = np.array([_is_as_recorded(e) for e in cells])
    return {
        "weights": weights.tolist(),
        "least_quality": _least_quality(quality[is_real], f1[is_real], as_recorded[is_real]),
        "least_gain": least_gain,
        "most_unexplained": np.quantile(unexplained[is_real], 1 - _CELLS_CALLED_MISFITS),
    }


def _is_as_recorded(example):
    return example.kind == "real" and not example.is_spoiled


def _judge(example, seen, is_told):
    prior = example.prior._replace(cell_type=example.cell_type if is_told else None)
    with unseen_by_trees(example.group, seen):
        belief = judge_fit(example.likelihood, example.ordinary, prior)
    trace, model = example.likelihood.excerpt, belief.model
    expected = example.likelihood.expected_counts(belief.widened)
    return (
        quality_features(trace, expected, model, belief, expected.sum()),
        1 - train_error(example, belief.widened, expected),
        unexplained_share(trace, expected, model),
        visibility(model, trace.interval),
    )


def _least_quality(quality, f1, as_recorded):
    """Return the lowest quality from which few enough of the recordings have a poor score.

    Counting them would leave the limit to a handful of cells, so their chance is fitted. Spoiled
    copies help with that fit, and weigh as much in all. They do not count towards the share, as
    they crowd just above any limit.
    """
    may_be_trusted = quality >= RESOLVABLE
    quality, as_recorded = quality[may_be_trusted], as_recorded[may_be_trusted]
    is_poor = f1[may_be_trusted] < POOR_F1
    if is_poor.all() or not is_poor.any():
        return _HIGHEST_LIMIT if is_poor.any() else RESOLVABLE
    odds = logit(np.minimum(quality, 0.99))[:, None]
    weights = compute_sample_weight("balanced", as_recorded)
    chances = LogisticRegression(C=100).fit(odds, is_poor, weights).predict_proba(odds)[:, 1]
    for limit in np.arange(RESOLVABLE, _HIGHEST_LIMIT, 0.005):
        trusted = as_recorded & (quality >= limit)
        if chances[trusted].sum() <= _POOR_AMONG_TRUSTED * trusted.sum():
            break
    return limit
