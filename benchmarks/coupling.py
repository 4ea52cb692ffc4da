"""Measure the accuracy, the false links and the cost of CouplingEstimator.

    python benchmarks/coupling.py accuracy | chance | real | scale

Prints the tables of docs/benchmarks/coupling.md. `real` downloads the ground truth, and `scale`
wants an otherwise idle Linux or macOS machine.
"""

import argparse
import warnings
from time import perf_counter

import _ground_truth
import numpy as np
from _measuring import peak_megabytes
from joblib import parallel_config
from scipy.ndimage import gaussian_filter1d
from sklearn.metrics import roc_auc_score

from skspike import MLSpikeEstimator, TraceWarning
from skspike.connectivity import CouplingEstimator
from skspike.datasets import simulate_network

INDICATOR = "GCaMP8m"
USUAL = {"n_neurons": 25, "frame_rate": 60, "minutes": 10, "noise": 0.1}
CONDITIONS = {
    "25 cells, 60 Hz, noise 0.1, 10 minutes": {},
    "30 Hz": {"frame_rate": 30},
    "15 Hz": {"frame_rate": 15},
    "Noise 0.2": {"noise": 0.2},
    "Noise 0.4": {"noise": 0.4},
    "3 minutes": {"minutes": 3},
    "20 minutes": {"minutes": 20},
    "100 cells": {"n_neurons": 100},
}


def expected_counts(network, n_jobs=None):
    estimator = MLSpikeEstimator(network.frame_rate, network.indicator, units="dff", n_jobs=n_jobs)
    return estimator.fit_transform(network.dff)


def off_diagonal(matrix):
    return matrix[~np.eye(len(matrix), dtype=bool)]


def r_squared(found, weights):
    """Return 0 where no weight was found at all."""
    found, weights = off_diagonal(found), off_diagonal(weights)
    return np.corrcoef(found, weights)[0, 1] ** 2 if found.any() else 0.0


def accuracy_of(seed, n_neurons, frame_rate, minutes, noise):
    network = simulate_network(
        60 * minutes * frame_rate,
        n_neurons,
        frame_rate=frame_rate,
        indicator=INDICATOR,
        noise=noise * np.sqrt(frame_rate / 60),  # the same light in each second
        random_state=seed,
    )
    counts, weights = expected_counts(network), network.weights
    model = CouplingEstimator(frame_rate).fit(counts)
    ideal = CouplingEstimator(frame_rate).fit(network.counts)
    lagged = np.corrcoef(counts[:-1].T, counts[1:].T)[:n_neurons, n_neurons:]
    rivals = (model.weights_, ideal.weights_, np.corrcoef(counts.T), lagged)
    area = roc_auc_score(off_diagonal(weights) != 0, -off_diagonal(model.p_values_))
    links = model.links()
    is_true = weights[links["source"].astype(int), links["target"].astype(int)] != 0
    scores = [*(r_squared(found, weights) for found in rivals), area]
    return scores, [np.count_nonzero(weights), is_true.sum(), len(links)]


def accuracy(args):
    print(
        "| Recording | r² | r², true spikes | r², correlation | r², lagged correlation | ROC area "
        "| Links found | Listed links that are false |\n" + "|---" * 8 + "|"
    )
    for label, changes in CONDITIONS.items():
        runs = [accuracy_of(seed, **USUAL | changes) for seed in args.seeds]
        scores = np.mean([scores for scores, _ in runs], axis=0)
        n_true, n_found, n_listed = np.sum([tally for _, tally in runs], axis=0)
        cells = [f"{score:.2f}" for score in scores]
        cells += [f"{n_found / n_true:.0%}", f"{n_listed - n_found} of {n_listed}"]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def smooth_noise(rng, shape, frames):
    values = gaussian_filter1d(rng.normal(size=shape), frames, axis=0)
    return values / values.std(axis=0)


def uncoupled_fits(seed, n_frames=18_000, n_neurons=25):
    """Yield fits to networks without any link, which differ in what drives their neurons."""
    rng = np.random.default_rng(seed)

    def counts_under(drive):
        weights = np.zeros((n_neurons, n_neurons))
        options = {"indicator": INDICATOR, "noise": 0.1, "random_state": rng}
        return expected_counts(simulate_network(n_frames, weights=weights, drive=drive, **options))

    yield "Nothing", CouplingEstimator(60).fit(counts_under(None))

    # Flashes of 100 ms, and a quickly changing signal to which the response is late and rectified.
    flashes = np.repeat(rng.random(n_frames // 6) < 0.1, 6)
    signal = smooth_noise(rng, n_frames, 3)
    stimulus = np.column_stack([flashes, signal])
    responses = np.column_stack([1.5 * flashes, 0.8 * np.maximum(np.roll(signal, 3), 0)])
    counts = counts_under(responses @ rng.random((2, n_neurons)))
    yield "A stimulus, given", CouplingEstimator(60).fit(counts, stimulus=stimulus)
    yield "The same, not given", CouplingEstimator(60).fit(counts)

    states = smooth_noise(rng, (n_frames, 3), 60)
    counts = counts_under(states @ rng.normal(0.15, 0.3, (3, n_neurons)))
    yield "Three slow states, not given", CouplingEstimator(60).fit(counts)
    yield "The same, with `slow_time=None`", CouplingEstimator(60, slow_time=None).fit(counts)


def print_false_links(fits):
    print("| What drives the neurons | Pairs with p < 0.05 | Links listed | Pairs |")
    print("|---|---|---|---|")
    by_label = {}
    for label, model in fits:
        by_label.setdefault(label, []).append(model)
    for label, models in by_label.items():
        p_values = np.concatenate([model.links(1)["p_value"] for model in models])
        n_links = sum(len(model.links()) for model in models)
        print(f"| {label} | {np.mean(p_values < 0.05):.1%} | {n_links} | {len(p_values):,} |")


def chance(args):
    print_false_links(fit for seed in args.seeds for fit in uncoupled_fits(seed))


def real(args, n_frames=6000):
    """Lay neurons of different recordings side by side, each shifted at random in time."""
    columns = []
    for neuron in _ground_truth.load(args):
        if 27 < neuron.frame_rate < 33 and len(neuron.times) >= n_frames:
            estimator = MLSpikeEstimator(neuron.frame_rate, neuron.indicator, units="dff")
            trace, times = neuron.X[:n_frames], neuron.times[:n_frames]
            columns.append(estimator.fit_transform(trace, times=times)[:, 0])
    fits = []
    for seed in args.seeds:
        shifts = np.random.default_rng(seed).integers(n_frames, size=len(columns))
        counts = np.column_stack(list(map(np.roll, columns, shifts)))
        model = CouplingEstimator(30).fit(counts)
        fits.append((f"{model.included_.sum()} real neurons of different recordings", model))
    print_false_links(fits)


def scale(args, n_neurons=500):
    from distributed import Client, LocalCluster

    # Sparse spikes are the quickest to infer, which makes this the hardest comparison.
    options = {"frame_rate": 30, "indicator": "GCaMP6f", "spike_rate": 0.5, "random_state": 0}
    warm_up = simulate_network(3000, 4, **options)
    CouplingEstimator(30).fit(expected_counts(warm_up))  # compiles
    network = simulate_network(36_000, n_neurons, **options)
    start = perf_counter()
    counts = expected_counts(network, n_jobs=2)
    inference = perf_counter() - start
    del network

    def fit(label):
        start = perf_counter()
        CouplingEstimator(30, n_jobs=2).fit(counts)
        seconds = perf_counter() - start
        print(f"| {label} | {seconds:.1f} s | {seconds / inference:.2f} |", flush=True)

    print("| Step | Time | Ratio |\n|---|---|---|")
    print(f"| Inferring the spikes, two threads | {inference:.1f} s | 1 |")
    fit("Coupling, two threads")
    peak = peak_megabytes() / 1000
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **local) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        CouplingEstimator(30).fit(warm_up.counts)  # the workers import skspike
        fit("Coupling, two Dask workers")
    print(f"\nPeak memory on threads, with the simulation and inference: {peak:.2f} GB")


def main():
    sections = {section.__name__: section for section in (accuracy, chance, real, scale)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("section", choices=sections)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    _ground_truth.add_arguments(parser)
    args = parser.parse_args()
    warnings.simplefilter("ignore", TraceWarning)
    sections[args.section](args)


if __name__ == "__main__":
    main()
