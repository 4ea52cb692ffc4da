"""Time MLSpikeEstimator beside OASIS on one core, and check that it grows linearly.

    python benchmarks/speed.py TRACES.mat [--only peer|growth]

TRACES.mat holds `dF_traces`, (n_neurons, n_frames) of GCaMP6f ΔF/F at 30 Hz.
"""

import argparse
import time
import tracemalloc

import numpy as np
from oasis.functions import deconvolve
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

from skspike import MLSpikeEstimator


def best_times(tasks, repeats):
    """Run the tasks in turn, so that a busy spell on the machine slows them alike."""
    seconds = {name: [] for name in tasks}
    for _ in range(repeats + 1):  # the first round compiles
        for name, task in tasks.items():
            start = time.process_time()
            task()
            seconds[name].append(time.process_time() - start)
    return {name: min(values[1:]) for name, values in seconds.items()}


def beside_oasis(X):
    estimator = MLSpikeEstimator(frame_rate=30, indicator="GCaMP6f").fit(X)
    rows = np.ascontiguousarray(X.T)
    tasks = {
        "OASIS": lambda: [deconvolve(row) for row in rows],
        "`transform`": lambda: estimator.transform(X),
        "`fit` and `infer`": lambda: estimator.fit(X).infer(X),
    }
    seconds = best_times(tasks, repeats=3)
    print("| Call | µs per frame | Times OASIS |\n|---|---|---|")
    for name, value in seconds.items():
        print(f"| {name} | {1e6 * value / X.size:.2f} | {value / seconds['OASIS']:.2f} |")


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
        seconds = best_times(tasks, repeats=2)
        tracemalloc.start()
        estimator.infer(trace)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"| {n_frames:,} | {seconds['fit']:.2f} | {1e6 * seconds['infer'] / n_frames:.2f} "
            f"| {peak / n_frames:.0f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("traces")
    parser.add_argument("--only", choices=["peer", "growth"])
    args = parser.parse_args()
    X = loadmat(args.traces)["dF_traces"].T.astype(float)
    with threadpool_limits(1):
        if args.only != "growth":
            beside_oasis(X)
        if args.only != "peer":
            growth(X)


if __name__ == "__main__":
    main()
