"""Count the cells that the plugin offers for merging, among split and among synchronous ones.

python benchmarks/duplicates.py [SEED...]

In each simulated movie a quarter of the cells are cut in halves, and a quarter outlined twice.
"""

import sys
import warnings
from collections import Counter
from itertools import combinations, product

import numpy as np
from scipy.ndimage import binary_dilation

from napari_skspike._document.analysis import analyse
from napari_skspike._document.opening import open_recording
from napari_skspike._document.recording import Recording
from skspike import Recipe
from skspike.datasets import simulate_movie
from skspike.io import RoiSet

N_CELLS, SECONDS, N_SPIKES = 24, 60, 30
LAST_SPIKE = SECONDS - 0.1  # before the last frame
# The number of ensembles, and the share of its ensemble's spikes that a cell fires.
FIRING = {"independent": (1, 0.0), "one ensemble": (1, 0.8), "three ensembles": (3, 0.8)}
BRIGHTNESS = {"bright": 20, "dim": 5}


def spike_times(n_ensembles, share, rng):
    ensembles = rng.uniform(0, LAST_SPIKE, (n_ensembles, N_SPIKES))
    for ensemble in rng.choice(ensembles, N_CELLS):
        own = rng.uniform(0, LAST_SPIKE, rng.poisson(N_SPIKES * (1 - share)))
        yield np.sort([*ensemble[rng.random(N_SPIKES) < share], *own])


def outlines(cell, pixels):
    quarter = len(pixels) // 4
    if cell % 4 == 0:
        return np.array_split(pixels, 2)
    return [pixels[:-quarter], pixels[quarter:]] if cell % 4 == 1 else [pixels]


def pairs(firing, brightness, seed):
    """Yield the kind of each pair of ROIs that adjoin, and whether it is offered."""
    trains = list(spike_times(*firing, np.random.default_rng(seed)))
    truth = simulate_movie(
        30 * SECONDS, (56, 56), spike_times=trains, brightness=brightness, random_state=seed
    )
    cells, parts = zip(
        *((i, part) for i, own in enumerate(truth.rois.indices) for part in outlines(i, own)),
        strict=True,
    )
    rois, recipe = RoiSet(parts, truth.rois.shape), Recipe(indicator="GCaMP6f", register=False)
    document = open_recording(Recording("movie", movie=truth.movie), recipe)
    names = document.add(rois)
    for outcomes in analyse(document.snapshot(), None, lambda *_: None):
        document.store(outcomes)
    for i, j in combinations(range(len(rois)), 2):
        if (binary_dilation(rois.mask(i)) & rois.mask(j)).any():
            kind = "two cells" if cells[i] != cells[j] else ("halves", "twice")[cells[i] % 4]
            yield kind, names[j] in document.table.duplicates_of(names[i], ())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = [int(seed) for seed in sys.argv[1:]] or [101, 102]
    for firing, light in product(FIRING, BRIGHTNESS):
        n = Counter(p for seed in seeds for p in pairs(FIRING[firing], BRIGHTNESS[light], seed))
        shares = (
            f"{kind} {n[kind, True]} of {n[kind, True] + n[kind, False]}"
            for kind in ("halves", "twice", "two cells")
        )
        print(f"{firing}, {light}: {', '.join(shares)}", flush=True)
