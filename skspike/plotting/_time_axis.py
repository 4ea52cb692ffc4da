"""Put a result's frames and spikes on one axis, whatever its trials."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike.plotting import _style
from skspike.result import SpikeResult


class TimeAxis:
    """The result's own clock or, on request or if that restarts, its trials laid end to end."""

    def __init__(
        self,
        result: SpikeResult,
        start: float | None,
        stop: float | None,
        close_pauses: bool = False,
    ) -> None:
        timeline = result.timeline
        self._result = result
        self._new_trials = timeline.frame_bounds[1:-1]
        self.restarts = timeline.restarts
        self.end_to_end = self.restarts or (close_pauses and len(self._new_trials) > 0)
        self.times = timeline.steps * timeline.interval if self.end_to_end else result.times
        self.start = self.times[0] - timeline.interval if start is None else start
        self.stop = self.times[-1] if stop is None else stop
        self.shown = (self.times >= self.start) & (self.times <= self.stop)
        if not self.shown.any():
            raise ValueError(
                f"No frame lies between start={start} and stop={stop}. The recording covers "
                f"{self.times[0]:g} to {self.times[-1]:g} s."
            )

    def line(self, values: NDArray[Any]) -> tuple[FloatArray, FloatArray]:
        """Return the visible points of a trace, with a break between trials."""
        shown = np.insert(self.shown, self._new_trials, self.shown[self._new_trials])
        x, y = (
            np.insert(np.asarray(series, dtype=np.float64), self._new_trials, np.nan)[shown]
            for series in (self.times, values)
        )
        return x, y

    def spikes(self, neuron: int) -> FloatArray:
        """Return the visible inferred spikes."""
        clock, spikes = self._result.times, self._result.spike_times[neuron]
        if not self.restarts:
            return self.place(spikes)
        # Spike times do not say which trial they belong to, but counts do.
        order = np.argsort(clock, kind="stable")
        shifts = np.repeat((self.times - clock)[order], self._result.counts[order, neuron])
        return self.visible(np.sort(spikes + shifts))

    def spike_rows(self, neuron: int, recorded: Any) -> list[tuple[str, FloatArray, str]]:
        """Return the label, the times and the colour of the inferred and of any recorded spikes."""
        rows = [("Inferred spikes", self.spikes(neuron), _style.INFERRED)]
        if recorded is not None:
            rows.append(("Recorded spikes", self.place(recorded), _style.RECORDED))
        return rows

    def place(self, recorded: Any) -> FloatArray:
        """Return the visible ones of spike times on the result's clock."""
        first_frames = np.append(0, self._new_trials)
        shifts = (self.times - self._result.times)[first_frames]
        if not self.restarts:
            if any(np.ndim(time) for time in recorded):
                raise ValueError("recorded must be the spike times of the one neuron drawn.")
            times = np.asarray(recorded, dtype=np.float64)
            if not self.end_to_end:
                return self.visible(times)
            clock, frame = self._result.times, 1 / self._result.frame_rate
            trials = np.split(clock, self._new_trials)  # spikes in the pauses have no place
            recorded = [times[(times >= t[0] - frame) & (times <= t[-1] + frame)] for t in trials]
        if len(recorded) != len(shifts) or any(np.ndim(train) != 1 for train in recorded):
            raise ValueError(
                f"The clock restarts, so recorded must hold an array of spike times for each of "
                f"the {len(shifts)} trials."
            )
        trains = [np.add(train, shift) for train, shift in zip(recorded, shifts, strict=True)]
        return self.visible(np.concatenate(trains))

    def visible(self, times: NDArray[Any]) -> FloatArray:
        """Return the times between start and stop."""
        return times[(times >= self.start) & (times <= self.stop)]

    def label(self, ax: Axes) -> None:
        """Set the limits and the title of the time axis, and mark where trials abut."""
        ax.set_xlim(self.start, self.stop)
        ax.set_xlabel("Time (s), trials end to end" if self.end_to_end else "Time (s)")
        if self.end_to_end:
            edges = self.visible(self.times[self._new_trials - 1])
            ax.vlines(edges, 0, 1, transform=ax.get_xaxis_transform(), color="0.85", zorder=0)

    def shade_artefacts(self, ax: Axes) -> None:
        """Shade the frames in which something was removed. A step has no width, so it is a line."""
        edges = np.append(self.times, self.times[-1] + 1 / self._result.frame_rate)
        edges -= 0.5 / self._result.frame_rate
        spans = [
            (edges[start], edges[stop] - edges[start]) for _, start, stop in self._result.artefacts
        ]
        if spans:
            ax.broken_barh(
                spans,
                (0, 1),
                transform=ax.get_xaxis_transform(),
                color=_style.ARTEFACT,
                alpha=0.3,
                linewidth=0.8,
                zorder=0,
                label="Removed",
            )
