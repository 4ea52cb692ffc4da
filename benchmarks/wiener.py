"""The Wiener filter: the best linear estimate of spikes, and the papers' point of comparison."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def wiener(dff, frame_rate, *, amplitude, decay_time, noise, spike_rate):
    """Return each frame's expected spikes, were they Gaussian with a Poisson count's moments."""
    n_frames, mean = len(dff), spike_rate / frame_rate
    decay = np.exp(-1 / (frame_rate * decay_time))
    to_spikes = sparse.diags([1.0, -decay], [0, -1], shape=(n_frames, n_frames)) / amplitude
    precision = sparse.eye(n_frames) / noise**2 + to_spikes.T @ to_spikes / mean
    signal = spsolve(precision.tocsc(), dff / noise**2 + to_spikes.T @ np.ones(n_frames))
    return to_spikes @ signal
