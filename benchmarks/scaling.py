"""Measure memory, the gain from more cores, and the response to Ctrl-C on a large recording.

    python benchmarks/scaling.py [--neurons 1000] [--frames 30000] [--sections memory cores]

Prints the table of docs/benchmarks/speed.md. Each measurement runs in a process of its own,
and wants an otherwise idle Linux or macOS machine.
"""

import argparse
import json
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
from _measuring import peak_megabytes
from joblib import parallel_config

from skspike import TraceWarning
from skspike.datasets import simulate
from skspike.workflow import METHODS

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


def measure(method, n_frames, n_neurons, n_jobs, call="predict", backend=None):
    """Fit and decode in this process, and print what it took."""
    warnings.simplefilter("ignore", TraceWarning)
    X = recording(n_frames, n_neurons)
    estimator = METHODS[method](**MODEL)
    getattr(estimator.fit(X[:, :2]), call)(X[:, :2])  # compiles
    print("ready", flush=True)
    start, cpu = time.perf_counter(), time.process_time()
    with parallel_config(backend=backend) if backend else nullcontext():
        getattr(estimator.set_params(n_jobs=n_jobs).fit(X), call)(X)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    print(json.dumps({"seconds": seconds, "cpu": cpu, "peak": peak_megabytes()}))


def launch(task, **options):
    command = [sys.executable, __file__, "--measure", json.dumps(task)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


def run(*task):
    with launch(task) as child:
        output = child.stdout.read()
    if child.returncode:
        raise SystemExit(f"The measurement ended with status {child.returncode}.")
    return json.loads(output.splitlines()[-1])


def memory(args):
    found = run(args.method, args.frames, args.neurons, 2, "predict", "threading")
    size, data = (
        f"{args.neurons:,} neurons by {args.frames:,} frames",
        8 * args.neurons * args.frames,
    )
    yield f"`fit` and `predict` of {size}, two threads", f"{found['seconds']:.0f} s"
    yield "Input plus output", f"{data / 1e9:.2f} GB"
    yield "Peak memory of the whole process", f"{found['peak'] / 1000:.2f} GB"


def cores(args):
    def timed(n_jobs, n_neurons=args.timed_neurons, backend=None):
        return run(args.method, args.timed_frames, n_neurons, n_jobs, "infer", backend)

    one = timed(1)["seconds"]
    size = f"{args.timed_neurons:,} neurons by {args.timed_frames:,} frames"
    yield f"`fit` and `infer` of {size}, one core", f"{one:.1f} s"
    for n in args.cores:
        own = timed(n)["seconds"]
        # Cores may be threads of one, or share a memory bus: this is all that they can give.
        with ThreadPoolExecutor(n) as pool:
            apart = np.mean(
                [f["seconds"] for f in pool.map(timed, [1] * n, [args.timed_neurons // n] * n)]
            )
        yield f"`n_jobs={n}`", f"{own:.1f} s, or {one / own:.2f} times as fast"
        yield f"The same over the speed of {n} unrelated processes", f"{apart / own:.2f}"
    serial = timed(max(args.cores), backend="loky")["cpu"] / one
    yield "Share of the work that stays in the calling process", f"{serial:.1%}"


def interrupt(args):
    def as_in_a_terminal():  # a background job starts with Ctrl-C ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    for n_jobs, label in {1: "one core", 2: "two cores"}.items():
        options = {"stderr": subprocess.DEVNULL, "preexec_fn": as_in_a_terminal}
        with launch([args.method, args.frames, args.neurons, n_jobs], **options) as child:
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
    parser.add_argument("--neurons", type=int, default=1000)
    parser.add_argument("--frames", type=int, default=30_000)
    parser.add_argument("--timed-neurons", type=int, default=3000, help="for the cores section")
    parser.add_argument("--timed-frames", type=int, default=6000)
    parser.add_argument("--cores", type=int, nargs="+", default=[2])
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
