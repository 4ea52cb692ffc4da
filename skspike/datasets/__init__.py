"""Recordings whose spikes are known: simulated ones, and real ones with electrophysiology."""

from skspike.datasets.simulation import Simulation, simulate

__all__ = [
    "Simulation",
    "simulate",
]
