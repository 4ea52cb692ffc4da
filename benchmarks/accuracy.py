"""Score the estimators against recorded spikes, and check what they say of their own accuracy.

    python benchmarks/accuracy.py [--neurons FOLDER ...] [--reuse | --built-in] [--n-jobs N]

Each data set is scored after running the whole of scripts/train.py without it, which takes about
five minutes for each. --reuse takes the values that the last such run trained. --built-in takes
the shipped ones, though they were fitted to these neurons. --sets chooses only what is scored.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import _ground_truth
import _left_out
import numpy as np
import pandas as pd
from _conditions import CONDITIONS, degrade, generator_for
from _scores import LAGS, SMOOTHING, Score, best_lags, figures, print_table, score
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.stats import spearmanr

from skspike import MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator, TraceWarning
from skspike.indicators._trained import substitute, trained

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "scripts"))
from train import train  # noqa: E402
from training.priors import fit_neuron  # noqa: E402
from training.trust import POOR_F1  # noqa: E402

OUTPUT = HERE / "output"
WINDOW = 0.1  # seconds, in which probabilities are checked
N_BINS = 10
TRUST = ("spikes", "rate", "silent", "none")


class Run(NamedTuple):
    """An estimator, and what it is given."""

    condition: str | None = None
    is_told: bool = False  # the cell type
    is_named: bool = True  # the indicator
    method: type = MLSpikeEstimator


RUNS = {
    "blind": Run(),
    "told": Run(is_told=True),
    "no indicator": Run(is_named=False),
    **{name: Run(name) for name in CONDITIONS},
    **{f"{name}, told": Run(name, is_told=True) for name in CONDITIONS},
    "SMC": Run(method=SMCSpikeEstimator),
    "RFS": Run(method=RFSBayesEstimator),
}


class Outcome(NamedTuple):
    """One neuron's figures, and what the estimator claimed for it."""

    score: Score
    quality: float
    rate_quality: float
    trust: str
    count: float
    count_interval: np.ndarray
    true_count: int
    reliability: np.ndarray  # (lags, 3, bins): windows, their stated and their seen spikes


def run_neuron(neuron, run):
    smoothing = SMOOTHING
    if run.condition:
        smoothing = CONDITIONS[run.condition].smoothing
        neuron = degrade(neuron, CONDITIONS[run.condition], generator_for(f"scored {neuron.name}"))
    is_known = run.is_named and neuron.indicator in trained()["indicators"]
    estimator = run.method(
        neuron.frame_rate,
        neuron.indicator if is_known else None,
        cell_type=neuron.cell_type if run.is_told else None,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore", category=TraceWarning):
        result = estimator.fit(neuron.X, times=neuron.times).infer(neuron.X, times=neuron.times)
    return Outcome(
        score(neuron, result.expected_counts[:, 0], result.spike_times[0], smoothing),
        result.quality[0],
        result.rate_quality[0],
        result.trust[0],
        result.expected_counts.sum(),
        result.count_interval[:, 0],
        len(neuron.spike_times),
        reliability(neuron, result.probability[:, 0]),
    )


def reliability(neuron, probability):
    """Sort windows by their stated probability of a spike, and count those that had one."""
    starts = np.arange(0, len(probability), max(round(WINDOW * neuron.frame_rate), 1))
    stated = 1 - np.multiply.reduceat(1 - probability, starts)
    likely = stated > 0.05
    bins = np.minimum((stated[likely] * N_BINS).astype(int), N_BINS - 1)
    tallies = []
    for lag in LAGS:
        frames = np.searchsorted(neuron.times, neuron.spike_times + lag)
        seen = np.add.reduceat(np.bincount(frames, minlength=len(probability) + 1)[:-1], starts) > 0
        tallies.append([np.bincount(bins, w, N_BINS) for w in (None, stated[likely], seen[likely])])
    return np.array(tallies)


def run_all(neurons, runs):
    return {name: [run_neuron(neuron, RUNS[name]) for neuron in neurons] for name in runs}


def train_without(fits, dataset, effort=1.0):
    """Return the values that the other data sets alone give."""
    return train([fit for fit in fits if fit.neuron.dataset != dataset], effort)


def run_with(values, neurons, runs):
    with substitute(values):
        return run_all(neurons, runs)


def groups(outcomes):
    """Return the outcomes of the usual data sets and of the harder ones."""
    split = {
        "usual": [o for o in outcomes if o.score.dataset not in _ground_truth.HARDER],
        "harder": [o for o in outcomes if o.score.dataset in _ground_truth.HARDER],
        "all": outcomes,
    }
    return {name: own for name, own in split.items() if own}


def f1_scores(outcomes):
    lags = best_lags([o.score for o in outcomes])
    return np.array([1 - o.score.error_rates[lags[o.score.dataset]] for o in outcomes])


def correlations(outcomes):
    lags = best_lags([o.score for o in outcomes])
    return np.array([o.score.correlations[lags[o.score.dataset]] for o in outcomes])


def pooled_reliability(outcomes):
    lags = best_lags([o.score for o in outcomes])
    return sum(o.reliability[lags[o.score.dataset]] for o in outcomes)


def trust_row(outcomes):
    f1 = f1_scores(outcomes)
    trust = np.array([o.trust for o in outcomes])
    trusted = trust == "spikes"
    ratios = np.array([(o.count + 1) / (o.true_count + 1) for o in outcomes])
    low, high = np.array([o.count_interval for o in outcomes]).T
    true = np.array([o.true_count for o in outcomes])
    has_interval = ~np.isnan(low)
    windows, stated, seen = pooled_reliability(outcomes)
    return [
        ", ".join(str(np.sum(trust == level)) for level in TRUST),
        np.sum(f1[trusted] < POOR_F1),
        np.sum(np.abs(np.log2(ratios[trusted])) > 1),
        f"{np.mean(((low <= true) & (true <= high))[has_interval]):.0%}",
        f"{np.median((high / np.maximum(low, 1e-9))[has_interval]):.1f}",
        f"{spearmanr([o.quality for o in outcomes], f1)[0]:.2f}",
        f"{np.abs(stated - seen).sum() / windows.sum():.3f}",
    ]


def report(outcomes):
    cell = "{:.3f}, {:.3f}, {:.2f}".format
    parts = {run: groups(own) for run, own in outcomes.items()}
    print("\nr, error rate and count error\n")
    print_table(
        ["Run", *next(iter(parts.values()))],
        [
            [run, *(cell(*figures([o.score for o in own])["mean"]) for own in of_run.values())]
            for run, of_run in parts.items()
        ],
    )
    print()
    shown = [run for run in ("blind", "told") if run in outcomes]
    columns = [figures([o.score for o in outcomes[run]]) for run in shown]
    print_table(["Set", *shown], [[row, *(cell(*c[row]) for c in columns)] for row in columns[0]])
    print()
    claims = [", ".join(TRUST).capitalize(), "Trusted, F1 below 0.6", "Trusted, twofold off"]
    print_table(
        ["Run", "Sets", *claims, "Covered", "Width", "Quality against F1", "Calibration error"],
        [
            [run, name, *trust_row(own)]
            for run, of_run in parts.items()
            for name, own in of_run.items()
        ],
    )
    if "planes" in outcomes:  # whose r is smoothed as rate_quality's is
        stated = [o.rate_quality for o in outcomes["planes"]]
        true = correlations(outcomes["planes"])
        rank, gap = spearmanr(stated, true)[0], np.median(np.abs(stated - true))
        print(f"\nrate_quality against r: rank correlation {rank:.2f}, median gap {gap:.3f}")


def save_neurons(outcomes, path):
    """Write what was claimed for each neuron in each run, beside the truth."""
    rows = [
        {
            "run": run,
            "dataset": o.score.dataset,
            "f1": f1,
            "quality": o.quality,
            "r": r,
            "rate_quality": o.rate_quality,
            "trust": o.trust,
            "true_count": o.true_count,
            "count": o.count,
            "count_low": o.count_interval[0],
            "count_high": o.count_interval[1],
        }
        for run, own in outcomes.items()
        for o, f1, r in zip(own, f1_scores(own), correlations(own), strict=True)
    ]
    pd.DataFrame(rows).to_csv(path, index=False)


def draw(outcomes, path):
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    windows, stated, seen = pooled_reliability(outcomes)
    left.plot(stated / windows, seen / windows, "o-")
    left.set(xlabel="Stated probability of a spike in 100 ms", ylabel="Observed frequency")
    f1 = f1_scores(outcomes)
    for trust in TRUST:
        chosen = [i for i, o in enumerate(outcomes) if o.trust == trust]
        (points,) = middle.plot([outcomes[i].quality for i in chosen], f1[chosen], ".", label=trust)
        for o in (outcomes[i] for i in chosen):
            ends = np.maximum(o.count_interval, 1)
            right.plot([o.true_count] * 2, ends, color=points.get_color(), lw=0.8)
    middle.set(xlabel="Quality", ylabel="F1 score against recorded spikes")
    figure.legend(title="Trust", frameon=False, loc="outside right upper")
    right.set(xscale="log", yscale="log", xlabel="Recorded spikes", ylabel="Count interval")
    for ax, ends in (left, [0, 1]), (middle, [0, 1]), (right, [5, 3e4]):
        ax.plot(ends, ends, "k:", lw=1)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    _ground_truth.add_arguments(parser)
    shortcuts = parser.add_mutually_exclusive_group()
    shortcuts.add_argument("--reuse", action="store_true", help="do not train again")
    shortcuts.add_argument("--built-in", action="store_true", help="leave nothing out")
    parser.add_argument("--runs", nargs="+", choices=list(RUNS), default=list(RUNS))
    parser.add_argument("--n-jobs", type=int, default=1, help="data sets to run at once")
    args = parser.parse_args()
    neurons = _ground_truth.load(args)
    datasets = sorted({neuron.dataset for neuron in neurons})
    runs = list(dict.fromkeys(["blind", *args.runs]))
    if not args.built_in and not args.reuse:
        everyone = _ground_truth.load(argparse.Namespace(neurons=args.neurons, sets=None))
        fits = Parallel(args.n_jobs)(map(delayed(fit_neuron), everyone))
        jobs = (delayed(train_without)(fits, dataset) for dataset in datasets)
        trainings = Parallel(args.n_jobs, verbose=10, return_as="generator")(jobs)
        for dataset, values in zip(datasets, trainings, strict=True):
            _left_out.save(dataset, values)
    by_set = Parallel(args.n_jobs)(
        delayed(run_with)(
            trained() if args.built_in else _left_out.load(dataset),
            [neuron for neuron in neurons if neuron.dataset == dataset],
            runs,
        )
        for dataset in datasets
    )
    outcomes = {run: [outcome for of_set in by_set for outcome in of_set[run]] for run in runs}
    report(outcomes)
    OUTPUT.mkdir(exist_ok=True)
    save_neurons(outcomes, OUTPUT / "accuracy.csv")
    draw(outcomes["blind"], OUTPUT / "trust.png")


if __name__ == "__main__":
    main()
