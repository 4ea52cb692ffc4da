"""The random-finite-set filter of Wei et al., for live experiments."""

from skspike.rfs.estimator import RFSBayesEstimator
from skspike.rfs.stream import SpikeStream, StreamResult

__all__ = ["RFSBayesEstimator", "SpikeStream", "StreamResult"]
