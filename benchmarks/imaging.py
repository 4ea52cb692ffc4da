"""Measure cell detection, motion correction and extraction.

Usage: python benchmarks/imaging.py [detection] [overlay] [motion] [extraction] [click] [length]
                                    [--movie FILE] [--frames N]
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import tifffile
from _measuring import cpu_seconds, peak_megabytes
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from skspike import MLSpikeEstimator, TraceWarning
from skspike.datasets import simulate_movie
from skspike.imaging import (
    detect_cells,
    extract_fluorescence,
    extract_traces,
    grow_roi,
    prepare_movie,
    register_movie,
    summary_images,
)
from skspike.io import RoiSet, read_movie
from skspike.metrics import error_rate

OUTPUT = Path(__file__).resolve().parent / "output"
SEEDS = (100, 101, 102)  # not those that detection was tuned on
CONDITIONS = {
    "default": {},
    "4 photons a pixel": {"brightness": 4},
    "neuropil twice as bright as cells": {"neuropil": 2},
    "60 cells": {"n_cells": 60},
    "60 cells of 5 pixels": {"n_cells": 60, "cell_diameter": 5},
    "GCaMP6s at 2 Hz": {"indicator": "GCaMP6s", "spike_rate": 2},
    "motion of 2 pixels, corrected": {"motion": 2},
    "warp of 1.5 pixels, corrected": {"motion": 1, "warp": 1.5},
    "rings, 6 dendrites and 2 vessels": {"nucleus": 1, "n_dendrites": 6, "n_vessels": 2},
    "one-photon": {"haze": 10, "brightness": 100},
    "one-photon, 3 vessels and a dark rim": {
        "haze": 10,
        "brightness": 100,
        "n_vessels": 3,
        "vignetting": 0.9,
    },
    "0.1 spikes a second": {"spike_rate": 0.1},
    "1.5 photons a pixel": {"brightness": 1.5},
}


def match_cells(true, found):
    """Pair ROIs one to one where they share at least half of their union."""
    overlap = np.zeros((len(true), len(found)))
    for i, j in np.ndindex(overlap.shape):
        pair = true.indices[i], found.indices[j]
        overlap[i, j] = len(np.intersect1d(*pair)) / len(np.union1d(*pair))
    pairs = zip(*linear_sum_assignment(-overlap), strict=True)
    return {i: j for i, j in pairs if overlap[i, j] >= 0.5}


def infer(traces, indicator):
    estimator = MLSpikeEstimator(
        frame_rate=traces.frame_rate, indicator=indicator, units=traces.units
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TraceWarning)
        return estimator.fit(traces.dff).infer(traces.dff).spike_times


def detection(conditions=CONDITIONS):
    """F1 for the active cells, and their spikes' error rate, which is 1 for a missed cell."""
    print("| Movie | F1 | Error rate, detected ROIs | Error rate, true ROIs |\n|---|---|---|---|")
    for name, settings in conditions.items():
        indicator, scores = settings.get("indicator", "GCaMP6f"), []
        for seed in SEEDS:
            truth = simulate_movie(3000, random_state=seed, **settings)
            movie = prepare_movie(truth.movie)
            active = np.flatnonzero(truth.active)
            found = extract_traces(movie)
            pairs = match_cells(truth.rois.select(active), found.rois)
            from_found = infer(found, indicator)
            from_true = infer(extract_traces(movie, truth.rois, only=active), indicator)
            errors = [
                [
                    error_rate(truth.spike_times[cell], spikes)
                    for spikes in (from_found[pairs[i]] if i in pairs else [], from_true[i])
                ]
                for i, cell in enumerate(active)
            ]
            f1 = 2 * len(pairs) / (len(active) + len(found.rois))
            scores.append([f1, *np.mean(errors, axis=0)])
        print(f"| {name} |", *(f"{score:.3f} |" for score in np.mean(scores, axis=0)), flush=True)


def overlay(path=None):
    """Draw the detected cells on a simulated movie and, if one is given, on a real one."""
    movies = {"simulated": simulate_movie(random_state=0).movie}
    if path is not None:
        movies[path.stem] = read_movie(path)
    OUTPUT.mkdir(exist_ok=True)
    for name, movie in movies.items():
        prepared = prepare_movie(movie)
        rois, images = detect_cells(prepared), summary_images(prepared)
        figure = Figure(figsize=(12, 4.3 * rois.shape[0] / rois.shape[1]), layout="constrained")
        for axes, title, image in zip(figure.subplots(1, 3), images._fields, images, strict=True):
            axes.imshow(image, cmap="gray")
            axes.set_title(title)
            axes.set_axis_off()
            for i in range(len(rois)):
                axes.fill(*rois.outlines(i)[0].T[::-1], fill=False, edgecolor="orange", lw=0.8)
        figure.savefig(OUTPUT / f"detection_{name}.png", dpi=80 if name == "simulated" else 160)
        print(f"{name}: {len(rois)} cells, the clearest at {rois.centers[0].round()}")


def motion():
    """Measure the error of the estimated shifts, apart from a constant."""
    for brightness in (20, 2):
        truth = simulate_movie(600, brightness=brightness, motion=2, random_state=SEEDS[0])
        error = (register_movie(truth.movie)[1] - truth.shifts).std(axis=0).mean()
        print(f"{brightness} photons a pixel: shifts are off by {error:.2f} pixels (RMS)")


def write_large_movie(path, n_frames, tile):
    """Write 512 by 512 frames by repeating a small movie in space and time."""
    repeats = 512 // tile.shape[1]
    frames = (np.tile(tile[i % len(tile)], (repeats, repeats)) for i in range(n_frames))
    tifffile.imwrite(path, frames, shape=(n_frames, 512, 512), dtype=np.uint16, bigtiff=True)


def scattered_rois(n_rois, diameter=12):
    rows, columns = np.ogrid[:512, :512]
    centers = np.random.default_rng(0).uniform(5, 507, (n_rois, 2))
    return RoiSet.from_masks(np.hypot(rows - r, columns - c) < diameter / 2 for r, c in centers)


def extraction():
    """500 ROIs and their rings from 4 GiB in the page cache, against reading it once."""
    rois = scattered_rois(500)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "movie.tif"
        write_large_movie(path, 8192, simulate_movie(500, (64, 64), 8, random_state=0).data)

        def read_pages():
            with tifffile.TiffFile(path) as tiff:
                for page in tiff.pages:
                    page.asarray()

        prepared = prepare_movie(read_movie(path, frame_rate=30))
        extractors = {
            "extract_fluorescence": lambda: extract_fluorescence(read_movie(path), rois),
            "extract_traces, rings": lambda: extract_traces(prepared, rois, neuropil=0.7),
            "extract_traces, demixed": lambda: extract_traces(prepared, rois),
        }
        # In turns, so that other work on the machine slows them alike.
        works = [read_pages, *extractors.values()]
        rounds = [[cpu_seconds(work) for work in works] for _ in range(2)]
        reading, *extracting = np.min(rounds, axis=0)
        print(f"tifffile, page by page: {reading:.2f} s")
        for (name, work), seconds in zip(extractors.items(), extracting, strict=True):
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name}: {seconds:.2f} s, {seconds / reading:.1f} times, {peak / 1e6:.0f} MB")


def click():
    """Growing one ROI and extracting it, and detecting all, in 10,000 frames of 512 by 512."""
    truth = simulate_movie(2000, (128, 128), 30, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "movie.tif"
        write_large_movie(path, 10_000, truth.data)
        movie = prepare_movie(read_movie(path, frame_rate=30))
        point = truth.rois.centers[truth.active][0] + 128
        seconds = min(cpu_seconds(lambda: grow_roi(movie, point)) for _ in range(3))
        print(f"grow_roi: {seconds:.2f} s")
        start = time.process_time()
        found = detect_cells(movie)
        print(
            f"detect_cells: {len(found)} ROIs for {16 * truth.active.sum()} active cells in "
            f"{time.process_time() - start:.0f} s"
        )
        seconds = min(cpu_seconds(lambda: extract_traces(movie, found, only=[0])) for _ in range(3))
        print(f"one trace: {seconds:.2f} s")


class RepeatedFrames:
    """512 by 512 frames of any number, which take no memory: a small movie over and over."""

    def __init__(self, tile, n_frames):
        self.tile, self.shape, self.dtype = tile, (n_frames, 512, 512), tile.dtype

    def __getitem__(self, key):
        frames, *box = key if isinstance(key, tuple) else (key,)
        tiles = self.tile[np.arange(self.shape[0])[frames] % len(self.tile)]
        return np.tile(tiles, (1, 4, 4))[:, *box]


def length(n_frames=None):
    """Time and peak memory from moving frames to traces, as the movie grows."""
    tile = simulate_movie(1000, (128, 128), 30, motion=1, random_state=0).data
    extract_traces(tile[:100], frame_rate=30)  # compiles
    for n in [n_frames] if n_frames else [4000, 8000]:
        start = time.process_time()
        traces = extract_traces(RepeatedFrames(tile, n), frame_rate=30)
        seconds = time.process_time() - start
        peak = peak_megabytes()
        print(
            f"{n} frames, {len(traces.rois)} cells: {seconds:.0f} s, {1000 * seconds / n:.1f} ms a "
            f"frame; the process has peaked at {peak:.0f} MB"
        )


if __name__ == "__main__":
    sections = {f.__name__: f for f in (detection, overlay, motion, extraction, click, length)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--movie", type=Path, help="a real movie for the overlay")
    parser.add_argument("--frames", type=int, help="one length to try, such as 30000")
    arguments = parser.parse_args()
    sections["overlay"] = lambda: overlay(arguments.movie)
    sections["length"] = lambda: length(arguments.frames)
    for section in arguments.sections:
        sections[section]()
