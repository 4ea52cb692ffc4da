"""Decode and sample one neuron with the sparse solver."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from skspike._filter.smoother import smooth
from skspike._filter.step import Constants, frame_constants
from skspike._model import Decoding, Parameters, Trace
from skspike._statistics import trial_levels
from skspike._rounding import round_events
from skspike.mlspike.sparse.backward import likeliest_train, posterior, sample_train
from skspike.mlspike.sparse.forward import Search, grow_lattice


def decode_sparse(
    trace: Trace, model: Parameters, wanted: Collection[str], *, use_map: bool, baseline: float | None
) -> Decoding:
    """Infer the `wanted` fields of a `Decoding`."""
    rest = trial_levels(trace.dff, trace.bounds)
    centred = trace._replace(dff=trace.dff - rest)
    lattice, log_likelihood = grow_lattice(centred, model, Search())
    first_frames = trace.bounds[:-1]
    expected, probability = posterior(lattice)
    expected[first_frames] = probability[first_frames] = 0
    decoding = Decoding(expected_counts=expected, probability=probability, log_likelihood=log_likelihood)
    if "counts" not in wanted:
        return decoding
    path = likeliest_train(lattice)
    counts = path.astype(np.int32) if use_map else round_events(expected, trace.bounds, trace.interval)
    counts[first_frames] = 0
    if "denoised" not in wanted:
        return decoding._replace(counts=counts)
    frame = Constants(*map(float, frame_constants(model, trace.interval)))
    calcium, drift, transient = smooth(centred.dff, trace.bounds, path, frame)
    return decoding._replace(counts=counts, calcium=calcium, baseline=rest + drift, denoised=rest + drift + transient)


def sample_sparse(
    trace: Trace, model: Parameters, n_samples: int, rng: np.random.Generator, *, baseline: float | None
) -> NDArray[np.int32]:
    """Draw spike trains from the posterior, shaped (n_samples, n_frames)."""
    centred = trace._replace(dff=trace.dff - trial_levels(trace.dff, trace.bounds))
    lattice, _ = grow_lattice(centred, model, Search())
    samples = np.array([sample_train(lattice, rng.random(len(trace.dff))) for _ in range(n_samples)], np.int32)
    samples[:, trace.bounds[:-1]] = 0
    return samples
