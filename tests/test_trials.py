"""Trials in which a cell fires throughout take their baseline from those in which it rests."""

from itertools import product

import numpy as np
import pytest

from skspike import MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator
from skspike._model.trials import highest_rests
from skspike.datasets import simulate

pytestmark = pytest.mark.filterwarnings("ignore::skspike.TraceWarning")
RATE, LEAD = 10, 40  # Hz, and the frames of firing before each trial


def in_trials(rates, seconds, seed, n_neurons=3):
    """Return ΔF/F, counts shaped (trials, frames, neurons), and the times."""
    rng, model = np.random.default_rng(seed), {"frame_rate": RATE, "indicator": "GCaMP6s"}
    trials = [
        simulate(LEAD + seconds * RATE, n_neurons, spike_rate=r, drift=0, random_state=rng, **model)
        for r in rates
    ]
    times = np.add.outer((seconds + 10) * np.arange(len(rates)), np.arange(seconds * RATE) / RATE)
    dff = np.concatenate([trial.dff[LEAD:] for trial in trials])
    return dff, np.array([trial.counts[LEAD:] for trial in trials]), times.ravel()


@pytest.mark.parametrize(
    ("method", "units"),
    # The RFS filter takes a raw trial's light from its first frames, as it cannot wait for more.
    [*product([MLSpikeEstimator, SMCSpikeEstimator], ["dff", "raw"]), (RFSBayesEstimator, "dff")],
)
@pytest.mark.parametrize(("seconds", "n_pairs"), [(10, 4), (60, 1)])
def test_a_trial_of_unbroken_firing_keeps_its_count(method, units, seconds, n_pairs):
    dff, counts, times = in_trials([0.3, 8] * n_pairs, seconds, seed=0)
    X = 300 * (1 + dff) if units == "raw" else dff
    estimator = method(RATE, "GCaMP6s", units=units, random_state=0)
    found = estimator.fit_transform(X, times=times).reshape(counts.shape)
    quiet, busy = (found[start::2].sum() / counts[start::2].sum() for start in (0, 1))
    assert busy / quiet == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_trials_that_rest_at_other_levels_gain_no_spikes(seed):
    dff, counts, times = in_trials([0.2] * 8, 20, seed)
    levels = np.repeat([0, 0.3] * 4, 20 * RATE)[:, None]
    found = MLSpikeEstimator(RATE, "GCaMP6s", units="dff").fit_transform(dff + levels, times=times)
    raised = found.reshape(counts.shape)[1::2].sum()
    assert raised == pytest.approx(counts[1::2].sum(), rel=0.25)


def test_only_a_restless_trial_above_its_neighbours_is_lowered():
    trials = np.random.default_rng(0).normal(0, 0.02, (5, 200))
    ripple = np.arange(200) % 25 / 25
    trials += [0 * ripple, 1 + ripple, 0 * ripple, ripple - 2, 0 * ripple + 1]
    highest = highest_rests(trials.ravel(), np.arange(0, 1001, 200), 0.1, 0.02)
    assert highest == pytest.approx([np.inf, 0, np.inf, np.inf, np.inf], abs=0.02)
