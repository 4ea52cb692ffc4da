import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from skspike import metrics

trains = st.lists(st.integers(1, 60), max_size=12).map(lambda ticks: np.array(ticks) / 16)


@settings(max_examples=200)
@given(trains, trains, st.sampled_from([0, 0.125, 0.5, 10]))
def test_matching_is_the_optimal_assignment(recorded, inferred, window):
    delays = np.abs(recorded[:, None] - inferred)
    best = delays[linear_sum_assignment(np.where(delays <= window, delays - 1e3, 0))]
    best = best[best <= window]
    rows, columns = metrics.match_spikes(recorded, inferred, window=window)
    assert len(set(rows)) == len(set(columns)) == len(rows) == len(best)
    assert (delays[rows, columns] <= window).all()
    assert delays[rows, columns].sum() == pytest.approx(best.sum())


@settings(max_examples=100)
@given(trains, trains, st.sampled_from([0, 0.3, 2, 50]))
def test_victor_purpura_is_the_cheapest_edit(recorded, inferred, cost):
    savings = np.maximum(2 - cost * np.abs(recorded[:, None] - inferred), 0)
    cheapest = len(recorded) + len(inferred) - savings[linear_sum_assignment(-savings)].sum()
    assert metrics.victor_purpura_distance(recorded, inferred, cost=cost) == pytest.approx(cheapest)


def test_worked_example():
    recorded, inferred = [1.0, 2.0, 3.0, 8.0], [2.9, 1.3, 5.0]
    assert metrics.precision(recorded, inferred) == pytest.approx(2 / 3)
    assert metrics.recall(recorded, inferred) == pytest.approx(2 / 4)
    assert metrics.error_rate(recorded, inferred) == pytest.approx(3 / 7)
    assert metrics.timing_error(recorded, inferred) == pytest.approx(0.2)
    assert metrics.timing_error(recorded, inferred, window=0.2) == pytest.approx(0.1)


def test_spikes_exactly_a_window_apart_match_despite_rounding():
    frames = np.arange(1, 3000, 40)
    assert metrics.error_rate(frames / 30, (frames + 3) / 30, window=0.1) == 0


def test_empty_trains():
    assert metrics.error_rate([], []) == 0
    assert metrics.error_rate([1.0], []) == 1
    assert math.isnan(metrics.precision([1.0], []))
    assert math.isnan(metrics.recall([], [1.0]))
    assert math.isnan(metrics.timing_error([1.0], [9.0]))


@pytest.mark.parametrize(
    ("train", "message"),
    [
        (np.eye(20)[3], "like counts per frame"),
        ([[1.0], [2.0, 3.0]], "one neuron's"),
        ([1.0, np.nan], "finite"),
    ],
)
def test_anything_but_spike_times_is_refused(train, message):
    with pytest.raises(ValueError, match=message):
        metrics.error_rate(train, [1.0])


def test_smoothed_correlation_of_a_shifted_spike_has_its_closed_form():
    recorded = np.zeros(100_000)
    recorded[500] = 1
    found = metrics.smoothed_correlation(recorded, np.roll(recorded, 6), frame_rate=100)
    assert found == pytest.approx(math.exp(-(0.06**2) / (4 * 0.05**2)), abs=1e-3)


def test_smoothing_stays_within_a_trial():
    recorded, inferred = np.eye(200)[99], np.eye(200)[100]
    times = np.tile(np.arange(100) / 30, 2)
    assert metrics.smoothed_correlation(recorded, inferred, frame_rate=30) > 0.8
    assert metrics.smoothed_correlation(recorded, inferred, times=times) < 0


def test_binned_correlation_sums_frames():
    recorded, inferred = np.random.default_rng(0).poisson(0.3, (2, 402))
    sums = [counts[:400].reshape(-1, 4).sum(axis=1) for counts in (recorded, inferred)]
    found = metrics.binned_correlation(recorded, inferred, frame_rate=100)
    assert found == pytest.approx(np.corrcoef(sums)[0, 1])


@pytest.mark.parametrize("correlation", [metrics.smoothed_correlation, metrics.binned_correlation])
def test_correlations_leave_out_what_was_not_recorded(correlation):
    recorded = np.random.default_rng(0).poisson(0.3, 300).astype(float)
    inferred = recorded.copy()
    recorded[100:200], inferred[100:200] = np.nan, 9
    assert correlation(recorded, inferred, frame_rate=30) == pytest.approx(1)
    assert correlation(recorded, np.full(300, 0.1), frame_rate=30) == 0
    assert math.isnan(correlation(np.zeros(300), inferred, frame_rate=30))
    assert math.isnan(correlation(np.full(300, np.nan), inferred, frame_rate=30))


def test_count_bias():
    assert metrics.count_bias([1, 1, np.nan], [0.5, 2.5, 7]) == 0.5
    assert math.isnan(metrics.count_bias([0, 0], [1, 0]))


def test_noise_level_counts_only_its_band():
    times = np.arange(30_000) / 100
    waves = [np.sin(2 * np.pi * frequency * times) for frequency in (0.01, 1, 10)]
    found = metrics.noise_level(sum(waves) + 0.1 * times, frame_rate=100, amplitude=0.5)
    assert found == pytest.approx(math.sqrt(0.5) / 0.5, rel=0.01)
