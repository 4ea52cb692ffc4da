"""Score the default recipe on fields of real neurons to which artefacts are added.

python benchmarks/artefact_accuracy.py [--neurons FOLDER ...]
"""

import argparse
import warnings

import _ground_truth
import numpy as np
from _scores import print_table

from skspike import TraceWarning, infer_spikes
from skspike.metrics import error_rate
from skspike.model_selection import trial_labels

FRAME_RATE, DURATION, N_DRAWS = 30, 120, 3
INDICATORS = ("GCaMP6f", "GCaMP8m")
SECONDS = np.arange(FRAME_RATE * DURATION) / FRAME_RATE


def field_of(neurons, indicator):
    """Return the ΔF/F and the spike times of each neuron that has a long and fast enough trial."""
    traces, trains = [], []
    for neuron in neurons:
        trials = trial_labels(neuron.times)
        longest = (trials == np.bincount(trials).argmax()) & ~np.isnan(neuron.X[:, 0])
        start, end = neuron.times[longest][[0, -1]]
        train = neuron.spike_times - start
        train = train[(train >= 0) & (train < DURATION)]
        is_suitable = neuron.frame_rate > 0.95 * FRAME_RATE and end - start >= DURATION
        is_chosen = neuron.indicator == indicator and neuron.cell_type == "excitatory"
        if is_suitable and is_chosen and train.size:
            frames = np.searchsorted(neuron.times[longest], start + SECONDS)
            traces.append(neuron.X[longest, 0][frames])
            trains.append(train)
    return np.column_stack(traces), trains


def pulses(rng, n_pulses, length):
    """Return ones during pulses of `length` seconds, spread over the recording."""
    starts = (np.arange(n_pulses) + rng.uniform(0.1, 0.7, n_pulses)) * DURATION / n_pulses
    since = SECONDS[:, None] - starts
    return ((since >= 0) & (since < length)).any(axis=1, keepdims=True)


def ripple(rng):
    return np.sin(2 * np.pi * rng.uniform(0.3, 0.8) * SECONDS[:, None])


# Each takes F/F0, a gain for each cell, and random numbers.
ARTEFACTS = {
    "Flashes of 3 frames, with a ΔF/F of 1": lambda F, gain, rng: F + gain * pulses(rng, 8, 0.1),
    "Light for 2 s at a time, with a ΔF/F of 0.3": (
        lambda F, gain, rng: F + 0.3 * gain * pulses(rng, 5, 2)
    ),
    "Darkness for 4 frames at a time": lambda F, gain, rng: F * ~pulses(rng, 8, 4 / FRAME_RATE),
    "Dips of 20% for 3 s": lambda F, gain, rng: F * (1 - 0.2 * gain * pulses(rng, 4, 3)),
    "One step in gain of 60%": (
        lambda F, gain, rng: F * (1 + 0.6 * gain * (SECONDS[:, None] > rng.uniform(30, 90)))
    ),
    "A ripple of 0.3 to 0.8 Hz, with a ΔF/F of 0.1": (
        lambda F, gain, rng: F + 0.1 * gain * ripple(rng)
    ),
}


def judge(fields, spoil, seed):
    """Return the mean F1 score, and how many trusted cells score below 0.5."""
    rng, scores, trust = np.random.default_rng(seed), [], []
    for indicator, (dff, trains) in fields.items():
        raw = 400 * spoil(1 + dff, rng.uniform(0.5, 1.5, len(trains)), rng)
        result = infer_spikes(raw, FRAME_RATE, indicator)
        scores += [1 - error_rate(*pair) for pair in zip(trains, result.spike_times, strict=True)]
        trust += list(result.trust)
    return np.mean(scores), np.sum((np.array(scores) < 0.5) & (np.array(trust) == "spikes"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    _ground_truth.add_arguments(parser)
    neurons = _ground_truth.load(parser.parse_args())
    fields = {indicator: field_of(neurons, indicator) for indicator in INDICATORS}
    print(", ".join(f"{len(trains)} of {name}" for name, (_, trains) in fields.items()))

    warnings.simplefilter("ignore", TraceWarning)
    score, n_poor = judge(fields, lambda F, gain, rng: F, 0)
    rows = [["Nothing", f"{score:.3f}", n_poor]]
    for name, spoil in ARTEFACTS.items():
        scores, n_poor = zip(*(judge(fields, spoil, seed) for seed in range(N_DRAWS)), strict=True)
        rows.append([name, f"{min(scores):.3f} to {max(scores):.3f}", max(n_poor)])
    print_table(["Added", "F1", "Trusted cells with an F1 below 0.5, at most"], rows)


if __name__ == "__main__":
    main()
