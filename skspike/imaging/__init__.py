"""From a movie to traces: motion correction, cell detection and extraction."""

from skspike.imaging.detection import detect_cells, grow_roi
from skspike.imaging.extraction import CellTraces, extract_fluorescence, extract_traces
from skspike.imaging.neuropil import neuropil_rings
from skspike.imaging.registration import register_movie
from skspike.imaging.summary import SummaryImages, summary_images

__all__ = [
    "CellTraces",
    "SummaryImages",
    "detect_cells",
    "extract_fluorescence",
    "extract_traces",
    "grow_roi",
    "neuropil_rings",
    "register_movie",
    "summary_images",
]
