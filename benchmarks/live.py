"""Measure live detection: its time, how a cold stream starts, and triggers on real neurons.

python benchmarks/live.py images
python benchmarks/live.py guard
python benchmarks/live.py cold
python benchmarks/live.py triggers [--neurons FOLDER ...] [--sets DS09 ...]
"""

import argparse
import itertools
import time
from collections import defaultdict

import _ground_truth
import numpy as np
from _scores import print_table
from scipy import ndimage, sparse
from skimage.registration import phase_cross_correlation

from skspike import Indicator, LiveMovie, Recipe, RFSBayesEstimator, TraceWarning
from skspike.datasets import simulate, simulate_movie

RATE = 30
N_FIRST, N_LIVE = 150, 50  # images. The live ones are played to and fro.
REFRACTORY, IN_TIME = 0.5, 0.5  # seconds after a trigger, and after a spike


def time_each(work, items, clock):
    """Return the milliseconds that each item takes."""
    times = []
    for item in items:
        start = clock()
        work(item)
        times.append(1000 * (clock() - start))
    return np.array(times)


def plain_loop(images, rois):
    """Return the baseline: scikit-image's registration, a linear shift, and each ROI's mean."""
    template, owners = images.mean(axis=0), np.repeat(np.arange(len(rois)), rois.areas)
    weights = 1 / rois.areas[owners], (owners, np.concatenate(rois.indices))
    means = sparse.csr_array(weights, shape=(len(rois), template.size))

    def work(image):
        shift = phase_cross_correlation(template, image, upsample_factor=10, normalization=None)[0]
        return means @ ndimage.shift(image.astype(np.float32), shift, order=1).ravel()

    return work


def images(args):
    """Time `LiveMovie.push` on a moving field of 512 by 512 pixels with 500 cells."""
    movie = simulate_movie(
        N_FIRST + N_LIVE, (512, 512), 500, spike_rate=1, motion=2, warp=args.warp, random_state=0
    )
    first, later = np.split(np.asarray(movie.data), [N_FIRST])
    live = LiveMovie(first, Recipe(frame_rate=RATE, indicator="GCaMP6f"), movie.rois, n_jobs=1)
    loops = {"LiveMovie.push": live.push, "Baseline, without spikes": plain_loop(first, movie.rois)}
    rows = []
    for name, work in loops.items():
        times = time_each(work, [*later, *later[::-1]] * 9, args.clock)
        figures = [
            *np.percentile(times, [50, 99]),
            times.max(),
            np.percentile(times, 99) * RATE / 10,
        ]
        rows.append([name, *(f"{figure:.1f}" for figure in figures)])
    print_table(["Loop", "Median, ms", "99th percentile", "Longest", "99th, % of a frame"], rows)


def guard(args):
    """Time a stream's frames with and without its guard, through flashes of two frames."""
    traces = simulate(300, 100, indicator="GCaMP6f", random_state=0).dff
    onsets = np.arange(100, 300, 20)
    kinds = {"Ordinary": np.arange(60, 100), "A flash starts": onsets, "It ends": onsets + 2}
    rows = []
    for n_neurons in (2000, 5000):
        frames, times = np.tile(traces, n_neurons // 100), []
        for is_guarded in (False, True):
            stream = RFSBayesEstimator(RATE, "GCaMP6f", n_jobs=2).stream(guard=is_guarded)
            is_lit = np.isin(np.arange(300), [onsets, onsets + 1]) & is_guarded
            times.append(time_each(stream.push, frames + 2 * is_lit[:, None], args.clock))
        for kind, chosen in kinds.items():
            rows.append([str(n_neurons), kind, *(f"{np.median(t[chosen]):.1f}" for t in times)])
    print_table(["Neurons", "Frame", "No guard and no flash, ms", "With both"], rows)


def cold(args):
    """Count the third minute of streams without a fit, whose spikes are larger than the prior's."""
    third_minute, rows = slice(120 * RATE, 179 * RATE), []
    for indicator, factor in itertools.product(args.indicators, (1, 1.5, 2, 3)):
        amplitude, inferred, true = factor * Indicator.named(indicator).amplitude, [], []
        for seed in range(16):
            truth = simulate(
                180 * RATE,
                6,
                indicator=indicator,
                amplitude=amplitude,
                spike_rate=0.4,
                random_state=seed,
            )
            stream = RFSBayesEstimator(RATE, indicator, random_state=seed).stream()
            inferred.append(stream.push(truth.dff).counts[third_minute].sum(axis=0))
            true.append(truth.counts[third_minute].sum(axis=0))
        cells, streams = np.divide(inferred, true), np.sum(inferred, axis=1) / np.sum(true, axis=1)
        shown = [f"{ratio:.2f}" for ratio in (np.median(cells), cells.max(), streams.max())]
        rows.append([indicator, str(factor), *shown, f"{np.sum(cells > 1.5)} of {cells.size}"])
    columns = ["Median cell", "Highest cell", "Highest stream", "Cells above 1.5"]
    print_table(["Indicator", "Amplitude over the prior's", *columns], rows)


def triggers(args):
    """Fit the first half of each real neuron, and trigger on its stream in the second."""
    found = defaultdict(list)
    for neuron in _ground_truth.load(args):
        if neuron.indicator not in args.indicators or neuron.cell_type == "interneuron":
            continue
        traces, half = np.reshape(neuron.X, (-1, 1)), len(neuron.times) // 2
        estimator = RFSBayesEstimator(neuron.frame_rate, neuron.indicator, random_state=0)
        estimator.fit(traces[:half], times=neuron.times[:half])
        trust = estimator.infer(traces[:half], times=neuron.times[:half]).trust[0]
        times = neuron.times[half:]
        starts = np.flatnonzero(np.diff(times) > 1) + 1
        for lag in args.lags:
            stream = estimator.set_params(lag=round(lag * neuron.frame_rate)).stream()
            for trial, clock in zip(
                np.split(traces[half:], starts), np.split(times, starts), strict=True
            ):
                decided = np.flatnonzero(stream.push(trial).counts[:, 0]) + stream.lag
                stream.flush()
                delays, is_false = judge(clock, decided, neuron.spike_times)
                trusted = is_false if trust == "spikes" else []
                found[neuron.indicator, lag].append((delays, is_false, trusted))
    rows = []
    for (indicator, lag), trials in sorted(found.items()):
        delays, is_false, trusted = map(np.concatenate, zip(*trials, strict=True))
        milliseconds = 1000 * np.percentile(delays[delays <= IN_TIME], [50, 90])
        shares = np.mean(delays <= IN_TIME), is_false.mean(), trusted.mean()
        cells = [f"{1000 * lag:.0f}", *(f"{ms:.0f}" for ms in milliseconds)]
        rows.append([indicator, *cells, *(f"{share:.1%}" for share in shares)])
    columns = ["Lag, ms", "Median delay", "90th percentile", "Found", "False", "False, if trusted"]
    print_table(["Indicator", *columns], rows)


def judge(times, decided, spikes):
    """Return the delay after each spike that ends a pause, and which triggers followed no spike."""
    fired = np.concatenate([[-np.inf], times[decided], [np.inf]])
    spikes = np.append(-np.inf, np.sort(spikes))
    firsts = spikes[1:][np.diff(spikes) > REFRACTORY]
    firsts = firsts[(firsts > times[0]) & (firsts < times[-1] - IN_TIME)]
    triggered = fired[1:-1][np.diff(fired[:-1]) > REFRACTORY]
    # A frame's stamp may be that of its start, so its light can show a spike that is later.
    slack = times[1] - times[0]
    since_spike = triggered - spikes[np.searchsorted(spikes, triggered + slack) - 1]
    return np.maximum(
        fired[np.searchsorted(fired, firsts - slack)] - firsts, 0
    ), since_spike > IN_TIME


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["images", "guard", "cold", "triggers"])
    parser.add_argument("--warp", type=float, default=0.0, help="pixels, within each image")
    parser.add_argument(
        "--cpu",
        dest="clock",
        action="store_const",
        const=time.process_time,
        default=time.perf_counter,
        help="count the time of all threads on the processor, in place of the clock's",
    )
    parser.add_argument("--lags", type=float, nargs="+", default=[0, 0.035, 0.25], help="seconds")
    parser.add_argument("--indicators", nargs="+", default=["GCaMP6f", "GCaMP6s", "GCaMP8m"])
    _ground_truth.add_arguments(parser)
    args = parser.parse_args()
    with TraceWarning.collect():
        globals()[args.part](args)


if __name__ == "__main__":
    main()
