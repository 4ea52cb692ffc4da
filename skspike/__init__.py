"""Spike inference from calcium imaging, as scikit-learn estimators."""

from skspike import io as io
from skspike._validation import TraceWarning
from skspike._version import __version__
from skspike.indicators import Indicator
from skspike.mlspike.estimator import MLSpikeEstimator, infer_spikes
from skspike.result import SpikeResult
from skspike.rfs import RFSBayesEstimator
from skspike.smc import SMCSpikeEstimator

__all__ = [
    "Indicator",
    "MLSpikeEstimator",
    "RFSBayesEstimator",
    "SMCSpikeEstimator",
    "SpikeResult",
    "TraceWarning",
    "__version__",
    "infer_spikes",
]
