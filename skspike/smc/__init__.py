"""Particle smoothing with expectation-maximisation, after Vogelstein et al. (2007, 2009)."""

from skspike.smc.estimator import SMCSpikeEstimator

__all__ = ["SMCSpikeEstimator"]
