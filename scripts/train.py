"""Derive everything that skspike learns from recorded spikes, and save it as plain data.

    python scripts/train.py [--neurons FOLDER ...]

It writes skspike/indicators/_trained.json and _trained.npz, and reads neither.
benchmarks/accuracy.py runs it again without each data set that it scores.
"""

import argparse
import json
import re
import sys
from pathlib import Path

import numpy as np

from skspike.indicators._trained import TABLE, TREES, substitute

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
import _ground_truth
from training import (
    clean,
    decoding,
    examples,
    frames,
    known_amplitude,
    priors,
    shapes,
    slow_rate,
    trees,
    trust,
)


def train(fits, effort=1.0, report=lambda step: None):
    """Derive the trained values from the supervised `fits` of some neurons.

    An `effort` below 1 makes fewer examples, to save time. `report` is told of each step.
    """
    values = priors.summarise(fits)
    with substitute(values):  # each step sees what the earlier ones have added, and nothing else
        report("Weighing the prior against the frames")
        values["prior_weight"] = frames.fit_prior_weight(fits)

        report("Fitting examples blind")
        real = examples.real_examples(fits, effort)
        everything = real + examples.simulated_examples(effort)
        values["unusual_decay"] = frames.fit_unusual_decay(real)
        values["most_smoothness"] = frames.fit_most_smoothness(real)
        quiet = examples.quiet_examples(fits, effort)

        report("Fitting the limits for smoothing and rhythm")
        values["smoothing"] = shapes.fit_smoothing(everything, effort)
        values["plain_rhythm"] = shapes.fit_plain_rhythm(everything + quiet)
        values["plain_gain"] = shapes.fit_plain_gain(effort)

        report("Growing the trees")
        values["features"], values["trees"], seen = trees.grow(everything + quiet)
        values["interval"] = trees.fit_intervals(real, seen)

        report("Weighing the clean regime")
        cells = [e for e in everything if e.kind in ("real", "clean")][::2]  # each takes a fit
        values["clean"], clean_doubt = clean.fit_clean_regime(cells, seen)
        errors = [abs(fit.count_error) for fit in fits]
        values["doubt"] = {"clean": clean_doubt, "supervised": np.quantile(errors, 0.9)}

        report("Weighing it around a known amplitude")
        values["clean"]["known_amplitude"], values["interval"]["known_amplitude"] = (
            known_amplitude.fit_known_amplitude(examples.known_amplitude_examples(fits, effort))
        )

        report("Fitting the resizing and the rounding")
        values["resizing"] = decoding.fit_resizing(real, seen, effort)
        values["rounding"] = decoding.fit_rounding(real, seen)

        report("Fitting the slow rate")
        values["contrast"] = slow_rate.fit_contrast(fits[:: round(1 / effort)], seen)

        report("Fitting trust")
        values["trust"] = trust.fit_trust(everything, seen)
    return values


def save(values):
    np.savez_compressed(TREES, **values["trees"])
    table = {key: value for key, value in values.items() if key != "trees"}
    rounded = json.loads(json.dumps(table), parse_float=lambda text: float(f"{float(text):.4g}"))
    text = json.dumps(rounded, indent=1)
    text = re.sub(r"\[[^][{]*]", lambda row: json.dumps(json.loads(row[0])), text)  # a row a line
    TABLE.write_text(text + "\n", encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    _ground_truth.add_arguments(parser)
    neurons = _ground_truth.load(parser.parse_args())
    print("Fitting each neuron to its spikes")
    save(train([priors.fit_neuron(neuron) for neuron in neurons], report=print))


if __name__ == "__main__":
    main()
