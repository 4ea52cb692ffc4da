"""From frame times to trials of evenly spaced frames, and back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d

from skspike._core.arrays import FloatArray, IntArray
from skspike._core.checks import check_frame_rate
from skspike._core.doubts import Doubt

# A gap is dropped frames unless it exceeds both of these: one lost frame at 1 Hz is no new trial.
LONG_GAP_SECONDS = 1.0
LONG_GAP_FRAMES = 3
RATE_TOLERANCE = 0.1
FEWEST_FRAMES = 3  # in which a transient can be seen
_JITTER_WINDOW = 16  # frames, over which a whole frame's jitter averages to a tenth of one
_SLOWEST_RATE = 0.5  # Hz: below this, a whole transient fits between two frames
_FASTEST_RATE = 1100.0  # Hz: only line scans are faster
_POSSIBLE_RATES = (1e-4, 5e4)  # Hz. The work and memory that a transient takes grow with the rate.


@dataclass(frozen=True)
class Timeline:
    """Where the user's frames lie on the even grid that the kernels step through.

    The grid has one step for each frame, and one for each dropped frame. Trials abut on it.
    A trial starts after a pause, at a join of recordings, or where the clock restarts. A *run* is
    all the trials from one restart to the next.
    """

    times: FloatArray  # (n_frames,) seconds
    frame_rate: float
    steps: IntArray  # (n_frames,) each frame's place on the grid
    frame_bounds: IntArray  # (n_trials + 1,) trial k is frames frame_bounds[k] to [k + 1]

    @classmethod
    def build(cls, n_frames: int, frame_rate: float | None, times: ArrayLike | None) -> Self:
        """Find the trials and dropped frames in `times`, and check them against `frame_rate`."""
        check_frame_rate(frame_rate)
        if times is None:
            if frame_rate is None:
                raise ValueError(
                    "The frame rate is unknown. Give frame_rate (--frame-rate) in Hz, or pass "
                    "times= with each frame's time in seconds."
                )
            check_possible_rate(frame_rate, "frame_rate gives")
            frames = np.arange(n_frames)
            return cls(frames / frame_rate, float(frame_rate), frames, np.array([0, n_frames]))

        seconds = _as_seconds(times, n_frames)
        measured, strides = _measure_rate(np.diff(seconds))
        rate = _agreed_rate(measured, frame_rate)
        check_possible_rate(rate, "times gives")
        return cls.at_rate(seconds, rate, strides)

    @classmethod
    def at_rate(
        cls, seconds: FloatArray, frame_rate: float, strides: FloatArray | None = None
    ) -> Self:
        """Lay out times that are known to agree with `frame_rate`, such as a result's."""
        plain_strides, new_trial = read_gaps(np.diff(seconds), frame_rate)
        strides = plain_strides if strides is None else np.where(new_trial, 1, strides)
        steps = np.concatenate([[0], np.cumsum(strides)]).astype(np.int64)
        frame_bounds = np.concatenate([[0], np.flatnonzero(new_trial) + 1, [len(seconds)]])
        return cls(seconds, frame_rate, steps, frame_bounds.astype(np.int64))

    @property
    def interval(self) -> float:
        """Seconds between frames."""
        return 1.0 / self.frame_rate

    @property
    def n_steps(self) -> int:
        """Length of the grid."""
        return int(self.steps[-1]) + 1

    @property
    def bounds(self) -> IntArray:
        """The trials' edges on the grid."""
        return np.append(self.steps[self.frame_bounds[:-1]], self.n_steps)

    @property
    def has_dropped_frames(self) -> bool:
        """Whether the grid is longer than the recording."""
        return self.n_steps > len(self.steps)

    @cached_property
    def durations(self) -> FloatArray:
        """The seconds whose spikes each frame holds, with any frames dropped just before it."""
        durations = np.diff(self.times, prepend=np.nan)
        durations[self.frame_bounds[:-1]] = self.interval
        return durations

    @cached_property
    def runs(self) -> list[slice]:
        """The frames of each run of the clock."""
        restarts = np.flatnonzero(np.diff(self.times) < 0) + 1
        return [slice(*ends) for ends in pairwise([0, *restarts.tolist(), len(self.times)])]

    @property
    def restarts(self) -> bool:
        """Whether the clock ever steps back, so that a time alone does not tell its frame."""
        return len(self.runs) > 1

    @property
    def frame_runs(self) -> IntArray:
        """Each frame's run, from 0."""
        return np.repeat(np.arange(len(self.runs)), [run.stop - run.start for run in self.runs])

    @property
    def offsets(self) -> FloatArray:
        """The seconds to add to each run's times for it to follow the one before."""
        starts = np.array([run.start for run in self.runs[1:]], dtype=int)
        steps_back = self.times[starts - 1] - self.times[starts]
        return np.append(0.0, np.cumsum(steps_back + self.interval))

    @cached_property
    def end_to_end(self) -> FloatArray:
        """The frames' times on one clock, on which each run follows the one before."""
        return self.times + self.offsets[self.frame_runs] if self.restarts else self.times

    def spike_runs(self, counts: NDArray[np.integer]) -> IntArray:
        """Return the run of each of one neuron's sorted spike times, from its count per frame."""
        order = np.argsort(self.times, kind="stable")
        return np.repeat(self.frame_runs[order], counts[order])

    def spikes_end_to_end(self, spike_times: FloatArray, counts: NDArray[np.integer]) -> FloatArray:
        """Return one neuron's spike times on the clock of `end_to_end`."""
        if not self.restarts:
            return spike_times
        return np.sort(spike_times + self.offsets[self.spike_runs(counts)])

    def split_at(self, frames: Sequence[int]) -> Self:
        """Return the timeline with a new trial from each of these frames on."""
        return replace(self, frame_bounds=np.union1d(self.frame_bounds, frames).astype(np.int64))

    def spread(self, values: ArrayLike, fill: float = np.nan) -> FloatArray:
        """Copy per-frame values onto the grid, with `fill` in dropped frames."""
        if not self.has_dropped_frames:
            return np.array(values, dtype=np.float64, order="C")
        grid = np.full((self.n_steps, *np.shape(values)[1:]), fill)
        grid[self.steps] = values
        return grid

    def pick(self, grid: NDArray[Any]) -> NDArray[Any]:
        """Read the grid at the user's frames."""
        return grid[self.steps] if self.has_dropped_frames else grid

    def gather(self, grid: NDArray[Any], combine: np.ufunc = np.add) -> NDArray[Any]:
        """Combine each frame's value with those of the dropped frames just before it."""
        if not self.has_dropped_frames:
            return grid
        return combine.reduceat(grid, np.concatenate([[0], self.steps[:-1] + 1]))

    def step_edges(self) -> tuple[FloatArray, FloatArray]:
        """Return when each step of the grid starts and ends, on the user's clock."""
        ends = self.times
        if self.has_dropped_frames:
            ends = np.interp(np.arange(self.n_steps), self.steps, ends)
        starts = np.roll(ends, 1)
        first = self.bounds[:-1]
        starts[first] = ends[first] - self.interval
        return starts, ends


def read_gaps(gaps: FloatArray, frame_rate: float) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Return how many steps of the grid each gap spans, and whether it starts a new trial."""
    long_gap = max(LONG_GAP_SECONDS, (LONG_GAP_FRAMES + 0.5) / frame_rate)
    new_trial = (gaps < 0) | (gaps > long_gap)
    spans = np.where(new_trial, 1, gaps * frame_rate)
    # One late stamp makes a long gap and a short one, and drops no frame.
    neighbours = np.minimum(np.append(spans[1:], 1), np.append(1, spans[:-1]))[: len(spans)]
    return np.maximum(np.rint(spans + np.minimum(neighbours - 1, 0)), 1), new_trial


def implied_rate(times: FloatArray) -> float:
    """Return the frame rate of some times, even one that no recording has."""
    return _agreed_rate(_measure_rate(np.diff(_as_seconds(times, len(times))))[0], None)


def check_possible_rate(rate: float, origin: str) -> None:
    """Raise if no microscope records at this rate. `origin` starts the message."""
    if not _POSSIBLE_RATES[0] <= rate <= _POSSIBLE_RATES[1]:
        raise ValueError(
            f"{origin} {rate:.3g} frames a second, which no recording has. Give times in seconds, "
            "or frame_rate (--frame-rate) in Hz."
        )


def check_trials(timeline: Timeline) -> None:
    """Raise if the times cut most of the recording into trials too short to hold a transient."""
    lengths = np.diff(timeline.frame_bounds)
    n_stranded = lengths[lengths < FEWEST_FRAMES].sum()
    if len(lengths) > 2 and n_stranded > lengths.sum() / 2:
        raise ValueError(
            f"times leaves {n_stranded} of {lengths.sum()} frames in trials of fewer than "
            f"{FEWEST_FRAMES} frames, as every step back or long gap starts a trial. Sort the "
            "frames by time, and check that times is in seconds."
        )


def time_unit_doubts(timeline: Timeline, stated_rate: float | None) -> tuple[Doubt, ...]:
    """Say so if the frame rate suggests that time was given in another unit than seconds."""
    rate = timeline.frame_rate
    if rate < _SLOWEST_RATE:
        message = (
            f"At {rate:.3g} frames a second, transients fall between frames. Check that times is "
            "in seconds, not milliseconds, and that frame_rate (--frame-rate) is in Hz, not a "
            "frame's duration."
        )
        return (Doubt(message, "frame_rate", "none"),)
    counts_frames = rate == 1 and np.all(timeline.times % 1 == 0)
    if stated_rate is None and (counts_frames or rate > _FASTEST_RATE):
        message = (
            f"times gives {rate:.4g} frames a second, as if it counted frames or minutes. Give it "
            "in seconds or, if it is, confirm that with frame_rate (--frame-rate)."
        )
        return (Doubt(message, "frame_rate", "rate"),)
    return ()


def _as_seconds(times: Any, n_frames: int) -> FloatArray:
    stamps = np.asarray(times)
    if stamps.dtype.kind == "m":
        stamps = stamps / np.timedelta64(1, "s")
    if stamps.dtype.kind == "M":
        raise ValueError("times must be in seconds, not dates. Subtract the start time first.")
    seconds = np.array(stamps, dtype=np.float64)
    if seconds.shape in ((1, n_frames), (n_frames, 1)):  # as MATLAB saves a vector
        seconds = seconds.ravel()
    if seconds.shape != (n_frames,):
        raise ValueError(
            f"times has shape {seconds.shape}, but there are {n_frames} frames. Give one time "
            "per frame, and put frames on the first axis of the traces."
        )
    if not np.isfinite(seconds).all():
        raise ValueError(
            f"times is NaN or infinite at frame {np.argmin(np.isfinite(seconds))}. "
            "Give every frame a time, or leave that frame out."
        )
    if (repeated := np.flatnonzero(np.diff(seconds) == 0)).size:
        raise ValueError(
            f"Frames {repeated[0]} and {repeated[0] + 1} have the same time. If the times were "
            "rounded, leave them out and give frame_rate (--frame-rate)."
        )
    return seconds


def _measure_rate(gaps: FloatArray) -> tuple[float | None, FloatArray | None]:
    """Return the rate that the gaps imply, if any, and their strides if the stamps jitter."""
    forward = gaps[gaps > 0]
    if forward.size == 0:
        return None, None
    # The mean of the ordinary gaps, because rounded time stamps bias their median.
    typical = np.quantile(forward, 0.25, method="lower")
    rate = 1.0 / forward[(forward > 0.5 * typical) & (forward < 1.6 * typical)].mean()
    within = ~read_gaps(gaps, rate)[1]
    spans = gaps[within] * rate
    if spans.size < 2 * _JITTER_WINDOW or np.mean(np.abs(spans - np.rint(spans)) > 0.25) < 0.05:
        return float(rate), None
    strides = np.ones(len(gaps))
    strides[within] = _jittered_strides(gaps[within])
    return float(strides[within].sum() / gaps[within].sum()), strides


def _jittered_strides(gaps: FloatArray) -> FloatArray:
    """Find dropped frames by their lasting delay, since jitter can make any one gap look double."""
    elapsed = np.append(0, np.cumsum(gaps))
    window = _JITTER_WINDOW
    interval = np.median(elapsed[window:] - elapsed[:-window]) / window
    lateness = np.pad(elapsed / interval - np.arange(len(elapsed)), window - 1, mode="symmetric")
    means = np.convolve(lateness, np.ones(window) / window, mode="valid")
    delays = means[window:] - means[:-window]  # after each gap, against before it
    drops = (delays > 0.65) & (delays == maximum_filter1d(delays, 2 * window - 1))
    strides = np.ones(len(gaps))
    strides[drops] += np.rint(delays[drops])
    return strides


def _agreed_rate(measured: float | None, frame_rate: float | None) -> float:
    """Return the stated frame rate if the times bear it out, or else the one that they imply."""
    if frame_rate is None:
        if measured is None:
            raise ValueError(
                "The frame rate cannot be told from these times. Give frame_rate (--frame-rate)."
            )
        return measured
    if measured is None:
        return float(frame_rate)
    if abs(math.log(measured / frame_rate)) > RATE_TOLERANCE:
        raise ValueError(
            f"times has {measured:.4g} frames a second, but the frame rate is {frame_rate:.4g} "
            "Hz. Check that times is in seconds; with frame_rate=None, fit takes it from times."
        )
    return float(frame_rate)
