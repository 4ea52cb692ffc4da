from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.compiler_lock import global_compiler_lock
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import make_pipeline

from skspike import Indicator, MLSpikeEstimator, TraceWarning, metrics
from skspike.datasets import GroundTruthNeuron, simulate
from skspike.model_selection import (
    AcrossNeurons,
    BlockKFold,
    SpikeScorer,
    compare_estimators,
    counts_from_spike_times,
    cross_val_predict,
    cross_validate_neurons,
    trial_labels,
)

DYE = Indicator(amplitude=0.2, decay_time=0.6, calcium_noise=0.01)


@pytest.fixture(scope="module")
def truth():
    return simulate(900, 3, indicator=DYE, spike_rate=1, noise=0.03, random_state=0)


class Echo(MLSpikeEstimator):
    """Takes X for its spike counts, so that a test can dictate what is scored."""

    def fit(self, X, y=None, *, times=None):
        self.frame_rate_ = 10.0
        return self

    def predict(self, X, *, times=None):
        return np.asarray(X)


@pytest.fixture
def taught(monkeypatch):
    """The y of every fit."""
    seen, fit = [], MLSpikeEstimator._fit

    def spy(self, X, y, *rest):
        seen.append(y)
        return fit(self, X, y, *rest)

    monkeypatch.setattr(MLSpikeEstimator, "_fit", spy)
    return seen


def train(*frames):
    return np.bincount(frames, minlength=100).astype(float)


@given(st.integers(40, 200), st.integers(2, 8), st.integers(0, 9))
def test_blocks_are_contiguous_and_keep_exactly_the_gap(n_frames, n_splits, gap):
    splits = list(BlockKFold(n_splits, gap=gap).split(np.empty(n_frames)))
    frames = np.arange(n_frames)
    np.testing.assert_array_equal(np.concatenate([test for _, test in splits]), frames)
    for kept, test in splits:
        np.testing.assert_array_equal(
            kept, frames[np.abs(frames[:, None] - test).min(axis=1) > gap]
        )


def test_impossible_gaps_are_refused():
    with pytest.raises(ValueError, match="in frames"):
        BlockKFold(gap=1.5)
    with pytest.raises(ValueError, match="Shorten the gap"):
        list(BlockKFold(2, gap=50).split(np.empty(100)))


def test_trial_labels_hold_out_whole_trials():
    times = np.concatenate([np.arange(5), [0, 1, 3, 4], 100 + np.arange(3)]) / 10
    splits = LeaveOneGroupOut().split(times, groups=trial_labels(times))
    assert [test.tolist() for _, test in splits] == [[0, 1, 2, 3, 4], [5, 6, 7, 8], [9, 10, 11]]


def test_counts_agree_with_the_simulator(truth):
    counts = counts_from_spike_times([truth.spike_times[0], None, []], truth.times)
    np.testing.assert_array_equal(counts, truth.counts * [1, np.nan, 0])
    alone = counts_from_spike_times(truth.spike_times[1], truth.times)
    np.testing.assert_array_equal(alone, truth.counts[:, [1]])


def test_counts_cover_dropped_frames_but_not_pauses():
    times = [0.0, 0.1, 0.3, 0.4, 9.0, 9.1]
    counts = counts_from_spike_times([-0.2, -0.05, 0.1, 0.15, 5.0, 8.95, 9.2], times)
    assert counts[:, 0].tolist() == [1, 1, 1, 0, 1, 0]


def test_doubtful_spike_times_are_not_counted_in_silence(truth):
    with pytest.warns(TraceWarning, match="in seconds"):
        counts_from_spike_times(1000 * truth.spike_times[0], truth.times)
    with pytest.raises(ValueError, match="steps back"):
        counts_from_spike_times([0.1], [0, 0.1, 0, 0.1])
    with pytest.raises(ValueError, match="is a column"):
        counts_from_spike_times(np.ones((5, 1)), truth.times)
    with pytest.raises(TypeError, match="Pass a list"):
        counts_from_spike_times({0: [1.0]}, truth.times)


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        ("neg_error_rate", -(3 / 7 + 1) / 2),
        ("precision", (2 / 3 + 0) / 2),
        ("recall", (2 / 4 + 0) / 2),
        ("neg_timing_error", -(0.15 + 0.5) / 2),
    ],
)
def test_scorers_skip_the_unrecorded_but_not_the_missed(metric, expected):
    found = np.column_stack([train(11, 32, 60, 95), train(), train(5)])
    y = np.column_stack([train(10, 30, 45, 80), train(50), np.full(100, np.nan)])
    y[90:] = np.nan
    assert SpikeScorer(metric)(Echo().fit(found), found, y) == pytest.approx(expected)


def test_spikes_match_within_the_window_and_the_trial():
    found, y = train(51)[:, None], train(49)[:, None]
    model = Echo().fit(found)
    assert SpikeScorer("recall")(model, found, y) == 1
    assert SpikeScorer("recall", window=0.1)(model, found, y) == 0
    assert SpikeScorer("recall")(model, found, y, times=np.tile(np.arange(50) / 10, 2)) == 0


def test_scorers_agree_with_score(truth):
    model = MLSpikeEstimator(frame_rate=30, indicator=DYE).fit(truth.dff)
    data = (truth.dff, truth.counts)
    assert SpikeScorer()(model, *data) == model.score(*data)
    assert SpikeScorer(smoothing=0.01)(model, *data) < model.score(*data)
    assert SpikeScorer("log_likelihood")(model, *data) == model.score(truth.dff)
    with pytest.warns(TraceWarning, match="no recorded spike"):
        assert np.isnan(SpikeScorer()(model, truth.dff, 0 * truth.counts))
    with pytest.raises(ValueError, match="needs y"):
        SpikeScorer()(model, truth.dff)
    with pytest.raises(TypeError, match="does not request stimulus"):
        SpikeScorer()(model, *data, stimulus=truth.dff)
    with pytest.raises(ValueError, match="no effect"):
        SpikeScorer("correlation", window=0.1)


@pytest.mark.parametrize("method", ["predict", "predict_proba", "transform"])
def test_cross_val_predict_is_the_loop_written_out(truth, method):
    times = np.tile(truth.times[:150], 6)
    X, groups = pd.DataFrame(truth.dff, columns=list("abc")), trial_labels(times)
    model, cv = MLSpikeEstimator(indicator=DYE), GroupKFold(2)
    params = {"times": times, "groups": groups}
    found = cross_val_predict(model, X, truth.counts, cv=cv, params=params, method=method)
    for kept, test in cv.split(X, groups=groups):
        model.fit(X.iloc[kept], times=times[kept])
        expected = getattr(model, method)(X.iloc[test], times=times[test])
        np.testing.assert_array_equal(found[test], expected)


def test_cross_val_predict_refuses_what_it_cannot_use(truth):
    model = MLSpikeEstimator(frame_rate=30)
    with pytest.raises(ValueError, match="exactly once"):
        cross_val_predict(model, truth.dff, cv=TimeSeriesSplit())
    with pytest.raises(ValueError, match="not 'time'"):
        cross_val_predict(model, truth.dff, params={"time": truth.times})


def test_held_out_neurons_are_hidden_from_the_fit(truth, taught):
    y = truth.counts * [1, np.nan, 1]
    model = MLSpikeEstimator(frame_rate=30, indicator=DYE, supervised=True)
    scoring = {"r": SpikeScorer(), "recall": SpikeScorer("recall")}
    scores = cross_validate_neurons(model, truth.dff, y, scoring=scoring)
    assert [test.tolist() for test in scores["neurons"]] == [[0], [2]]
    assert [np.flatnonzero(np.isfinite(seen).any(axis=0)).tolist() for seen in taught] == [[2], [0]]
    assert (scores["test_recall"] > 0.9).all()
    model.fit(truth.dff, y * [np.nan, 1, 1])
    assert scores["test_r"][0] == model.score(truth.dff, y * [1, 1, np.nan])


@pytest.fixture
def neurons(truth):
    shared = {"times": truth.times, "frame_rate": 30, "indicator": DYE, "dataset": "simulated"}
    return [
        GroundTruthNeuron(X=truth.dff[:, i], spike_times=truth.spike_times[i], name=name, **shared)
        for i, name in enumerate("ab")
    ]


def test_comparison_is_a_tidy_table_of_blind_fits(truth, neurons, taught):
    estimators = {"right": MLSpikeEstimator(), "wrong": MLSpikeEstimator(amplitude=0.1)}
    table = compare_estimators(estimators, neurons).set_index(["estimator", "neuron"])
    assert taught == [None] * 4
    result = MLSpikeEstimator(frame_rate=30, indicator=DYE).fit(truth.dff).infer(truth.dff)
    delay = metrics.timing_error(truth.spike_times[1], result.spike_times[1])
    assert table.loc[("right", "b"), "timing_error"] == pytest.approx(delay)
    assert (table.loc["right", "error_rate"] < 0.05).all()
    assert (table.loc["wrong", "count_bias"] > 0.3).all()
    assert estimators["right"].frame_rate is None


def test_supervised_comparison_never_sees_its_test_spikes(truth, neurons, taught):
    estimators = {"supervised": MLSpikeEstimator(supervised=True)}
    with pytest.raises(ValueError, match="Pass cv"):
        compare_estimators(estimators, neurons)
    table = compare_estimators(estimators, neurons[:1], cv=BlockKFold(2, gap=50))
    np.testing.assert_array_equal(taught, [truth.counts[500:, :1], truth.counts[:400, :1]])
    assert table.loc[0, "correlation"] > 0.9


@pytest.fixture(scope="module")
def patched():
    """Neurons of different lengths and rates, whose spikes are twice as large as DYE's."""
    neurons = []
    for seed, (n_frames, rate) in enumerate([(500, 10), (700, 20), (900, 30)]):
        cell = simulate(
            n_frames, frame_rate=rate, indicator=DYE, amplitude=0.4, noise=0.03, random_state=seed
        )
        known = {"times": cell.times, "spike_times": cell.spike_times[0], "frame_rate": rate}
        neurons.append(GroundTruthNeuron(X=cell.dff, indicator=DYE, **known))
    return neurons


def test_a_search_runs_across_neurons_of_different_lengths_and_rates(patched):
    grid = {"estimator__amplitude": [0.1, 0.4]}
    scoring = SpikeScorer("neg_error_rate")
    search = GridSearchCV(AcrossNeurons(MLSpikeEstimator()), grid, cv=3, scoring=scoring)
    assert search.fit(patched).best_params_ == {"estimator__amplitude": 0.4}
    assert search.best_estimator_.score(patched) > 0.9
    assert not hasattr(search.best_estimator_, "indicator_")
    assert scoring(search, patched) == scoring(search.best_estimator_, patched)  # as when nested
    with pytest.raises(TypeError, match="takes no stimulus"):
        scoring(search, patched, stimulus=np.zeros(3))


def test_one_indicator_is_learned_from_all_neurons_but_the_scored_one(patched, taught):
    model = AcrossNeurons(make_pipeline(MLSpikeEstimator(supervised=True)))
    scores = cross_validate(model, patched, cv=[([0, 1], [2])], return_estimator=True)
    assert [None if y is None else len(y) for y in taught] == [500, 700, None]
    assert scores["estimator"][0].indicator_.amplitude == pytest.approx(0.4, rel=0.15)
    assert scores["test_score"][0] > 0.9


def test_each_indicator_is_learned_apart(patched):
    other = replace(patched[0], X=patched[0].X / 2, indicator=replace(DYE, name="dim"))
    with pytest.warns(TraceWarning, match="blends"):
        model = AcrossNeurons(MLSpikeEstimator(supervised=True)).fit([patched[0], other])
    sizes = {name: indicator.amplitude for name, indicator in model.indicators_.items()}
    assert sizes == pytest.approx({"custom": 0.4, "dim": 0.2}, rel=0.15)
    with pytest.raises(ValueError, match="GroundTruthNeuron and no y"):
        model.fit(patched[0].X)


def test_comparison_takes_the_smoothing(patched):
    fine, coarse = (
        compare_estimators({"a": MLSpikeEstimator()}, patched[:1], smoothing=seconds)
        for seconds in (0.01, 1.0)
    )
    result = MLSpikeEstimator(10, DYE).fit(patched[0].X).transform(patched[0].X)
    expected = metrics.smoothed_correlation(
        patched[0].y[:, 0], result[:, 0], frame_rate=10, smoothing=1.0
    )
    assert fine.correlation[0] != coarse.correlation[0] == pytest.approx(expected)


def test_comparison_does_not_time_compilation(patched, monkeypatch):
    clock, fit = [0.0], MLSpikeEstimator._fit

    def compile_and_fit(*arguments):
        with global_compiler_lock:
            clock[0] += 60
        clock[0] += 2
        return fit(*arguments)

    monkeypatch.setattr(MLSpikeEstimator, "_fit", compile_and_fit)
    monkeypatch.setattr("skspike.model_selection._compare.perf_counter", lambda: clock[0])
    monkeypatch.setattr("numba.core.event.timer", lambda: clock[0])
    assert compare_estimators({"a": MLSpikeEstimator()}, patched[:1]).seconds[0] == 2
