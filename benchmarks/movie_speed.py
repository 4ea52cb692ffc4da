"""Time `skspike infer` on a moving movie of 512 by 512, on one core and two, beside suite2p.

    python benchmarks/movie_speed.py [--suite2p PYTHON] [--frames N] [--folder FOLDER]

PYTHON is the interpreter of an environment with suite2p 0.14, which needs numpy<2. Linux only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tifffile
from _scores import print_table

from skspike.datasets import simulate_movie

CORES = sorted(os.sched_getaffinity(0))[:2]
SUITE2P = """
import sys, suite2p
source, name, output = sys.argv[1:]
places = {"data_path": [source], "tiff_list": [name], "save_path0": output}
suite2p.run_s2p({**suite2p.default_ops(), "fs": 30, "tau": 0.7}, places)
"""


def write_movie(path, n_frames):
    if not path.exists():
        movie = simulate_movie(n_frames, (512, 512), 400, motion=2, random_state=0)
        tifffile.imwrite(path, movie.data, bigtiff=True)


def run(command, cores):
    """Return the seconds of CPU and of the clock."""
    start = time.perf_counter()
    pinned = ["taskset", "--cpu-list", ",".join(map(str, cores)), *command]
    process = subprocess.Popen(pinned, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed.")
    return usage.ru_utime + usage.ru_stime, time.perf_counter() - start


def skspike(movie, cores):
    options = ["--frame-rate", "30", "--indicator", "GCaMP6f", "--quiet"]
    with tempfile.TemporaryDirectory(dir=movie.parent) as output:
        command = [sys.executable, "-m", "skspike", "infer", movie, "-o", f"{output}/result.npz"]
        return run([*command, *options], cores)


def side_by_side(movie):
    """Run two unrelated processes on a core each, which shows how far the cores are independent."""
    with ThreadPoolExecutor(len(CORES)) as pool:
        return max(pool.map(lambda core: skspike(movie, [core]), CORES))


def suite2p(python, movie):
    with tempfile.TemporaryDirectory(dir=movie.parent) as output:
        return run([python, "-c", SUITE2P, movie.parent, movie.name, output], CORES)


def measure(folder, args):
    short, movie = folder / "short.tif", folder / f"movie{args.frames}.tif"
    write_movie(short, 300)
    write_movie(movie, args.frames)
    skspike(short, CORES)  # compiles
    rounds = [
        {
            "skspike, one core": skspike(movie, CORES[:1]),
            "skspike, two cores": skspike(movie, CORES),
            "skspike, one core, beside another run": side_by_side(movie),
        }
        for _ in range(args.repeats)
    ]
    times = {name: min(of_round[name] for of_round in rounds) for name in rounds[0]}
    if args.suite2p:
        suite2p(args.suite2p, short)
        times["suite2p, two cores"] = suite2p(args.suite2p, movie)
    rows = [[name, f"{cpu:.1f}", f"{clock:.1f}"] for name, (cpu, clock) in times.items()]
    print_table(["Program", "CPU, s", "Clock, s"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--suite2p", metavar="PYTHON")
    parser.add_argument("--frames", type=int, default=5000)
    parser.add_argument("--repeats", type=int, default=2, help="of skspike, whose best is shown")
    parser.add_argument("--folder", type=Path, help="where to keep the movies for another run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        measure(args.folder or Path(temporary), args)


if __name__ == "__main__":
    main()
