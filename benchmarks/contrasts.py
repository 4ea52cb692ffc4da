"""Score what experiments conclude: whether a neuron fired more in one condition than in another.

    python benchmarks/contrasts.py [--neurons FOLDER ...] [--methods skspike left-out OASIS ...]

Each real neuron's trials are sorted into a quiet and a busy condition. A figure is the inferred
over the recorded log ratio of their rates, where 1 is right, or for "silent" a rate in Hz.
With --study, the neurons of a data set make up the two recordings of a study.
"""

import argparse
import warnings
from dataclasses import replace
from functools import cache, partial

import _ground_truth
import _left_out
import _studies
import numpy as np
from _conditions import CONDITIONS, degrade, generator_for
from _contrasts import joined, quiet_and_busy, recovered_share, silent, trials_of
from _scores import print_table
from oasis.functions import deconvolve
from oasis_accuracy import decay_models, without_baseline

from skspike import Indicator, MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator
from skspike.indicators._trained import substitute, trained
from skspike.workflow import METHODS as RECIPES

_trained_without = cache(_left_out.load)


def expected_counts(method, neuron):
    estimator = method(neuron.frame_rate, neuron.indicator, units="dff", random_state=0)
    return estimator.fit(neuron.X, times=neuron.times).transform(neuron.X, times=neuron.times)[:, 0]


def left_out_counts(neuron):
    """Count with the values that benchmarks/accuracy.py trained without the neuron's data set."""
    with substitute(_trained_without(neuron.dataset)):
        known = neuron.indicator if neuron.indicator in trained()["indicators"] else None
        return expected_counts(MLSpikeEstimator, replace(neuron, indicator=known))


def oasis_counts(decay_model, neuron):
    """Return OASIS's activity in spikes of the indicator's usual size, as it counts none itself.

    It gets the trials as one trace, so that it too calibrates once for all of them.
    """
    dff = without_baseline(neuron.X[:, 0], neuron.frame_rate)
    found = deconvolve(dff, **decay_models(neuron)[decay_model]).s
    return np.nan_to_num(found) / Indicator.named(neuron.indicator).amplitude


METHODS = {
    "skspike": partial(expected_counts, MLSpikeEstimator),
    "left-out": left_out_counts,
    "OASIS": partial(oasis_counts, "AR(1)"),
    "OASIS-told": partial(oasis_counts, "fixed decay"),
    "SMC": partial(expected_counts, SMCSpikeEstimator),
    "RFS": partial(expected_counts, RFSBayesEstimator),
}


def conditions_of(neurons):
    """Return each neuron whose trials differ enough, with its quiet and its busy ones."""
    pairs = [(neuron, quiet_and_busy(trials_of(neuron))) for neuron in neurons]
    return [(neuron, conditions) for neuron, conditions in pairs if conditions]


def together(method, neurons):
    """Analyse one condition after the other, as the trials of one recording."""
    return [
        recovered_share(method(joined(neuron, quiet + busy)).reshape(2, -1).sum(1), (quiet, busy))
        for neuron, (quiet, busy) in conditions_of(neurons)
    ]


def apart(method, neurons):
    """Analyse each condition alone."""
    return [
        recovered_share([method(joined(neuron, part)).sum() for part in conditions], conditions)
        for neuron, conditions in conditions_of(neurons)
    ]


def silent_rates(method, neurons):
    """Analyse a recording that is made only of trials without a spike."""
    chosen = [(neuron, silent(trials_of(neuron))) for neuron in neurons]
    return [method(joined(n, trials)).mean() * n.frame_rate for n, trials in chosen if trials]


FIGURES = {"together": together, "apart": apart, "silent, Hz": silent_rates}


def summary(values):
    return "{:.3f} ({:.2f} to {:.2f})".format(*np.percentile(values, [50, 10, 90]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    _ground_truth.add_arguments(parser)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["skspike", "OASIS"])
    parser.add_argument("--figures", nargs="+", choices=FIGURES, default=list(FIGURES))
    parser.add_argument("--study", choices=RECIPES, help="score studies, with this method")
    parser.set_defaults(sets=_ground_truth.USUAL)
    args = parser.parse_args()
    neurons = _ground_truth.load(args)
    planes = [degrade(n, CONDITIONS["planes"], generator_for(f"scored {n.name}")) for n in neurons]
    warnings.simplefilter("ignore")
    if args.study:
        _studies.report({"as recorded": neurons, "planes": planes}, args.study)
        return
    print(f"{len(conditions_of(neurons))} of {len(neurons)} neurons have two conditions.")
    print("Medians over neurons, with the 10th and 90th percentiles\n")
    print_table(
        ["Method", "Condition", *args.figures],
        (
            [name, condition, *(summary(FIGURES[f](METHODS[name], own)) for f in args.figures)]
            for name in args.methods
            for condition, own in (("as recorded", neurons), ("planes", planes))
        ),
    )


if __name__ == "__main__":
    main()
