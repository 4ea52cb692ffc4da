"""Recordings whose spikes are known: simulated ones, and real ones with electrophysiology."""

from skspike.datasets.fetch import fetch_ground_truth
from skspike.datasets.ground_truth import GroundTruthNeuron, load_ground_truth
from skspike.datasets.movie import SimulatedMovie, simulate_movie
from skspike.datasets.simulation import Simulation, simulate

__all__ = [
    "GroundTruthNeuron",
    "SimulatedMovie",
    "Simulation",
    "fetch_ground_truth",
    "load_ground_truth",
    "simulate",
    "simulate_movie",
]
