"""Measure how a batch's time and memory grow with the number of recordings.

    python benchmarks/batch.py [--movies 2 6] [--frames 1200] [--side 96]

Each batch runs in a process of its own, on Linux or macOS. Times are those of the processor.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _measuring import peak_megabytes

from skspike import Recipe
from skspike.cli import main
from skspike.datasets import simulate_movie
from skspike.workflow._batch.names import name_jobs
from skspike.workflow._batch.plan import plan
from skspike.workflow._batch.table import read_table


def usage():
    """Return this process's seconds of work, and its peak memory in MB."""
    return time.process_time(), peak_megabytes()


def write_table(path, inputs):
    """List the inputs, with two in each field."""
    path.write_text("input,field\n" + "".join(f"{p},f{i // 2}\n" for i, p in enumerate(inputs)))
    return path


def measure(folder, n_movies, route):
    """Run a batch after one that compiles, and print what the process that did the work used."""

    def batch(number, *more):
        table = write_table(folder / "table.csv", [f"{i}.npy" for i in range(number)])
        words = ["batch", "--table", table, "-o", tempfile.mkdtemp(dir=folder), *more]
        main([*map(str, words), "--frame-rate", "15", "--n-jobs", "1", "-q"], standalone_mode=False)

    def report(used, *more):
        batch(1, *more)
        before, _ = used()
        batch(n_movies, *more)
        after, peak = used()
        print(json.dumps([after - before, peak]))

    if route == "here":
        return report(usage)
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=1, **local) as client:
        return report(
            lambda: client.submit(usage, pure=False).result(),
            "--scheduler",
            client.scheduler.address,
        )


def time_planning(folder, number):
    """Return the seconds that matching inputs of one name to their table, and naming them, take."""
    inputs = [folder / f"mouse{i}" / "day1.npy" for i in range(number)]
    for path in inputs:
        path.parent.mkdir(exist_ok=True)
        path.touch()
    entries, start = read_table(write_table(folder / "table.csv", inputs)), time.process_time()
    name_jobs(plan(inputs, entries, Recipe(), None, None), folder / "results")
    return time.process_time() - start


def compare(folder, args):
    few, many = (min(time_planning(folder, n) for _ in range(3)) for n in (50, 500))
    print(f"Planning 500 inputs takes {many / few:.1f} times as long as 50.\n")
    for i in range(max(args.movies)):
        random = np.random.default_rng(i)
        spikes = [random.uniform(0, args.frames / 15 - 1, args.frames // 30) for _ in range(20)]
        shape = (args.side, args.side)
        movie = simulate_movie(
            args.frames, shape, frame_rate=15, spike_times=spikes, random_state=i // 2
        )
        np.save(folder / f"{i}.npy", movie.data)
    print(f"| Movies of {movie.data.nbytes / 1e6:.0f} MB | Where | Seconds each | Peak MB |")
    print("|---|---|---|---|")
    for route in ("here", "worker"):
        for number in args.movies:
            command = [sys.executable, __file__, "--measure", folder, str(number), route]
            seconds, peak = json.loads(subprocess.check_output(command))
            print(f"| {number} | {route} | {seconds / number:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--movies", type=int, nargs="+", default=[2, 6])
    parser.add_argument("--frames", type=int, default=1200)
    parser.add_argument("--side", type=int, default=96)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        measure(Path(args.measure[0]), int(args.measure[1]), args.measure[2])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            compare(Path(temporary), args)
