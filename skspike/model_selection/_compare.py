"""Score several estimators on neurons whose spikes were recorded."""

from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.parallel import Parallel, delayed

from skspike import metrics
from skspike._core.checks import check_positive
from skspike._core.compilation import timing_compilation
from skspike._core.timeline import Timeline
from skspike._input.spike_times import frames_of
from skspike.datasets._ground_truth import GroundTruthNeuron
from skspike.model_selection._cross_validation import held_out, partition
from skspike.model_selection._models import arguments_named, for_neuron
from skspike.model_selection._split import trial_labels

if TYPE_CHECKING:
    from pandas import DataFrame

_MATCHING = (metrics.error_rate, metrics.precision, metrics.recall, metrics.timing_error)


def compare_estimators(
    estimators: Mapping[str, Any],
    neurons: Iterable[GroundTruthNeuron],
    *,
    cv: Any = None,
    window: float = 0.5,
    smoothing: float = 0.05,
    n_jobs: int | None = None,
) -> "DataFrame":
    """Fit each estimator to each neuron, and score it against the recorded spikes.

    Parameters
    ----------
    estimators : dict of str to estimator or Pipeline
        Each `frame_rate` and `indicator` that is None is set to the neuron's.
    neurons : iterable of GroundTruthNeuron
        From :func:`~skspike.datasets.fetch_ground_truth`, or your own.
    cv : int or splitter, optional
        By default, the whole trace is fitted blind. With `cv`, each frame is scored by a fit to
        other frames and their spikes, which ``supervised=True`` needs. A splitter that takes
        groups is given the trials.
    window : float
        The longest delay between matched spikes, in seconds.
    smoothing : float
        The standard deviation in seconds of the Gaussian under which counts are correlated.
    n_jobs : int, optional
        Neurons to run at once.

    Returns
    -------
    pandas.DataFrame
        A row for each neuron and estimator. Its columns are ``estimator``, ``dataset``,
        ``neuron``, ``indicator``, ``n_spikes`` (recorded), then ``correlation`` (smoothed),
        ``error_rate``, ``precision``, ``recall``, ``timing_error`` and ``count_bias``, as in
        :mod:`skspike.metrics`, and the ``seconds`` that fitting and inference took, without
        any compiling.
    """
    from pandas import DataFrame

    if not isinstance(estimators, Mapping) or not estimators:
        raise TypeError("estimators must be a dict of names, like {'MLspike': MLSpikeEstimator()}.")
    for name, estimator in estimators.items():
        if cv is None and any(arguments_named(estimator, "supervised").values()):
            raise ValueError(
                f"{name!r} is supervised, so it would be scored on the spikes that it learned "
                "from. Pass cv, such as BlockKFold(5, gap=100)."
            )
    check_positive("window", window, zero=True)  # now, and not after the first fit
    check_positive("smoothing", smoothing)
    splitter = None if cv is None else check_cv(cv)
    rows = Parallel(n_jobs=n_jobs, prefer="threads")(
        delayed(_evaluate)(name, estimator, neuron, splitter, window, smoothing)
        for neuron in neurons
        for name, estimator in estimators.items()
    )
    if not rows:
        raise ValueError("neurons is empty, so there is nothing to compare on.")
    return DataFrame(rows)


def _evaluate(
    name: str,
    estimator: Any,
    neuron: GroundTruthNeuron,
    splitter: Any,
    window: float,
    smoothing: float,
) -> dict[str, Any]:
    estimator = for_neuron(estimator, neuron)
    counts, frames = neuron.y, np.arange(len(neuron.times))
    expected, trains = np.empty(len(frames)), []
    start, compiling = perf_counter(), [0.0]
    try:
        if splitter is None:
            splits, y = [(frames, frames)], None
        else:
            by_trial = get_routing_for_object(splitter).consumes("split", ["groups"])
            groups = trial_labels(neuron.times) if by_trial else None
            splits, y = partition(splitter, neuron.X, groups), counts
        for split in splits:
            with timing_compilation(compiling.append):
                result = held_out(estimator, "infer", neuron.X, y, {"times": neuron.times}, split)
            expected[split[1]] = result.expected_counts[:, 0]
            trains.append(result.spike_times[0])
    except Exception as error:
        error.add_note(f"This arose in estimator {name!r}, on neuron {neuron.name}.")
        raise
    seconds = perf_counter() - start - sum(compiling)

    timeline = Timeline.build(len(frames), neuron.frame_rate, neuron.times)
    recorded = neuron.spike_times[frames_of(neuron.spike_times, timeline) >= 0]
    inferred = np.concatenate(trains)
    return {
        "estimator": name,
        "dataset": neuron.dataset,
        "neuron": neuron.name,
        "indicator": getattr(neuron.indicator, "name", neuron.indicator),
        "n_spikes": len(recorded),
        "correlation": metrics.smoothed_correlation(
            counts[:, 0], expected, times=neuron.times, smoothing=smoothing
        ),
        **{metric.__name__: metric(recorded, inferred, window=window) for metric in _MATCHING},
        "count_bias": metrics.count_bias(counts[:, 0], expected),
        "seconds": seconds,
    }
