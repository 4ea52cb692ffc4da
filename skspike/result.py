"""What an estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["SpikeResult"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpikeResult:
    """Spikes and the fitted traces behind them. The arrays are read-only.

    Frame ``i`` holds the spikes in ``(times[i - 1], times[i]]``, with the indicator's delay
    already removed.

    Attributes
    ----------
    counts : ndarray of int, shape (n_frames, n_neurons)
        The inferred spike train.
    expected_counts : ndarray, shape (n_frames, n_neurons)
        Posterior mean of the number of spikes.
    probability : ndarray, shape (n_frames, n_neurons)
        Probability of at least one spike.
    calcium : ndarray, shape (n_frames, n_neurons)
        Calcium above rest, where one spike adds 1, unless the estimator says otherwise.
    fluorescence : ndarray, shape (n_frames, n_neurons)
        The traces that were analysed.
    baseline, denoised : ndarray, shape (n_frames, n_neurons)
        The resting level, and the whole fit including it, in the units of `fluorescence`.
    times : ndarray, shape (n_frames,)
        Time of each frame, in seconds.
    spike_times : tuple of ndarray
        For each neuron, the sorted times of the spikes in `counts`, on the clock of `times`.
    frame_rate : float
        Frames per second.
    names : tuple of str
        Each neuron's name: a DataFrame's column, or else its position.
    parameters : dict of str to ndarray, shape (n_neurons,)
        The fitted model, such as ``parameters["amplitude"]``.
    quality : ndarray, shape (n_neurons,)
        From 0 to 1: the F1 score to expect of `spike_times`. From 0.75 up, single spikes are
        resolvable. Below that, read `expected_counts` as a rate.
    log_likelihood : ndarray, shape (n_neurons,)
        Log-likelihood per observed frame. NaN for a neuron that could not be analysed.
    warnings : tuple of tuple of str
        For each neuron, the reasons to doubt its result.
    settings : dict
        The estimator's name (``"estimator"``), its arguments (``"arguments"``), the units that it
        took the traces to have (``"units"``) and skspike's ``"version"``, as JSON types.
    extras : dict of str to ndarray
        What only one method gives, with neurons on the last axis. Each is also an attribute.
    """

    counts: NDArray[np.integer]
    expected_counts: NDArray[np.floating]
    probability: NDArray[np.floating]
    calcium: NDArray[np.floating]
    fluorescence: NDArray[np.floating]
    baseline: NDArray[np.floating]
    denoised: NDArray[np.floating]
    times: NDArray[np.float64]
    spike_times: tuple[NDArray[np.float64], ...]
    frame_rate: float
    names: tuple[str, ...]
    parameters: Mapping[str, NDArray[np.float64]]
    quality: NDArray[np.float64]
    log_likelihood: NDArray[np.float64]
    warnings: tuple[tuple[str, ...], ...]
    settings: Mapping[str, Any]
    extras: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, _read_only(getattr(self, item.name)))

    def __getattr__(self, name: str) -> NDArray[Any]:
        # Through __dict__, because unpickling asks for attributes before any field is set.
        try:
            return self.__dict__["extras"][name]
        except KeyError:
            raise AttributeError(f"This result has no {name!r}.") from None

    def __repr__(self) -> str:
        n_spikes = sum(len(train) for train in self.spike_times)
        return (
            f"<SpikeResult: {n_spikes} spikes from {len(self.names)} neuron(s), "
            f"{len(self.times)} frames at {self.frame_rate:g} Hz>"
        )


def _read_only(value: Any) -> Any:
    """Lock views of the arrays in `value`, so that the caller's own stay writable."""
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return view
    if isinstance(value, tuple):
        return tuple(_read_only(item) for item in value)
    if isinstance(value, Mapping):
        return {key: _read_only(item) for key, item in value.items()}
    return value
