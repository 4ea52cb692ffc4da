"""What is left that all cells share: synchrony or background."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from skspike._core.arrays import FloatArray
from skspike.preprocessing._artefacts.corrections import Regression
from skspike.preprocessing._artefacts.events import REST
from skspike.preprocessing._artefacts.field import FEWEST_CELLS, Field, quantile
from skspike.preprocessing._artefacts.ripple import find_ripple
from skspike.preprocessing._trace_checks import CLEAR, direction

_BIN_SECONDS = 0.2  # averages noise away, but no transient
_TREND_SECONDS = 20.0  # anything slower is bleaching or drift, which the estimators follow
_FEWEST_BINS = 100  # in fewer, a few transients correlate by chance
_CALM_SECONDS = 0.5
_AT_REST = 1.35  # times the noise: thrice the lower quartile of the changes that noise alone makes
_PURE = 0.1  # of a spectral line: the overtones of a steady rhythm are smaller


class SharedSignal:
    """The mean of a sample of cells, against which any cell is measured."""

    def __init__(self, sample: Field, columns: list[int]) -> None:
        self._field = sample
        self._own = dict(zip(columns, self._standardised(sample.values).T, strict=True))
        self._total = sum(self._own.values())

    def fractions(self, values: FloatArray, columns: range) -> FloatArray:
        """Return the share of each column's variance that the other cells explain, or NaN."""
        fractions = np.full(len(columns), np.nan)
        if self._field.n_cells < FEWEST_CELLS or np.size(self._total) < _FEWEST_BINS:
            return fractions
        for i, trace in enumerate(self._standardised(values).T):
            others = self._total - self._own.get(columns[i], 0.0)
            if trace.any() and others.any():
                fractions[i] = max(trace @ others, 0) ** 2 / (others @ others)
        return fractions

    def is_firing(self) -> bool:
        """Whether the shared trace comes to rest, rises faster than it falls, or has a rhythm.

        Background, the sum of many cells out of focus, does none of these.
        """
        field, lag = self._field, self._field.frames(_CALM_SECONDS, least=2)
        calm = quantile(np.abs(field.shared[lag:] - field.shared[:-lag]), 0.25)
        _, faster = direction(field.shared[:, None], field.timeline.frame_rate)
        if calm < _AT_REST * field.shared_noise or faster[0] > CLEAR:
            return True
        return (line := find_ripple(field)) is not None and line.overtone < _PURE

    def removal(self) -> Regression:
        """Return the subtraction of the shared trace's departures from its rest."""
        field = self._field
        if field.n_cells < FEWEST_CELLS:
            raise ValueError(
                f"remove_shared needs at least {FEWEST_CELLS} cells with a usable trace, and "
                f"there are {field.n_cells}. Leave it out, or give the whole field."
            )
        if len(field.shared) <= (lag := field.frames(2 * _BIN_SECONDS)):
            raise ValueError(f"remove_shared needs more than {lag} frames. Leave it out.")
        waveform = field.shared - quantile(field.shared, REST)
        changes = np.abs(waveform[lag:] - waveform[:-lag])
        return Regression(waveform[:, None], lag, np.flatnonzero(changes >= np.median(changes)))

    def _standardised(self, values: FloatArray) -> FloatArray:
        """Bin each column, take out its trend within each trial, and give it a length of 1."""
        width = self._field.frames(_BIN_SECONDS)
        span = max(self._field.frames(_TREND_SECONDS) // width, 20)
        pieces = []
        for trial in self._field.trials:
            starts = np.arange(0, trial.stop - trial.start, width)
            seen = ~np.isnan(values[trial])
            counts = np.add.reduceat(seen, starts, dtype=float)
            sums = np.add.reduceat(np.where(seen, values[trial], 0), starts)
            nearby = np.maximum(uniform_filter1d(counts, span, axis=0), 1e-9)
            pieces.append((sums - counts * uniform_filter1d(sums, span, axis=0) / nearby) / width)
        binned = np.concatenate(pieces)
        lengths = np.linalg.norm(binned, axis=0)
        # What rounding leaves of a flat trace is no signal.
        varies = lengths > 1e-9 * np.fmax.reduce(np.abs(values), axis=0)
        return binned / np.where(varies, lengths, np.inf)
