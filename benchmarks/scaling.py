"""Measure memory, the gain from a second core, and the response to Ctrl-C on a large recording.

    python benchmarks/scaling.py [--neurons 10000] [--frames 30000] [--sections memory cores]

Prints the table of docs/benchmarks/scaling.md. Each measurement runs in a process of its own,
and wants an otherwise idle Linux or macOS machine.
"""

import argparse
import json
import resource
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from skspike import MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator, TraceWarning
from skspike.datasets import simulate

METHODS = {"mlspike": MLSpikeEstimator, "smc": SMCSpikeEstimator, "rfs": RFSBayesEstimator}
MODEL = {"frame_rate": 30, "indicator": "GCaMP6f", "random_state": 0}
N_SIMULATED = 50


def recording(n_frames, n_neurons):
    """Return single-precision traces, which are rotations of a few simulated ones."""
    few = simulate(n_frames, N_SIMULATED, spikes="bursty", variability=True, **MODEL).dff
    X = np.empty((n_frames, n_neurons), dtype=np.float32)
    for turn, start in enumerate(range(0, n_neurons, N_SIMULATED)):
        block = X[:, start : start + N_SIMULATED]
        block[:] = np.roll(few[:, : block.shape[1]], 97 * turn, axis=0)
    return X


def measure(method, n_frames, n_neurons, n_jobs):
    """Fit and predict in this process, and print what it took."""
    warnings.simplefilter("ignore", TraceWarning)
    X = recording(n_frames, n_neurons)
    estimator = METHODS[method](n_jobs=n_jobs, **MODEL)
    estimator.fit(X[:, :2]).predict(X[:, :2])  # compiles
    print("ready", flush=True)
    start = time.perf_counter()
    counts = estimator.fit(X).predict(X)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(json.dumps({"seconds": seconds, "peak": peak, "data": X.nbytes + counts.nbytes}))


def launch(args, n_neurons, n_jobs, **options):
    task = json.dumps([args.method, args.frames, n_neurons, n_jobs])
    return subprocess.Popen(
        [sys.executable, __file__, "--measure", task], stdout=subprocess.PIPE, text=True, **options
    )


def run(args, n_neurons, n_jobs):
    with launch(args, n_neurons, n_jobs) as child:
        output = child.stdout.read()
    if child.returncode:
        raise SystemExit(f"The measurement ended with status {child.returncode}.")
    return json.loads(output.splitlines()[-1])


def memory(args):
    found = run(args, args.neurons, 2)
    size = f"{args.neurons:,} neurons by {args.frames:,} frames"
    yield f"Time for {size}, two cores", f"{found['seconds']:.0f} s"
    yield "Input plus output", f"{found['data'] / 1e9:.2f} GB"
    ratio = found["peak"] / found["data"]
    yield (
        "Peak memory of the whole process",
        f"{found['peak'] / 1e9:.2f} GB, or {ratio:.2f} times that",
    )


def cores(args):
    n_neurons = min(args.neurons, args.timed_neurons)
    one, two = (run(args, n_neurons, n_jobs)["seconds"] for n_jobs in (1, 2))
    yield f"Time for {n_neurons:,} neurons, one core", f"{one:.1f} s"
    yield "The same on two cores", f"{two:.1f} s, or {one / two:.2f} times as fast"
    # Two cores may be two threads of one, or share its memory bus: this is all that they can give.
    with ThreadPoolExecutor(2) as pool:
        pair = max(found["seconds"] for found in pool.map(run, [args] * 2, [n_neurons] * 2, [1, 1]))
    yield "The machine's limit: two unrelated processes", f"{2 * one / pair:.2f} times as fast"


def interrupt(args):
    def as_in_a_terminal():  # a background job starts with Ctrl-C ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    for n_jobs, label in {1: "one core", 2: "two cores"}.items():
        options = {"stderr": subprocess.DEVNULL, "preexec_fn": as_in_a_terminal}
        with launch(args, args.neurons, n_jobs, **options) as child:
            child.stdout.readline()
            time.sleep(2)
            start = time.perf_counter()
            child.send_signal(signal.SIGINT)
        if child.returncode != -signal.SIGINT:
            raise SystemExit("The run was over before the interrupt. Give more --neurons.")
        yield f"From Ctrl-C to exit, {label}", f"{time.perf_counter() - start:.1f} s"


def main():
    sections = {section.__name__: section for section in (memory, cores, interrupt)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--neurons", type=int, default=10_000)
    parser.add_argument("--frames", type=int, default=30_000)
    parser.add_argument("--timed-neurons", type=int, default=500, help="for the cores section")
    parser.add_argument("--method", choices=METHODS, default="mlspike")
    parser.add_argument("--sections", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        measure(*args.measure)
        return
    print("| Measurement | Result |\n|---|---|")
    for name in args.sections:
        for label, result in sections[name](args):
            print(f"| {label} | {result} |", flush=True)


if __name__ == "__main__":
    main()
