"""Score OASIS against recorded spikes, giving it the best of three decay models for each set.

python benchmarks/oasis_accuracy.py [--neurons FOLDER ...]
"""

import argparse
import warnings

import _ground_truth
import numpy as np
import pandas as pd
from _scores import figures, print_table, score
from oasis.functions import deconvolve
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, minimum_filter1d

from skspike import Indicator
from skspike.model_selection import trial_labels

BASELINE_WINDOW = 60.0  # seconds
BASELINE_SMOOTHING = 0.3  # seconds


def decay_models(neuron):
    """Return the arguments of `deconvolve` for each model."""
    decay_time = Indicator.named(neuron.indicator).decay_time
    return {
        "AR(1)": {},
        "AR(2)": {"tau_r": None},
        "fixed decay": {"tau_d": decay_time, "framerate": neuron.frame_rate},
    }


def without_baseline(dff, frame_rate):
    """Subtract a running maximum of the running minimum."""
    observed = ~np.isnan(dff)
    dff = np.interp(np.arange(len(dff)), np.flatnonzero(observed), dff[observed])
    window = round(BASELINE_WINDOW * frame_rate)
    smoothed = gaussian_filter1d(dff, BASELINE_SMOOTHING * frame_rate)
    return dff - maximum_filter1d(minimum_filter1d(smoothed, window), window)


def activity(neuron, arguments):
    trials = trial_labels(neuron.times)
    parts = [neuron.X[trials == trial, 0] for trial in np.unique(trials)]
    parts = [without_baseline(part, neuron.frame_rate) for part in parts]
    return np.nan_to_num(np.concatenate([deconvolve(part, **arguments).s for part in parts]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    _ground_truth.add_arguments(parser)
    neurons = _ground_truth.load(parser.parse_args())
    warnings.simplefilter("ignore", RuntimeWarning)
    columns = {
        model: figures([score(n, activity(n, decay_models(n)[model])) for n in neurons])
        for model in decay_models(neurons[0])
    }
    datasets = sorted({neuron.dataset for neuron in neurons})
    correlations = np.array([[column[name][0] for column in columns.values()] for name in datasets])
    correlations = np.column_stack([correlations, correlations.max(axis=1)])
    table = pd.DataFrame(correlations, datasets)
    means = table.groupby(lambda name: "harder" if name in _ground_truth.HARDER else "usual").mean()
    rows = pd.concat([table, means]).iterrows()
    print_table(
        ["Data set", *columns, "best"], [[name, *(f"{r:.3f}" for r in row)] for name, row in rows]
    )


if __name__ == "__main__":
    main()
