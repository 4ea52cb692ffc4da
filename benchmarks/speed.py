"""Time MLSpikeEstimator beside OASIS on one core, and check that it grows linearly.

    python benchmarks/speed.py TRACES.mat [--only SECTION] [--neurons FOLDER ...]

TRACES.mat holds `dF_traces`, (n_neurons, n_frames) of GCaMP6f ΔF/F at 30 Hz.
"""

import argparse
import warnings
from itertools import groupby
from typing import NamedTuple

import _ground_truth
import numpy as np
from _conditions import CONDITIONS, degrade, generator_for
from _measuring import allocated, best_times
from _scores import print_table
from oasis.functions import deconvolve
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

from skspike import MLSpikeEstimator, SMCSpikeEstimator
from skspike.datasets import simulate_network


class Recording(NamedTuple):
    X: np.ndarray
    frame_rate: float
    indicator: str
    times: np.ndarray | None = None

    @classmethod
    def of(cls, neuron):
        return cls(neuron.X, neuron.frame_rate, neuron.indicator, neuron.times)


def beside_oasis(recordings, repeats=5):
    """Return OASIS's µs a frame, and the ratios to it of `fit` plus `infer` and of `transform`."""
    pairs = [(MLSpikeEstimator(r.frame_rate, r.indicator), r) for r in recordings]
    rows = [np.nan_to_num(column) for r in recordings for column in r.X.T.astype(float)]
    tasks = {
        "OASIS": lambda: [deconvolve(row) for row in rows],
        "both": lambda: [e.fit(r.X, times=r.times).infer(r.X, times=r.times) for e, r in pairs],
        "transform": lambda: [e.transform(r.X, times=r.times) for e, r in pairs],
    }
    oasis, both, transform = best_times(tasks, repeats + 1).values()  # the first round compiles
    return 1e6 * oasis / sum(map(len, rows)), both / oasis, transform / oasis


def print_ratios(rows):
    print_table(
        ["Traces", "OASIS, µs per frame", "`fit` and `infer`", "`transform`"],
        [[name, *(f"{figure:.2f}" for figure in figures)] for name, figures in rows],
    )


def peer(X, neurons, dense):
    noisy = [
        Recording.of(degrade(neuron, CONDITIONS["noisy"], generator_for(neuron.name)))
        for neuron in neurons
        if neuron.dataset == "DS13"
    ]
    workloads = {
        "Sparse": [Recording(X, 30, "GCaMP6f")],
        "Noisy": noisy,
        "Dense": [Recording(dense, 60, "GCaMP8m")],
    }
    print_ratios((name, beside_oasis(recordings)) for name, recordings in workloads.items())


def slowest(neurons):
    """Time every real neuron, and print the median one and the five slowest."""
    rows = [(neuron.name, beside_oasis([Recording.of(neuron)], repeats=1)) for neuron in neurons]
    rows.sort(key=lambda row: row[1][1])
    print_ratios([rows[len(rows) // 2], *rows[-5:]])


def solvers(neurons):
    """Time the costliest calls on the first neuron of every third data set."""
    chosen = [next(own) for _, own in groupby(neurons, lambda neuron: neuron.dataset)][::3]

    def smc(neuron):
        estimator = SMCSpikeEstimator(neuron.frame_rate, neuron.indicator, random_state=0)
        estimator.fit(neuron.X, times=neuron.times)

    def grid(neuron):
        published = {"solver": "grid", "calibration": "histogram"}
        estimator = MLSpikeEstimator(neuron.frame_rate, neuron.indicator, **published)
        estimator.fit(neuron.X, times=neuron.times).infer(neuron.X, times=neuron.times)

    tasks = {
        "OASIS": lambda: [deconvolve(np.nan_to_num(n.X[:, 0].astype(float))) for n in chosen],
        "SMC's `fit`": lambda: list(map(smc, chosen)),
        "The grid with the histogram, `fit` and `infer`": lambda: list(map(grid, chosen)),
    }
    seconds = best_times(tasks, repeats=2)
    rows = [[name, f"{own / seconds['OASIS']:.0f}"] for name, own in seconds.items()]
    print_table(["Call", "Times OASIS"], rows)


def growth(X):
    print("\n| Frames | `fit`, s | `infer`, µs per frame | `infer`, bytes per frame |")
    print("|---|---|---|---|")
    for n_frames in (10_000, 100_000, 1_000_000):
        trace = np.resize(X[:, 0], (n_frames, 1))
        estimator = MLSpikeEstimator(frame_rate=30, indicator="GCaMP6f")
        tasks = {
            "fit": lambda trace=trace, estimator=estimator: estimator.fit(trace),
            "infer": lambda trace=trace, estimator=estimator: estimator.infer(trace),
        }
        seconds, peak = best_times(tasks, repeats=3), allocated(tasks["infer"])
        print(
            f"| {n_frames:,} | {seconds['fit']:.2f} | {1e6 * seconds['infer'] / n_frames:.2f} "
            f"| {peak / n_frames:.0f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("traces")
    parser.add_argument("--only", choices=["peer", "slowest", "solvers", "growth"])
    parser.add_argument("--dense", help=".npy of GCaMP8m at 60 Hz (default: simulate a network)")
    _ground_truth.add_arguments(parser)
    args = parser.parse_args()
    X = loadmat(args.traces)["dF_traces"].T.astype(float)
    neurons = [] if args.only == "growth" else _ground_truth.load(args)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if args.only in (None, "peer"):
            dense = np.load(args.dense) if args.dense else simulate_network(random_state=0).dff
            peer(X, neurons, dense)
        if args.only in (None, "slowest"):
            slowest(neurons)
        if args.only in (None, "solvers"):
            solvers(neurons)
        if args.only in (None, "growth"):
            growth(X)


if __name__ == "__main__":
    main()
