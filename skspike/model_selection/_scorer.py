"""Score a fitted model on held-out frames."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest

from skspike import metrics
from skspike._core.arrays import FloatArray
from skspike._core.checks import check_choice, check_positive
from skspike._core.doubts import warn
from skspike._core.timeline import Timeline
from skspike._engine.scoring import mean_of_known
from skspike._input.routing import FRAME_METADATA
from skspike._input.validation import check_recorded
from skspike.model_selection._models import call, given, steps

_MATCHING = ("neg_error_rate", "precision", "recall", "neg_timing_error")
_DEFAULT_WINDOW = 0.5


@dataclass(frozen=True)
class SpikeScorer:
    """A `scoring` argument for scikit-learn that receives `times` and `stimulus`.

    The score is a mean over neurons, and higher is better. Frames where `y` is NaN are left out,
    and so are the neurons for which the metric is undefined, such as unrecorded ones.

    Parameters
    ----------
    metric : str
        ``"correlation"``
            :func:`~skspike.metrics.smoothed_correlation` with the expected counts.
        ``"neg_error_rate"``, ``"precision"``, ``"recall"``
            From matching the predicted spikes to the recorded ones within `window`.
        ``"neg_timing_error"``
            Minus the mean delay of matched spikes in seconds, or minus `window` if none of a
            neuron's spikes was found. Like `y`, it resolves whole frames.
        ``"log_likelihood"``
            Of the fluorescence, per frame. It needs no `y`, and does not use one.
    window : float, optional
        For the metrics that match spikes: the longest delay in seconds, by default 0.5.
    smoothing : float, optional
        For the correlation: the Gaussian's standard deviation in seconds, by default 0.05.

    Examples
    --------
    >>> scoring = {"r": SpikeScorer(), "error": SpikeScorer("neg_error_rate", window=0.1)}
    """

    metric: str = "correlation"
    _: KW_ONLY
    window: float | None = None
    smoothing: float | None = None

    def __post_init__(self) -> None:
        check_choice("metric", self.metric, ("correlation", *_MATCHING, "log_likelihood"))
        for name, users in {"window": _MATCHING, "smoothing": ("correlation",)}.items():
            if (seconds := getattr(self, name)) is None:
                continue
            if self.metric not in users:
                raise ValueError(f"{name} has no effect on {self.metric!r}. Leave it out.")
            check_positive(name, seconds)

    def __call__(
        self,
        model: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
        stimulus: ArrayLike | None = None,
    ) -> float:
        """Score a fitted estimator, pipeline or search on `X` and its recorded counts `y`."""
        metadata = given(times=times, stimulus=stimulus)
        best = getattr(model, "best_estimator_", model)
        if hasattr(best, "_mean_score"):  # AcrossNeurons, which calls this for each neuron
            if metadata:
                raise TypeError(f"AcrossNeurons takes no {' or '.join(metadata)}. Leave that out.")
            return best._mean_score(self, X, y)
        if self.metric == "log_likelihood":
            return call(model, "score", X, metadata)
        if y is None:
            raise ValueError(
                f"{self.metric!r} needs y, the recorded spike counts. Without electrophysiology, "
                "use SpikeScorer('log_likelihood')."
            )
        method = "transform" if self.metric == "correlation" else "predict"
        inferred = np.asarray(call(model, method, X, metadata))
        recorded = check_recorded(y, inferred.shape)
        timeline = Timeline.build(len(inferred), steps(model)[-1].frame_rate_, times)
        pairs = zip(recorded.T, inferred.T, strict=True)
        score = mean_of_known(
            self._score(*pair, timeline) for pair in pairs if not np.isnan(pair[0]).all()
        )
        if math.isnan(score):
            warn(
                f"{self.metric!r} is NaN, because these frames hold no recorded spike. "
                "Use fewer, longer folds.",
                "recorded_spikes",
            )
        return score

    def get_metadata_routing(self) -> MetadataRequest:
        """Request `times` and `stimulus` from scikit-learn's router."""
        request = MetadataRequest(owner=type(self).__name__)
        for name in FRAME_METADATA:
            request.score.add_request(param=name, alias=True)
        return request

    def _score(self, recorded: FloatArray, inferred: FloatArray, timeline: Timeline) -> float:
        if self.metric == "correlation":
            options = given(smoothing=self.smoothing, times=timeline.times)
            return metrics.smoothed_correlation(
                recorded, inferred, frame_rate=timeline.frame_rate, **options
            )
        window = _DEFAULT_WINDOW if self.window is None else self.window
        known = ~np.isnan(recorded)
        if (recorded[known] % 1).any():
            raise ValueError(f"{self.metric!r} matches single spikes, so y must be whole numbers.")
        # One clock for all trials, on which spikes of different trials are too far apart to match.
        trials = np.searchsorted(timeline.bounds, timeline.steps, side="right")
        clock = (timeline.steps * timeline.interval + 2 * window * trials)[known]
        true, found = (np.repeat(clock, n[known].astype(np.intp)) for n in (recorded, inferred))
        if self.metric == "neg_error_rate":
            return -metrics.error_rate(true, found, window=window)
        score = {
            "precision": metrics.precision,
            "recall": metrics.recall,
            "neg_timing_error": metrics.timing_error,
        }[self.metric](true, found, window=window)
        # A model must not gain by finding nothing in the neurons that are hard.
        if math.isnan(score) and true.size:
            score = window if self.metric == "neg_timing_error" else 0.0
        return -score if self.metric == "neg_timing_error" else score
