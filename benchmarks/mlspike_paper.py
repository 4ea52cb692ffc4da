"""Repeat the simulations of Deneux et al. (2016) with both solvers, and measure the grid.

    python benchmarks/mlspike_paper.py [SECTION ...] [--neurons FOLDER]

Prints the tables of docs/benchmarks/mlspike-paper.md, and draws into benchmarks/output/.
"""

import argparse
import itertools
import math
import time
import warnings
from dataclasses import replace
from pathlib import Path

import _ground_truth
import numpy as np
from _measuring import peak_of_program
from _scores import figures, print_table, score
from matplotlib.figure import Figure
from scipy import optimize, signal, special

from skspike import Indicator, MLSpikeEstimator, TraceWarning
from skspike.datasets import simulate
from skspike.metrics import NOISE_BAND, match_spikes

OUTPUT = Path(__file__).resolve().parent / "output"
REAL_SETS = ["DS01", "DS09", "DS10", "DS13", "DS14"]

FRAME_RATE = 100.0
DURATION = 50.0  # seconds in each trace of Figs 2 and 3
LEAD_IN = 5.0  # seconds cut from each trace, so that dense firing never shows its baseline
# What a user who knows only the transient writes, and the same without real neurons' variability.
PLAIN = Indicator(amplitude=0.1, decay_time=1.0)
PURE = replace(PLAIN, calcium_noise=0, amplitude_jitter=0, shot_noise=0, burst_rate=0)
KNOWN = {"amplitude": 0.1, "decay_time": 1.0, "rise_time": 0.0}


def error_percent(trains, counts, times):
    """One minus the F1 score within 0.5 s, pooled over the columns of `counts`."""
    matched = total = 0
    for train, column in zip(trains, counts.T, strict=True):
        inferred = np.repeat(times, column)
        matched += len(match_spikes(train, inferred)[0])
        total += len(train) + len(inferred)
    return 100 * (1 - 2 * matched / total)


def three_errors(rate, n_traces, kind, level):
    """Score the grid and the sparse solver with known parameters, then the default call."""
    simulation, noise, drift = noise_of_kind(kind, level)
    skipped = round(LEAD_IN * FRAME_RATE)
    simulated = simulate(
        skipped + round(DURATION * FRAME_RATE),
        n_traces,
        frame_rate=FRAME_RATE,
        indicator=PURE,
        spike_rate=rate,
        baseline=np.linspace(-0.02, 0.02, n_traces),
        multiplicative=True,
        random_state=0,
        **simulation,
    )
    dff, times = simulated.dff[skipped:], simulated.times[skipped:]
    trains = [train[train > times[0]] for train in simulated.spike_times]
    known = {**KNOWN, "noise": noise, "drift": drift, "spike_rate": rate}
    calls = {
        "grid": (PURE, {**known, "solver": "grid"}),
        "sparse, same parameters": (PURE, known),
        "sparse, default": (PLAIN, KNOWN if drift else {**KNOWN, "drift": 0.0}),
    }
    errors = {}
    for name, (indicator, arguments) in calls.items():
        estimator = MLSpikeEstimator(FRAME_RATE, indicator, units="dff", **arguments)
        errors[name] = error_percent(trains, estimator.fit(dff).predict(dff), times)
    return errors


def white_noise(level, amplitude=0.1):
    """Return the standard deviation of white noise at a noise level."""
    return level * amplitude / math.sqrt(np.ptp(NOISE_BAND) / (FRAME_RATE / 2))


def noise_of_kind(kind, level):
    """Return the simulator's arguments, and the noise and drift that the solvers are told."""
    if kind == "white":
        return {"noise_level": level, "drift": 0}, white_noise(level), 0.0
    if kind == "drifting":  # a random walk has a quarter of the power in the band
        walk_power = (1 / NOISE_BAND[0] - 1 / NOISE_BAND[1]) / (2 * math.pi**2)
        noise, drift = white_noise(level) * math.sqrt(0.75), 0.05 * level / math.sqrt(walk_power)
        return {"noise": noise, "drift": drift}, noise, drift
    # The paper tunes these on the error rate. Here they are the closest fit to the pink spectrum.
    frequencies = np.linspace(0.05, 2 * NOISE_BAND[1], 500)
    pink = (0.1 * level) ** 2 / math.log(NOISE_BAND[1] / NOISE_BAND[0]) / frequencies
    shapes = np.array([0 * frequencies + 2 / FRAME_RATE, 0.5 / (math.pi * frequencies) ** 2])
    variances = optimize.nnls((shapes / pink).T, np.ones_like(pink))[0]
    return {"noise_level": level, "drift": 0, "noise_color": "pink"}, *np.sqrt(variances)


def figure2():
    """White noise on a flat baseline of unknown level."""
    levels = (0.05, 0.1, 0.2, 0.3, 0.4)
    panels = {}
    for rate, n_traces in {0.2: 40, 1: 16, 5: 6, 20: 3}.items():
        panels[f"{rate} spikes/s"] = [three_errors(rate, n_traces, "white", x) for x in levels]
    report("figure2", "Error rate, %", levels, panels)


def figure3():
    """White, drifting and pink noise at the same noise levels."""
    levels = (0.1, 0.2, 0.3)
    panels = {}
    for (rate, n_traces), kind in itertools.product(
        {1: 8, 5: 3}.items(), ("white", "drifting", "pink")
    ):
        panels[f"{kind}, {rate} spikes/s"] = [
            three_errors(rate, n_traces, kind, level) for level in levels
        ]
    report("figure3", "Error rate, %", levels, panels)


def bursty_train(seconds, rng):
    """Draw the paper's trains: an event a second, of one spike on average, 10 ms apart."""
    events = rng.uniform(0, seconds - 0.5, rng.poisson(seconds))
    sizes = np.rint(rng.exponential(size=len(events))).astype(int)
    gaps = [np.abs(rng.normal(0.01, 0.003, size)).cumsum() for size in sizes]
    return np.sort(np.concatenate([start + gap for start, gap in zip(events, gaps, strict=True)]))


def figure4():
    """Autocalibration on three trials of 30 s from each of 16 unlike neurons."""
    levels, n_neurons, rng = (0.05, 0.1, 0.2, 0.3), 16, np.random.default_rng(0)
    true = {
        "amplitude": rng.permutation(np.geomspace(0.04, 0.1, n_neurons)),
        "decay_time": rng.permutation(np.geomspace(0.4, 1.6, n_neurons)),
    }
    median = {"amplitude": math.sqrt(0.04 * 0.1), "decay_time": 0.8}
    pure = replace(PURE, **median, amplitude_spread=0.3, decay_spread=0.4, drift=0, spike_rate=1)
    paper = {"solver": "grid", "calibration": "histogram"}
    calls = {
        "grid, true values": (pure, {**paper, **true}),
        "grid, median values": (pure, {**paper, **median}),
        "grid, histogram": (pure, paper),
        "sparse, default": (replace(PLAIN, **median), {}),
        "sparse, clean": (replace(PLAIN, **median), {"calibration": "clean"}),
    }
    panels = {"error rate": [], "amplitude": [], "decay_time": []}
    spikes = [[bursty_train(30, rng) for _ in range(n_neurons)] for _ in range(3)]
    starts = 100.0 * np.arange(3)
    trains = [np.hstack([spikes[k][i] + starts[k] for k in range(3)]) for i in range(n_neurons)]
    times = np.add.outer(starts, np.arange(3000) / FRAME_RATE).ravel()
    for level in levels:
        shared = {"frame_rate": FRAME_RATE, "indicator": pure, "noise_level": level, **true}
        dff = np.vstack(
            [
                simulate(3000, n_neurons, spikes=spikes[k], random_state=k, **shared).dff
                for k in range(3)
            ]
        )
        for rows in panels.values():
            rows.append({})
        for name, (indicator, arguments) in calls.items():
            estimator = MLSpikeEstimator(FRAME_RATE, indicator, units="dff", **arguments)
            counts = estimator.fit(dff, times=times).predict(dff, times=times)
            panels["error rate"][-1][name] = error_percent(trains, counts, times)
            for parameter, values in true.items():
                if name != "grid, true values":
                    ratios = getattr(estimator, f"{parameter}_") / values
                    panels[parameter][-1][name] = 100 * np.abs(ratios - 1).mean()
    report("figure4", "Mean error, %", levels, panels)


def real(neurons):
    """Score the grid with the histogram calibration on real neurons."""
    scores = []
    for neuron in neurons:
        published = {"solver": "grid", "calibration": "histogram"}
        estimator = MLSpikeEstimator(neuron.frame_rate, neuron.indicator, **published)
        result = estimator.fit(neuron.X, times=neuron.times).infer(neuron.X, times=neuron.times)
        scores.append(score(neuron, result.expected_counts[:, 0], result.spike_times[0]))
    rows = [[name, f"{error:.3f}", f"{r:.3f}"] for name, (r, error, _) in figures(scores).items()]
    print_table(["Set", "Error rate", "Correlation"], rows)


def enumeration():
    """Both solvers against a sum over every train of six frames, which follow a quiet start."""
    rate, noise, n_quiet, rng = 2.0, 0.03, 30, np.random.default_rng(0)
    trains = np.array(list(itertools.product(range(4), repeat=6)))
    courses = 0.1 * signal.lfilter([1], [1, -math.exp(-0.1 / 0.4)], trains)
    log_priors = (trains * math.log(rate * 0.1) - special.gammaln(trains + 1)).sum(axis=1)
    drawn = rng.choice(len(trains), 100, p=special.softmax(log_priors))
    endings = courses[drawn] + rng.normal(0, noise, (100, 6))
    misfits = ((endings[:, None] - courses) ** 2).sum(axis=2) / (2 * noise**2)
    weights = special.softmax(log_priors - misfits, axis=1)

    dff = np.vstack([np.zeros((n_quiet, 100)), endings.T])
    known = {**KNOWN, "decay_time": 0.4, "noise": noise, "spike_rate": rate, "baseline": 0.0}
    rows = []
    for solver in ("grid", "sparse"):
        estimator = MLSpikeEstimator(
            10, PURE, units="dff", solver=solver, decision="map", random_state=0, **known
        ).fit(dff)
        expected = estimator.transform(dff)
        gaps = np.abs(expected[n_quiet:].T - weights @ trains)
        same = (trains[weights.argmax(axis=1)] == estimator.predict(dff)[n_quiet:].T).all(axis=1)
        sampled = np.abs(estimator.sample(dff, 2000).mean(axis=0) - expected)
        figures = (f"{value:.4f}" for value in (gaps.mean(), gaps.max(), sampled.max()))
        rows.append([solver, f"{same.sum()} of 100", *figures])
    gap_names = ["Mean gap in expected count", "Largest gap", "Largest gap of 2,000 samples' mean"]
    print_table(["Solver", "Same MAP train", *gap_names], rows)


def speed():
    """CPU time on 100 by 100 nodes, beside OASIS. The best of five runs of each."""
    from oasis.functions import deconvolve

    dff = simulate(18_000, indicator=PURE, noise=0.03, drift=0.005, random_state=0).dff
    estimator = MLSpikeEstimator(
        30, PURE, solver="grid", grid_size=100, noise=0.03, drift=0.002, spike_rate=1, **KNOWN
    ).fit(dff)
    calls = {
        "OASIS": lambda: deconvolve(dff[:, 0]),
        "Grid `predict` (MAP)": lambda: estimator.predict(dff),
        "Grid `transform` (posterior)": lambda: estimator.transform(dff),
    }
    best = dict.fromkeys(calls, math.inf)
    for name, call in 5 * list(calls.items()):
        start = time.process_time()
        call()
        best[name] = min(best[name], 1e6 * (time.process_time() - start) / len(dff))
    print_table(
        ["Call", "µs per frame", "Times OASIS"],
        [[name, f"{us:.2f}", f"{us / best['OASIS']:.0f}"] for name, us in best.items()],
    )


def memory():
    """Measure a fresh process that fits and infers an hour at 30 Hz."""
    program = """
from skspike import infer_spikes
from skspike.datasets import simulate
dff = simulate(108_000, indicator="OGB1-Deneux2016", drift=0.002, noise=0.02, random_state=0).dff
infer_spikes(dff, 30, "OGB1-Deneux2016", solver="grid", calibration="histogram", drift=0.002)
"""
    print(f"Peak memory of the whole process: {peak_of_program(program):.0f} MB")


def report(name, quantity, levels, panels):
    """Print and draw `panels`, which maps each title to a {method: value} for each level."""
    n_columns = len(panels) if len(panels) <= 4 else 3
    n_rows = math.ceil(len(panels) / n_columns)
    figure = Figure(figsize=(2.6 * n_columns, 2.3 * n_rows + 0.5), layout="constrained")
    axes = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False)
    methods = list(next(iter(panels.values()))[0])
    rows = []
    for ax, (title, results) in zip(axes.flat, panels.items(), strict=True):
        for method in results[0]:
            values = [result[method] for result in results]
            ax.plot(levels, values, "o-", ms=3, color=f"C{methods.index(method)}")
            rows.append([title, method, *(f"{value:.1f}" for value in values)])
        ax.set(title=title.replace("_", " "), xlabel="Noise level", ylabel=quantity)
        ax.set_yscale("symlog", linthresh=1, linscale=0.5)
        ax.set_yticks(ticks := [0, 1, 3, 10, 30, 100], map(str, ticks))
        ax.grid(alpha=0.3)
        ax.label_outer()
    figure.legend(axes[0, 0].lines, methods, loc="outside lower center", ncols=4, frameon=False)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"mlspike-{name}.png", dpi=90)
    print_table([quantity, "Solver", *map(str, levels)], rows)


def main():
    sections = {
        f.__name__: f for f in (memory, figure2, figure3, figure4, real, enumeration, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; default: all")
    _ground_truth.add_arguments(parser)
    parser.set_defaults(sets=REAL_SETS)
    args = parser.parse_args()
    chosen = args.sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", TraceWarning)
    for name in chosen:
        print(f"\n## {name}: {sections[name].__doc__}\n")
        start = time.process_time()
        if name == "real":
            real(_ground_truth.load(args))
        else:
            sections[name]()
        print(f"\n({time.process_time() - start:.0f} s of CPU in this process)")


if __name__ == "__main__":
    main()
