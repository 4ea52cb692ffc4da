"""False alarms, time and memory of ArtefactRemover.

python benchmarks/artefacts.py clean [FIRST_SEED]
python benchmarks/artefacts.py cost [N_CELLS]
"""

import sys
import time
import warnings
from collections import Counter

import numpy as np
from _activity import active_field
from _measuring import allocated
from scipy.signal import lfilter

from skspike import Indicator, MLSpikeEstimator, TraceWarning
from skspike.datasets import simulate
from skspike.preprocessing import ArtefactRemover


def count_false_alarms(first_seed=10_000, n_fields=400):
    """Print how many fields of nothing but activity are altered, and how many are doubted."""
    altered, doubted = Counter(), Counter()
    for seed in range(first_seed, first_seed + n_fields):
        values, frame_rate, indicator, units, activity = active_field(seed)
        with TraceWarning.collect("possible_artefact") as caught:
            cleaned = ArtefactRemover(frame_rate, indicator, units=units).fit_transform(values)
        altered[activity] += not np.array_equal(cleaned, values)
        doubted[activity] += bool(caught)
    print(f"{altered.total()} of {n_fields} were altered: {dict(+altered)}")
    print(f"{doubted.total()} were said to have a possible artefact: {dict(+doubted)}")


def spoiled_field(n_frames, n_cells):
    """Return raw float32 traces with flashes, stray light, dips, a ripple and a step."""
    rng = np.random.default_rng(0)
    cells = simulate(n_frames, 100, indicator=Indicator.named("GCaMP6f"), random_state=0).dff
    frames = np.arange(n_frames)
    added = (frames % 700 < 3) + 0.3 * (frames % 900 > 840) + 0.1 * np.sin(0.12 * frames)
    dips = 0.2 * lfilter([0.4], [1, -0.6], abs(frames % 1300 - 400) < 45)
    scale = 400 * (1 - dips) * np.where(frames > 0.55 * n_frames, 1.6, 1)
    traces = np.empty((n_frames, n_cells), np.float32, order="F")
    for i in range(n_cells):
        own = np.roll(cells[:, i % 100], rng.integers(n_frames))
        traces[:, i] = scale * (1 + own + rng.uniform(0.5, 1.5) * added)
    return traces


def measure_cost(n_cells=10_000, n_frames=30_000):
    """Print the time against that of inference, and the memory against that of the input."""
    traces = spoiled_field(n_frames, n_cells)
    remover = ArtefactRemover(30, "GCaMP6f")
    start = time.process_time()
    sample = remover.fit_transform(traces)[:, :200].copy()
    cleaning = time.process_time() - start
    print(remover.summary_)

    estimator = MLSpikeEstimator(30, "GCaMP6f", n_jobs=1)
    estimator.fit(sample[:900, :1]).infer(sample[:900, :1])  # loads the kernels
    start = time.process_time()
    estimator.fit(sample).infer(sample)
    inference = (time.process_time() - start) * n_cells / sample.shape[1]
    print(f"Cleaning {cleaning:.1f} s, inference {inference:.0f} s: {cleaning / inference:.3f}")

    part = traces[:, :1000]  # the working memory does not grow with the cells
    working = allocated(lambda: remover.fit_transform(part)) - part.nbytes
    print(f"Memory besides the output: {working / 1e6:.0f} MB; input {traces.nbytes / 1e6:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", TraceWarning)
    {"clean": count_false_alarms, "cost": measure_cost}[sys.argv[1]](*map(int, sys.argv[2:]))
