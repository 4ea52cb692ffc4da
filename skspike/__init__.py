"""Spike inference from calcium imaging, as scikit-learn estimators."""

from skspike._validation import TraceWarning
from skspike._version import __version__
from skspike.indicators import Indicator
from skspike.result import SpikeResult

__all__ = [
    "Indicator",
    "SpikeResult",
    "TraceWarning",
    "__version__",
]
