"""Read movies, ROIs and traces, and save results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skspike.io._atomic import check_output
    from skspike.io._traces import Traces
    from skspike.io.movie import Movie
    from skspike.io.report import write_report
    from skspike.io.results import RESULT_FORMATS, read_result, write_result, write_summary
    from skspike.io.roi_set import RoiSet
    from skspike.io.rois import read_rois, write_rois
    from skspike.io.spike_times import read_spike_times
    from skspike.io.tiff_movie import read_movie
    from skspike.io.traces import read_traces, write_traces

__all__ = [
    "RESULT_FORMATS",
    "Movie",
    "RoiSet",
    "Traces",
    "check_output",
    "read_movie",
    "read_result",
    "read_rois",
    "read_spike_times",
    "read_traces",
    "write_report",
    "write_result",
    "write_rois",
    "write_summary",
    "write_traces",
]

# Loaded on first use, so that reading a table does not wait for the imaging libraries.
_HOMES = {
    "Movie": "movie",
    "read_movie": "tiff_movie",
    "RoiSet": "roi_set",
    "read_rois": "rois",
    "write_rois": "rois",
    "check_output": "_atomic",
    "Traces": "_traces",
    "read_traces": "traces",
    "write_traces": "traces",
    "read_spike_times": "spike_times",
    "RESULT_FORMATS": "results",
    "read_result": "results",
    "write_result": "results",
    "write_summary": "results",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
