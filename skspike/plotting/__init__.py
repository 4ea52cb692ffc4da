"""Draw results with Matplotlib. Each function takes an optional `ax` and returns its axes."""

from skspike.plotting._neuron import plot_neuron
from skspike.plotting._raster import plot_raster

__all__ = [
    "plot_neuron",
    "plot_raster",
]
