"""The sparse solver against every spike train of a tiny problem, and against closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from skspike._engine.neuron import SCALED
from skspike._engine.rounding import round_events
from skspike._engine.supervised import log_likelihood
from skspike._model.backward import likeliest_train, posterior, prune, sample_train
from skspike._model.constants import centre
from skspike._model.fitting import expand_likelihood, from_logs, to_logs
from skspike._model.forward import Search, choose_search, grow_lattice
from skspike._model.lattice import single_train
from skspike._model.parameters import Parameters, Trace
from skspike._model.smoother import smooth
from skspike.indicators._widths import SUPERVISED_WIDTHS

DT = 1 / 30
REAL = Parameters(
    amplitude=0.2,
    decay_time=0.4,
    rise_time=0.02,
    noise=0.06,
    drift=0.02,
    spike_rate=2.0,
    saturation=0.05,
    quadratic=0.3,
    calcium_noise=0.05,
    amplitude_jitter=0.2,
    shot_noise=0.5,
    burst_rate=6.0,
    burst_time=0.1,
    tail_gain=0.1,
    tail_ratio=2.0,
    self_excitation=0.2,
)
MODELS = {
    "real": REAL,
    "textbook": Parameters(0.2, 0.4, 0.0, 0.06, 0.0, 2.0),
    "cubic": REAL._replace(quadratic=0.55, cubic=0.03, saturation=0.0),
    "hill": REAL._replace(quadratic=0.0, hill_exponent=1.8),
}


def steady(calcium, m):
    bound = calcium + m.quadratic * (calcium**2 - calcium) + m.cubic * (calcium**3 - calcium)
    bound = bound**m.hill_exponent
    return m.amplitude * bound * (1 + m.saturation) / (1 + m.saturation * bound)


def count_probability(n, calcium, excitation, m):
    burst = m.burst_rate * m.burst_time * (1 - np.exp(-DT / m.burst_time))
    probability = np.ones(len(n))
    for k in range(n.max() + 1):
        mean = (m.spike_rate + m.self_excitation * (calcium + k) / m.decay_time) * DT
        odds = mean + burst * excitation if k == 0 else mean / (k + 1) + burst
        stop = 1 / (1 + odds + (0.5 if k == 0 else 0.7) * odds**2)
        probability *= np.select([n == k, n > k], [stop, 1 - stop], 1)
    return probability


def enumerate_trains(dff, m):
    """Return all trains and their joint probabilities, by one plain Kalman filter for each."""
    trains = np.array(list(itertools.product(range(6), *[range(4)] * (len(dff) - 1))))
    zeros = np.zeros(len(trains))
    calcium, signal, excitation, joint = zeros, zeros, zeros, zeros + 1
    mean = np.zeros((len(trains), 2))  # the baseline, and the excess over the signal
    cov = np.tile(np.diag([0, (m.amplitude * (1 + m.saturation)) ** 2 / 12]), (len(trains), 1, 1))
    carry = np.array([1, np.exp(-DT / (m.decay_time * m.tail_ratio))])
    for t, (value, n) in enumerate(zip(dff, trains.T, strict=True)):
        if t == 0:
            joint = stats.geom.pmf(n + 1, 1 / (1.7 + m.spike_rate * m.decay_time))
        else:
            joint = joint * count_probability(n, calcium, excitation, m)
        before = calcium * np.exp(-DT / m.decay_time)
        calcium = before + n
        faster = 1 + m.saturation * calcium**m.hill_exponent * (m.hill_exponent != 1)
        rise = 1 - np.exp(-DT * faster / m.rise_time) if m.rise_time else 1
        signal = signal + (1 if t == 0 else rise) * (steady(calcium, m) - signal)
        excitation = np.where(n > 0, 1, excitation * np.exp(-DT / m.burst_time))
        jitter = (m.amplitude_jitter * (steady(calcium, m) - steady(before, m))) ** 2

        mean = mean * carry + np.c_[zeros, m.tail_gain * DT * signal]
        cov = cov * np.outer(carry, carry)
        cov[:, 0, 0] += m.drift**2 * DT
        cov[:, 1, 1] += m.calcium_noise**2 * DT + jitter / np.maximum(n, 1)
        cov[:, 1, 1] += (m.amplitude_jitter * signal) ** 2 * DT / (2 * m.decay_time)
        if np.isnan(value):
            continue
        variance = (
            cov.sum(axis=(1, 2)) + m.noise**2 * (1 + m.shot_noise * signal) + jitter * rise**2
        )
        surprise = value - signal - mean.sum(axis=1)
        joint = joint * stats.t.pdf(surprise, 31, scale=np.sqrt(variance))
        gain = cov.sum(axis=2) / (variance + np.minimum(surprise, 0) ** 2 / 31)[:, None]
        mean = mean + gain * surprise[:, None]
        cov = cov - gain[:, :, None] * cov.sum(axis=2)[:, None, :]
    return trains, joint


def tiny_trace(m, seed):
    rng = np.random.default_rng(seed)
    counts = np.append(0, rng.binomial(1, 0.25, 5))
    calcium = np.convolve(counts, np.exp(-np.arange(6) * DT / m.decay_time))[:6]
    dff = steady(calcium, m) + m.noise * rng.normal(size=6)
    if seed % 4 == 0:
        dff[3] = np.nan
    return centred(dff)


def centred(dff):
    return centre(Trace(dff, np.array([0, len(dff)]), DT), baseline=0.0)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("fine", "tolerance"), [(True, 0.005), (False, 0.15)])
def test_posterior_map_and_likelihood_agree_with_enumeration(name, fine, tolerance):
    model = MODELS[name]
    search = Search(280.0, 1e-15, 3) if fine else choose_search(model, DT)._replace(max_spikes=3)
    for seed in range(6):
        trace = tiny_trace(model, seed)
        trains, joint = enumerate_trains(trace.dff, model)
        lattice, likelihood = grow_lattice(trace, model, search)
        expected, probability = posterior(lattice)

        assert likelihood == pytest.approx(np.log(joint.sum()), abs=tolerance)
        assert expected == pytest.approx(joint @ trains / joint.sum(), abs=tolerance)
        assert probability == pytest.approx(joint @ (trains > 0) / joint.sum(), abs=tolerance)
        chosen = (trains == likeliest_train(lattice)).all(axis=1)
        assert joint[chosen][0] >= joint.max() * (1 - tolerance)


def test_samples_follow_the_joint_posterior():
    trace = tiny_trace(REAL, 1)
    trains, joint = enumerate_trains(trace.dff, REAL)
    lattice, _ = grow_lattice(trace, REAL, Search(280.0, 1e-15, 3))
    draws = np.array([sample_train(lattice, u) for u in np.random.default_rng(0).random((4000, 6))])
    for best in np.argsort(joint)[-4:]:
        frequency = (draws == trains[best]).all(axis=1).mean()
        assert frequency == pytest.approx(joint[best] / joint.sum(), abs=0.025)


def noisy_trace(seed, n_frames):
    rng = np.random.default_rng(seed)
    calcium = np.convolve(rng.poisson(0.05, n_frames), np.exp(-np.arange(100) * DT / 0.4))
    return centred(steady(calcium[:n_frames], REAL) + REAL.noise * rng.normal(size=n_frames))


@given(st.integers(0, 99), st.floats(1e-6, 2))
def test_every_edge_that_pruning_keeps_lies_on_a_whole_path(seed, least_share):
    lattice, _ = grow_lattice(noisy_trace(seed, 60), REAL, choose_search(REAL, DT))
    kept, reached = prune(lattice, least_share).weight > 0, {0}
    for edges in map(slice, lattice.first_edge, lattice.first_edge[1:]):
        assert set(lattice.parent[edges][kept[edges]]) == reached
        reached = set(lattice.child[edges][kept[edges]])
    assert reached


@pytest.mark.parametrize("seed", range(3))
def test_pruning_drops_many_edges_and_hardly_changes_the_gradient(seed):
    trace, names = noisy_trace(seed, 3000), ("amplitude", "decay_time", "noise", "spike_rate")
    lattice, likelihood = grow_lattice(trace, REAL, choose_search(REAL, DT))
    pruned = prune(lattice, 1e-3)
    whole, part = (expand_likelihood(trace, one, REAL, names) for one in (lattice, pruned))
    assert whole.log_likelihood == pytest.approx(likelihood, abs=1e-3)
    assert np.mean(pruned.weight > 0) < 0.7
    shift = np.linalg.solve(whole.information, whole.gradient - part.gradient)
    assert shift @ whole.information @ shift < 1  # within a standard error


def test_without_bursts_the_counts_are_poisson():
    model = MODELS["textbook"]
    lattice, _ = grow_lattice(centred(np.full(20, np.nan)), model, Search(3.0, 1e-12, 5))
    expected, probability = posterior(lattice)
    assert expected[1:] == pytest.approx(model.spike_rate * DT, rel=0.002)
    assert probability[1:] == pytest.approx(-np.expm1(-model.spike_rate * DT), rel=0.002)


@pytest.mark.parametrize("name", ["real", "hill"])
def test_the_lanes_give_the_gradient_of_the_likelihood(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    counts = rng.poisson(0.1, 400).astype(float)
    calcium = np.convolve(counts, np.exp(-np.arange(400) * DT / 0.4))[:400]
    trace = Trace(
        steady(calcium, model) + 0.06 * rng.normal(size=400), np.array([0, 400]), DT, counts
    )
    names = tuple(name for name in SUPERVISED_WIDTHS if getattr(model, name) > 0)
    expansion = expand_likelihood(centre(trace), single_train(counts, trace.bounds), model, names)

    def height(step):
        return log_likelihood(trace, from_logs(model, names, to_logs(model, names) + step))

    above, below = np.array([(height(s), height(-s)) for s in 0.02 * np.eye(len(names))]).T
    curvature = (above + below - 2 * height(0)) / 0.02**2
    # A one-sided difference over 0.004 has a known second-order term.
    bias = 0.002 * (curvature + np.diag(expansion.information))
    assert expansion.gradient - bias == pytest.approx((above - below) / 0.04, rel=0.01, abs=0.05)


def test_the_smoother_gives_the_gaussian_posterior_mean():
    model = Parameters(0.2, 0.4, 0.0, 0.05, 0.1, 1.0, calcium_noise=0.1)
    frames, counts = np.arange(40), np.zeros(40, np.uint8)
    counts[[10, 25]] = 1
    decay = np.tril(np.exp(-np.subtract.outer(frames, frames) * DT / model.decay_time))
    signal = model.amplitude * decay @ counts
    residual = 0.02 * np.sin(frames / 5)  # small, so that Student's tails hardly matter
    walk = model.drift**2 * DT * (np.minimum.outer(frames, frames) + 1)
    left_over = decay[:, 0] * np.exp(-DT / model.decay_time) * model.amplitude
    excess = model.calcium_noise**2 * DT * decay @ decay.T + np.outer(left_over, left_over) / 12
    weights = np.linalg.solve(walk + excess + model.noise**2 * np.eye(40), residual)

    calcium, baseline, denoised = smooth(centred(signal + residual), counts, model)
    assert calcium == pytest.approx(decay @ counts)
    assert baseline == pytest.approx(walk @ weights, abs=1e-4)
    assert denoised == pytest.approx(signal + (walk + excess) @ weights, abs=1e-4)


@given(st.lists(st.floats(-1e4, 1e4) | st.just(np.nan), min_size=1, max_size=40))
def test_any_trace_gives_a_proper_posterior(values):
    lattice, likelihood = grow_lattice(centred(np.array(values)), REAL, choose_search(REAL, DT))
    expected, probability = posterior(lattice)
    assert np.isfinite(likelihood)
    assert np.all((probability >= 0) & (probability <= np.minimum(expected, 1) + 1e-9))


def test_a_trace_beyond_single_precision_is_decoded_like_a_small_one():
    trace, scale = tiny_trace(REAL, 1), 1e-20
    scaled = {name: scale * getattr(REAL, name) for name in SCALED}
    tiny = REAL._replace(**scaled, shot_noise=REAL.shot_noise / scale)
    search = choose_search(REAL, DT)
    usual, likelihood = grow_lattice(trace, REAL, search)
    lattice, tiny_likelihood = grow_lattice(centred(scale * trace.dff), tiny, search)
    assert posterior(lattice)[0] == pytest.approx(posterior(usual)[0], abs=1e-4)
    assert tiny_likelihood + 6 * np.log(scale) == pytest.approx(likelihood, abs=1e-3)


@given(st.lists(st.floats(0.06, 3), min_size=1, max_size=30))
def test_rounding_keeps_an_events_count(masses):
    expected = np.array([0.0, *masses, 0.0])
    trace = Trace(np.zeros(len(expected)), np.array([0, len(expected)]), DT)
    counts = round_events(expected, trace, REAL)
    assert abs(counts.sum() - expected.sum()) <= 0.5 + 1e-9
    assert np.abs(np.cumsum(counts - expected)).max() <= 1 + 1e-9
