"""Find what would mislead the model: unusable traces, smoothed ones, and motion artefacts."""

import numpy as np

from skspike._model import FloatArray
from skspike._statistics import frame_noise, resting_level

FEWEST_FRAMES = 3


def unusable(values: FloatArray) -> str | None:
    """Say why nothing can be inferred from a trace, if so."""
    observed = values[~np.isnan(values)]
    if observed.size == 0:
        return "The trace is all NaN, so it has no spikes."
    if observed.size < FEWEST_FRAMES:
        return f"The trace has fewer than {FEWEST_FRAMES} frames with a value, so it has no spikes."
    if np.ptp(observed) <= 1e-12 * np.abs(observed[0]):
        return "The trace is flat, so it has no spikes."
    if observed.size > 20 and np.all(observed[1:] > observed[:-1]):
        return "The trace only rises, so it has no spikes. If it is a clock, pass it as times=."
    return None


def smoothed(values: FloatArray) -> str | None:
    """Say so if the trace lacks the frame-to-frame noise of a real recording."""
    steps = np.diff(values[~np.isnan(values)][:20_000])
    blocks = steps[: len(steps) // 32 * 32].reshape(-1, 32)
    blocks = blocks[np.ptp(blocks, axis=1) > 0]
    if len(blocks) < 8:
        return None
    # Differencing again triples the power of white noise, and only doubles that of a moving
    # average or a jump. The roughest blocks are judged, since transients are smooth too.
    roughness = np.mean(np.diff(blocks) ** 2, axis=1) / np.mean(blocks**2, axis=1)
    # White noise also turns a trace round in two frames of three, and a moving average in half.
    reversals = np.mean(blocks[:, 1:] * blocks[:, :-1] < 0)
    if np.quantile(roughness, 0.93) > 2.55 or reversals > 0.55:
        return None
    return (
        "The trace looks smoothed, interpolated or denoised, which can turn noise into spikes. "
        "Use the unfiltered trace if you have it."
    )


def mask_dips(dff: FloatArray) -> None:
    """Set to NaN, in place, the single frames in which motion took the cell out of focus."""
    noise = frame_noise(dff)
    lower_neighbour = np.fmin(dff[:-2], dff[2:])
    suspects = np.flatnonzero(lower_neighbour - dff[1:-1] > 6 * noise)
    if suspects.size == 0:
        return
    # The trough between two transients is no dip: it stays above the resting level.
    rest = resting_level(dff, noise)
    dff[suspects[dff[suspects + 1] < rest - 2 * noise] + 1] = np.nan
