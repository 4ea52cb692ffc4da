"""Fit the model to recorded spikes."""

from collections.abc import Sequence


from skspike._method import Prior
from skspike._model import Trace
from skspike.indicators import Indicator


def fit_indicator(trace: Trace, prior: Prior) -> Indicator:
    """Return the indicator that best explains a trace, given its recorded spikes."""
    raise NotImplementedError


def pool_indicators(taught: Sequence[Indicator | None], prior: Indicator) -> Indicator:
    """Return what the recorded neurons teach about the others."""
    raise NotImplementedError
