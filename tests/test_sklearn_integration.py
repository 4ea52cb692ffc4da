"""The three estimators inside scikit-learn's pipelines, searches and cross-validation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import loguniform
from sklearn import clone, config_context, model_selection
from sklearn.metrics import make_scorer, mean_squared_error
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, cross_validate
from sklearn.pipeline import Pipeline

from skspike import Indicator, MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator, TraceWarning
from skspike.datasets import simulate
from skspike.model_selection import BlockKFold, SpikeScorer, cross_val_predict, infer
from skspike.preprocessing import DeltaFOverF, NeuropilSubtractor

pytestmark = pytest.mark.filterwarnings("error:.*has no times")

# The prior's decay time is wrong on purpose: the simulated one is 0.6 s.
DYE = Indicator(amplitude=0.2, decay_time=1.2, calcium_noise=0.01)
TRIALS = np.tile(np.arange(150) / 30, 4)
HALVES = BlockKFold(2)


@pytest.fixture(params=[MLSpikeEstimator, SMCSpikeEstimator, RFSBayesEstimator])
def estimator(request):
    return request.param(frame_rate=30, indicator=DYE, units="dff", random_state=0)


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


@pytest.fixture(scope="module")
def truth():
    return simulate(600, indicator=DYE, decay_time=0.6, spike_rate=1, noise=0.03, random_state=0)


@pytest.fixture(scope="module")
def raw(truth):
    neuropil = 200 + 20 * np.sin(truth.times)[:, None]
    return np.hstack([500 * (1 + truth.dff) + 0.7 * neuropil, neuropil])


def pipeline(estimator):
    steps = {"neuropil": NeuropilSubtractor(), "dff": DeltaFOverF(frame_rate=30)}
    return Pipeline([*steps.items(), ("spikes", estimator)])


@pytest.mark.parametrize("recorded", [False, True])
def test_a_grid_search_recovers_the_decay_time(estimator, routing, recorded):
    truth = simulate(1800, indicator=DYE, decay_time=0.6, spike_rate=3, noise=0.06, random_state=0)
    grid = {"decay_time": [0.3, 0.6, 1.2]}
    search = GridSearchCV(estimator, grid, cv=BlockKFold(2, gap=60), refit=False)
    search.fit(truth.dff, truth.counts if recorded else None, times=truth.times)
    assert search.best_params_ == {"decay_time": 0.6}


def test_times_reach_every_step_of_a_pipeline(estimator, routing, truth, raw):
    model = pipeline(clone(estimator)).fit(raw, times=TRIALS)
    dff = DeltaFOverF(frame_rate=30).fit_transform(raw[:, :1] - 0.7 * raw[:, 1:], times=TRIALS)
    result = estimator.fit(dff, times=TRIALS).infer(dff, times=TRIALS)
    np.testing.assert_array_equal(model.predict(raw, times=TRIALS), result.counts)
    np.testing.assert_allclose(
        model.predict_proba(raw, times=TRIALS), result.probability, atol=1e-6
    )
    np.testing.assert_allclose(
        model.fit_transform(raw, times=TRIALS), result.expected_counts, atol=1e-6
    )
    np.testing.assert_allclose(infer(model, raw, times=TRIALS).fluorescence, dff, atol=1e-6)
    score = model.score(raw, truth.counts, times=TRIALS)
    assert score == pytest.approx(estimator.score(dff, truth.counts, times=TRIALS))
    assert score > 0.8


def test_cross_validate_passes_times_to_fit_and_to_each_scorer(estimator, routing, truth):
    X, y = truth.dff, truth.counts
    scoring = {"r": SpikeScorer(), "likelihood": SpikeScorer("log_likelihood")}
    options = {"cv": HALVES, "params": {"times": TRIALS}, "error_score": "raise"}
    scores = cross_validate(estimator, X, y, scoring=scoring, **options)
    estimator.fit(X[300:], times=TRIALS[300:])
    assert scores["test_likelihood"][0] == estimator.score(X[:300], times=TRIALS[:300])
    assert scores["test_r"][0] == estimator.score(X[:300], y[:300], times=TRIALS[:300])


def test_a_randomized_search_over_a_pipeline(estimator, routing, truth, raw):
    search = RandomizedSearchCV(
        pipeline(estimator),
        {"spikes__amplitude": loguniform(0.01, 0.3)},
        n_iter=2,
        scoring=SpikeScorer("neg_error_rate"),
        cv=HALVES,
        random_state=4,
        error_score="raise",
    ).fit(raw, truth.counts, times=TRIALS)
    tried = search.cv_results_["param_spikes__amplitude"]
    assert search.best_params_["spikes__amplitude"] == min(tried, key=lambda a: abs(a - 0.2))
    counts = search.best_estimator_.predict(raw, times=TRIALS)
    np.testing.assert_array_equal(infer(search, raw, times=TRIALS).counts, counts)


def test_pickling_cloning_and_set_output(estimator, truth):
    X = pd.DataFrame(truth.dff, columns=["cell"], index=truth.times)
    table = estimator.set_output(transform="pandas").fit_transform(X, times=TRIALS)
    assert list(table) == ["cell"]
    pd.testing.assert_index_equal(table.index, X.index)
    restored = pickle.loads(pickle.dumps(estimator))
    pd.testing.assert_frame_equal(restored.transform(X, times=TRIALS), table)
    pd.testing.assert_frame_equal(clone(estimator).fit_transform(X, times=TRIALS), table)


def test_scikit_learns_cross_val_predict_serves_a_plain_recording(estimator, truth):
    theirs = model_selection.cross_val_predict(estimator, truth.dff, cv=HALVES)
    np.testing.assert_array_equal(theirs, cross_val_predict(estimator, truth.dff, cv=HALVES))
    assert theirs.sum() == pytest.approx(truth.counts.sum(), rel=0.3)


def routing_off(model, X, y, **params):
    with config_context(enable_metadata_routing=False):
        cross_validate(model, X, y, cv=HALVES, params=params, error_score="raise")


def made_scorer(model, X, y, **params):
    scoring = make_scorer(mean_squared_error)
    cross_validate(model, X, y, cv=HALVES, params=params, scoring=scoring, error_score="raise")


def their_cross_val_predict(model, X, y, **params):
    model_selection.cross_val_predict(model, X, y, cv=HALVES, params=params)


def search_predict(model, X, y, **params):
    GridSearchCV(model, {}, cv=HALVES).fit(X, y, **params).predict(X)


LOSSY_ROUTES = [routing_off, made_scorer, their_cross_val_predict, search_predict]


@pytest.mark.parametrize("route", LOSSY_ROUTES)
def test_the_user_is_told_when_times_are_dropped(routing, truth, route):
    with pytest.warns(TraceWarning, match="has no times.*enable_metadata_routing"):
        route(MLSpikeEstimator(indicator=DYE), truth.dff, truth.counts, times=TRIALS)


def test_even_times_need_not_be_repeated(truth):
    model = MLSpikeEstimator(indicator=DYE).fit(truth.dff, times=truth.times)
    np.testing.assert_array_equal(
        model.predict(truth.dff), model.predict(truth.dff, times=truth.times)
    )


@pytest.fixture
def tuned():
    return SMCSpikeEstimator(frame_rate=30, indicator=DYE, n_particles=20, random_state=0)


@pytest.mark.parametrize("route", LOSSY_ROUTES)
def test_the_user_is_told_when_the_stimulus_is_dropped(tuned, routing, truth, route):
    with pytest.raises(ValueError, match=r"stimulus.*enable_metadata_routing"):
        route(tuned, truth.dff, truth.counts, stimulus=np.sin(truth.times)[:, None])


def test_the_stimulus_reaches_fit_predict_and_score(tuned, routing, truth, raw):
    params = {"times": TRIALS, "stimulus": np.sin(truth.times)[:, None]}
    first, second = ({k: v[half] for k, v in params.items()} for half in np.s_[:300, 300:])
    model = pipeline(tuned)
    scores = cross_validate(model, raw, cv=HALVES, params=params, error_score="raise")
    expected = cross_val_predict(model, raw, cv=HALVES, params=params, method="transform")
    model.fit(raw[300:], **second)
    assert model[-1].stimulus_filter_.shape == (1, 1)
    assert scores["test_score"][0] == model.score(raw[:300], **first)
    np.testing.assert_array_equal(expected[:300], model.transform(raw[:300], **first))
