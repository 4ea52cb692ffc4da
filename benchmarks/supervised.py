"""Compare calibration on recorded spikes with blind calibration, both cross-validated.

    python benchmarks/supervised.py [--sets DS09 DS14] [--methods mlspike smc rfs] [--jobs 2]

Prints the tables of docs/benchmarks/supervised.md.
"""

import argparse
import warnings
from pathlib import Path

import _ground_truth
import numpy as np
import pandas as pd

from skspike import TraceWarning
from skspike.model_selection import BlockKFold, compare_estimators
from skspike.workflow import METHODS

N_SPLITS = 3
GAP = 150  # frames: 5 s at 30 Hz, and longer in slower recordings
FIGURES = {"correlation": "r", "error_rate": "Error rate", "count_error": "Count error"}
OUTPUT = Path(__file__).parent / "output"


def splitter(neuron):
    return BlockKFold(N_SPLITS, gap=min(GAP, round(5 * neuron.frame_rate)))


def can_teach(neuron):
    counts = neuron.y
    return all(counts[train].any() for train, _ in splitter(neuron).split(counts))


def compare(method, neurons, n_jobs):
    estimators = {
        "blind": method(random_state=0),
        "supervised": method(supervised=True, random_state=0),
    }
    gaps = [splitter(neuron).gap for neuron in neurons]
    table = pd.concat(
        compare_estimators(
            estimators,
            [neuron for neuron, own in zip(neurons, gaps, strict=True) if own == gap],
            cv=BlockKFold(N_SPLITS, gap=gap),
            n_jobs=n_jobs,
        )
        for gap in sorted(set(gaps))
    )
    inferred = table.n_spikes * (1 + table.count_bias)
    return table.assign(count_error=np.abs(np.log2((inferred + 1) / (table.n_spikes + 1))))


def report(table):
    means = table.pivot_table(list(FIGURES), index="dataset", columns="estimator")[list(FIGURES)]
    sets = table.groupby("dataset").agg({"indicator": "first", "neuron": "nunique"})
    headings = [f"{FIGURES[figure]}, {estimator}" for figure, estimator in means.columns]
    print("| Set | Indicator | Neurons |", " | ".join(headings), "|")
    print("|---|---|" + "--:|" * (1 + len(headings)))
    rows = [(name, *sets.loc[name], values) for name, values in means.iterrows()]
    for name, indicator, n, values in [*rows, ("**Mean**", "", sets.neuron.sum(), means.mean())]:
        print(f"| {name} | {indicator} | {n} |", " | ".join(f"{v:.3f}" for v in values), "|")
    errors = table.pivot_table("error_rate", index="neuron", columns="estimator")
    better, worse = (errors.supervised < errors.blind), (errors.supervised > errors.blind)
    print(f"\nThe error rate falls in {better.sum()} neurons and rises in {worse.sum()}.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    _ground_truth.add_arguments(parser)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["mlspike"])
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", TraceWarning)
    neurons = _ground_truth.load(args)
    if left_out := [neuron.name for neuron in neurons if not can_teach(neuron)]:
        print(f"Left out, because a training set has no spike: {', '.join(left_out)}")
    neurons = [neuron for neuron in neurons if neuron.name not in left_out]
    OUTPUT.mkdir(exist_ok=True)
    for name in args.methods:
        table = compare(METHODS[name], neurons, args.jobs)
        table.to_csv(OUTPUT / f"supervised_{name}.csv", index=False)
        print(f"\n{METHODS[name].__name__}\n")
        report(table)


if __name__ == "__main__":
    main()
