"""Draw results with Matplotlib. Each function takes an optional `ax` and returns its axes."""

from skspike.plotting._neuron import plot_neuron
from skspike.plotting._raster import plot_raster
from skspike.plotting._smc import (
    plot_calcium,
    plot_history_filter,
    plot_stimulus_filter,
    plot_subframe_posterior,
)

__all__ = [
    "plot_calcium",
    "plot_history_filter",
    "plot_neuron",
    "plot_raster",
    "plot_stimulus_filter",
    "plot_subframe_posterior",
]
