"""The grid solver against sums and maxima over every spike train."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from skspike._model.parameters import Parameters
from skspike.mlspike._grid import checkpoints
from skspike.mlspike._grid.axes import Grid
from skspike.mlspike._grid.filtering import filter_trial
from skspike.mlspike._grid.interpolation import CUBIC, LINEAR, stencil
from skspike.mlspike._grid.likelihood import build_chain
from skspike.mlspike._grid.posterior import posterior
from skspike.mlspike._grid.samples import draw_trains
from skspike.mlspike._grid.sweep import best_path

INTERVAL, TOP = 0.1, 12.0
LINEAR_DYE = Parameters(0.1, 0.3, 0.0, 0.04, 0.0, 3.0)
MODELS = {
    "linear": LINEAR_DYE,
    "saturating": LINEAR_DYE._replace(saturation=0.1),
    "cubic": LINEAR_DYE._replace(quadratic=0.55, cubic=0.03),
    "hill": LINEAR_DYE._replace(hill_exponent=1.7, saturation=0.05),
    "hill with rise": LINEAR_DYE._replace(hill_exponent=1.7, saturation=0.05, rise_time=0.1),
    "shot noise": LINEAR_DYE._replace(shot_noise=3.0),
}
DFF = np.array([0.03, 0.17, 0.12, np.nan, 0.31])
TRAINS = np.array([(0, *later) for later in itertools.product(range(4), repeat=4)])
STARTS = np.linspace(0.005, 2.995, 300)  # first calcium levels; the first frame rules out more


def steady(calcium, model):
    """Eqs 7, 10 and 11, scaled so that one spike gives the amplitude."""
    bound = calcium**model.hill_exponent
    bound = bound + model.quadratic * (calcium**2 - calcium) + model.cubic * (calcium**3 - calcium)
    return model.amplitude * (1 + model.saturation) * bound / (1 + model.saturation * bound)


def courses(model):
    """The signal of every train from every start, (n_trains, n_starts, n_frames)."""
    calcium = np.tile(STARTS, (len(TRAINS), 1))
    signals = [steady(calcium, model)]
    for counts in TRAINS.T[1:]:
        calcium = calcium * math.exp(-INTERVAL / model.decay_time) + counts[:, None]
        target, lag = steady(calcium, model), 0.0
        if model.rise_time:
            speed = (1 + model.saturation * calcium**model.hill_exponent) / model.rise_time
            lag = np.exp(-INTERVAL * speed)
        signals.append(target + lag * (signals[-1] - target))
    return np.stack(signals, axis=-1)


def log_priors(model):
    law = stats.poisson(model.spike_rate * INTERVAL)
    return (law.logpmf(TRAINS[:, 1:]) - law.logcdf(3)).sum(axis=1)[:, None]


def log_joint(dff, model, baseline=0.0):
    signal = courses(model)
    deviation = model.noise * np.sqrt(1 + model.shot_noise * signal)
    densities = stats.norm.logpdf(dff, baseline + (1 + baseline) * signal, deviation)
    return log_priors(model) + np.nansum(densities, axis=-1)


def fine_grid(model, baselines=(0.0,), n_calcium=500):
    squares = np.linspace(0, 1, 160 if model.rise_time else 1) ** 2
    calcium = TOP * np.linspace(0, 1, n_calcium) ** 1.5
    return Grid(model, INTERVAL, calcium, steady(TOP, model) * squares, np.array(baselines))


@pytest.mark.parametrize("name", MODELS)
def test_posterior_and_likelihood_match_enumeration(name):
    model, grid = MODELS[name], fine_grid(MODELS[name])
    joint = log_joint(DFF, model)
    weights = special.softmax(joint)
    result = posterior(DFF, grid)

    assert result.expected_counts == pytest.approx(weights.sum(axis=1) @ TRAINS, abs=0.01)
    assert result.probability == pytest.approx(weights.sum(axis=1) @ (TRAINS > 0), abs=0.01)
    assert result.denoised == pytest.approx(np.tensordot(weights, courses(model), 2), abs=0.002)
    exact = special.logsumexp(joint) + math.log(0.01 / TOP)
    assert result.log_likelihood == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("artefact", [0.0, -0.3, 0.6])
def test_leaving_out_the_unlikely_rows_changes_nothing(artefact, monkeypatch):
    model, rng = LINEAR_DYE._replace(noise=0.02, spike_rate=0.5), np.random.default_rng(0)
    counts = rng.poisson(0.05, 300) * rng.integers(1, 4, 300)
    dff = 0.1 * np.convolve(counts, np.exp(-np.arange(300) / 3))[:300] + rng.normal(0, 0.02, 300)
    dff[150] += artefact
    grid = fine_grid(model, np.linspace(-0.05, 0.05, 9), n_calcium=100)
    filtered, pruned = filter_trial(dff, build_chain(grid)), posterior(dff, grid)
    assert filtered.n_rows.mean() < 60

    every_row = filtered._replace(n_rows=np.full(300, 100))
    monkeypatch.setattr("skspike.mlspike._grid.posterior.filter_trial", lambda *_: every_row)
    np.testing.assert_allclose(pruned[:-1], posterior(dff, grid)[:-1], atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_map_train_is_the_best_of_all(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    grid = fine_grid(model, n_calcium=100)
    for index in rng.choice(len(TRAINS), 5, p=special.softmax(0.4 * log_priors(model)[:, 0])):
        dff = courses(model)[index, 50] + rng.normal(0, model.noise, 5)
        best = TRAINS[log_joint(dff, model).max(axis=1).argmax()]
        assert np.rint(best_path(dff, grid).jumps).tolist() == best.tolist()


def test_flat_unknown_baseline_matches_enumeration():
    levels = np.linspace(-0.1, 0.1, 15)
    joint = np.array([log_joint(DFF, LINEAR_DYE, level) for level in levels])
    weights, grid = special.softmax(joint), fine_grid(LINEAR_DYE, levels)
    result, path = posterior(DFF, grid), best_path(DFF, grid)

    assert result.expected_counts == pytest.approx(weights.sum(axis=(0, 2)) @ TRAINS, abs=0.01)
    assert result.baseline == pytest.approx(weights.sum(axis=(1, 2)) @ levels, abs=0.001)
    level, train, _ = np.unravel_index(joint.argmax(), joint.shape)
    assert np.rint(path.jumps).tolist() == TRAINS[train].tolist()
    assert path.baseline == pytest.approx(levels[level])


def test_drifting_baseline_matches_the_gaussian_closed_form():
    # Given the spikes, the trace is linear in the baseline, so a smoother solves it exactly.
    model, rng = (
        LINEAR_DYE._replace(noise=0.01, drift=0.008, spike_rate=0.1),
        np.random.default_rng(1),
    )
    counts = np.zeros(80)
    counts[[20, 50]] = 1, 2
    signal = 0.1 * np.convolve(counts, np.exp(-np.arange(80) * INTERVAL / 0.3))[:80]
    walk = 0.05 + rng.normal(0, model.drift * math.sqrt(INTERVAL), 80).cumsum()
    dff = walk + (1 + walk) * signal + rng.normal(0, model.noise, 80)
    steps = np.diff(np.eye(80), axis=0)
    precision = np.diag((1 + signal) ** 2) / model.noise**2
    precision += steps.T @ steps / (model.drift**2 * INTERVAL)
    exact = np.linalg.solve(precision, (1 + signal) * (dff - signal) / model.noise**2)

    grid = fine_grid(model, np.arange(-0.05, 0.15, 0.004))
    path, means = best_path(dff, grid), posterior(dff, grid)
    assert np.rint(path.jumps).tolist() == counts.tolist()
    # The first calcium level is free, which the closed form leaves out.
    assert path.baseline[12:] == pytest.approx(exact[12:], abs=3e-4)
    assert means.baseline[12:] == pytest.approx(exact[12:], abs=1e-3)


@pytest.mark.parametrize("name", ["linear", "hill with rise"])
def test_samples_average_to_the_posterior(name):
    grid = fine_grid(MODELS[name]._replace(drift=0.04), np.linspace(-0.1, 0.1, 11), n_calcium=60)
    trains = draw_trains(DFF, grid, 40_000, np.random.default_rng(0))
    result = posterior(DFF, grid)
    assert trains.mean(axis=0) == pytest.approx(result.expected_counts, abs=0.015)
    assert (trains > 0).mean(axis=0) == pytest.approx(result.probability, abs=0.01)


def test_samples_have_the_joint_law_of_whole_trains():
    trains = draw_trains(DFF, fine_grid(LINEAR_DYE), 40_000, np.random.default_rng(0))
    shares = np.bincount(trains @ 4 ** np.arange(4, -1, -1), minlength=len(TRAINS)) / len(trains)
    exact = special.softmax(log_joint(DFF, LINEAR_DYE)).sum(axis=1)
    assert shares == pytest.approx(exact, abs=0.01)


def test_checkpoints_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    dff = np.convolve(rng.poisson(0.2, 111), 0.1 * 0.7 ** np.arange(20))[:111]
    dff += rng.normal(0, 0.04, 111)
    grid = fine_grid(LINEAR_DYE._replace(drift=0.02), np.linspace(-0.1, 0.1, 11), n_calcium=60)

    def everything():
        trains = draw_trains(dff, grid, 3, np.random.default_rng(0))
        return np.vstack([*best_path(dff, grid), *posterior(dff, grid)[:-1], trains])

    whole = everything()
    monkeypatch.setattr(checkpoints, "STORED_WHOLE", 0)
    assert checkpoints.block_length(111, 1) == 10
    np.testing.assert_array_equal(everything(), whole)


def test_events_have_free_sizes_above_the_smallest():
    sizes = np.zeros(90)
    sizes[[10, 40, 70]] = 1.5, 0.2, 2.7
    dff = 0.1 * np.convolve(sizes, np.exp(-np.arange(90) * INTERVAL / 0.3))[:90]
    grid = fine_grid(LINEAR_DYE._replace(noise=0.01, spike_rate=0.01))
    jumps = best_path(dff, grid, smallest_event=0.5).jumps
    assert jumps == pytest.approx(np.where(sizes > 0.5, sizes, 0), abs=0.03)


@given(st.lists(st.floats(0.1, 2), min_size=4, max_size=12), st.floats(0, 1))
def test_stencils_reproduce_polynomials(gaps, place):
    nodes = np.cumsum(gaps)
    point = np.array([nodes[0] + place * np.ptp(nodes)])
    for n_taps in (LINEAR, CUBIC):
        (first,), (weights,) = stencil(nodes, point, n_taps)
        assert weights @ nodes[first : first + n_taps] ** (n_taps - 1) == pytest.approx(
            point[0] ** (n_taps - 1)
        )
    assert stencil(nodes, point, LINEAR).weights.min() >= 0
