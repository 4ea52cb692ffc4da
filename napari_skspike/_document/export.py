"""Save a document's results for other programs, with all that is needed to repeat them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_skspike._document.document import Document
from napari_skspike._document.extraction import extract_field
from napari_skspike._document.settings import OUTLINING, without
from skspike import SpikeResult, __version__, io
from skspike.io import BIN_WIDTH, NEED_EVENTS, TABLES, is_cell_files, write_is_cell
from skspike.workflow import Progress

FIGURE = {"figsize": (10, 6), "dpi": 200, "layout": "constrained"}
WRITERS: dict[str, Callable[..., None]] = {
    "spikes": io.write_result,
    "rates": io.write_rates,
    "summary": io.write_summary,
    "report": io.write_report,
    **dict.fromkeys(TABLES, io.write_activity),
}
# The ends of the names of the files that go beside an export.
MARKS, ROIS, EVENTS = "accepted.csv", "rois.zip", "events.csv"
RECIPE, SCRIPT = "recipe.toml", "repeat.py"


@dataclass(frozen=True)
class ExportFormat:
    """One entry in the list of what can be exported."""

    content: str
    ending: str
    label: str
    bin_width: float = BIN_WIDTH  # of rates, in seconds

    @property
    def needs_results(self) -> bool:
        """Whether the cells must have been analysed."""
        return self.content not in ("rois", "recipe")

    @property
    def options(self) -> dict[str, Any]:
        """What its writer takes besides the result and the events."""
        if self.content in TABLES:
            return {"name": self.content}
        return {"bin_width": self.bin_width} if self.content == "rates" else {}


SPIKE_TIMES = ExportFormat("spikes", ".csv", "Spike times (.csv)")
RATES = ExportFormat("rates", ".csv", "Rates over time (.csv)")
CURATION = ExportFormat("curation", ".npy", "Marks, into suite2p's iscell.npy")
FORMATS = (
    SPIKE_TIMES,
    RATES,
    ExportFormat("summary", ".csv", "Summary of cells (.csv)"),
    ExportFormat("transients", ".csv", "Calcium transients (.csv)"),
    ExportFormat("bursts", ".csv", "Bursts of the field (.csv)"),
    ExportFormat("responses", ".csv", "Rates at each event (.csv)"),
    ExportFormat("responsiveness", ".csv", "Which cells respond (.csv)"),
    ExportFormat("spikes", ".npz", "Everything, for Python (.npz)"),
    ExportFormat("spikes", ".mat", "Everything, for MATLAB (.mat)"),
    ExportFormat("spikes", ".nwb", "Everything, as NWB (.nwb)"),
    ExportFormat("report", ".html", "Report (.html)"),
    *(
        ExportFormat("figure", ending, f"Figure of the raster ({ending})")
        for ending in (".png", ".pdf")
    ),
    *(ExportFormat("traces", ending, f"Traces ({ending})") for ending in (".csv", ".npz", ".mat")),
    ExportFormat("rois", ".zip", "ROIs, for ImageJ (.zip)"),
    ExportFormat("rois", ".roi", "One ROI, for ImageJ (.roi)"),
    ExportFormat("rois", ".tif", "ROIs, as labels (.tif)"),
    ExportFormat("recipe", ".toml", "Settings, for --recipe (.toml)"),
)


def offered(document: Document) -> tuple[ExportFormat, ...]:
    """List what can be exported of this recording."""
    source = document.recording.last_read
    # Without all ROIs, writing the marks would change which cells the recording has.
    is_curated = source and document.recipe.all_rois and is_cell_files(source.paths)
    return (*FORMATS, CURATION) if is_curated else FORMATS


def trusted_format(document: Document) -> ExportFormat:
    """Return spike times if those of every kept cell that fires can be trusted, or else rates."""
    kept = (o for name, o in document.shown.items() if name not in document.state.rejected)
    trusts = {str(outcome.result.trust[0]) for outcome in kept} - {"silent", "none"}
    return SPIKE_TIMES if trusts == {"spikes"} and document.is_complete else RATES


def write_curation(document: Document) -> list[Path]:
    """Write the marks into suite2p's folders, and return the copies of the old files."""
    verdicts = {name: name not in document.state.rejected for name in document.cells}
    if tied := document.recipe.field_cells:
        pairs = zip(tied.own_names, tied.names, strict=True)
        verdicts = {own: verdicts[name] for own, name in pairs if name in verdicts}
    return write_is_cell(document.recording.read(document.recipe).paths, verdicts)


def can_be_repeated(document: Document) -> bool:
    """Whether a script would give the results that a document shows."""
    result = next((outcome.result for outcome in document.shown.values()), None)
    return (
        result is not None
        and not document.recording.is_missing
        and (document.recording.holds_traces or document.cells.rois is not None)
        and result.settings.get("version") == __version__
        and "recipe" in result.settings
        and without(result.recipe, OUTLINING) == without(document.recipe, OUTLINING)
    )


@dataclass(frozen=True)
class Export:
    """A snapshot, with the file and the format to save it in."""

    document: Document
    path: Path
    kind: ExportFormat

    def beside(self, name: str) -> Path:
        """Return where a file goes that belongs to the export."""
        # With the ending, so that exporting spikes.csv never changes what belongs to spikes.npz.
        return self.path.with_name(f"{self.path.stem}_{self.path.suffix[1:]}_{name}")

    @cached_property
    def companions(self) -> list[str]:
        """Which files go beside it."""
        document, content, of_results = self.document, self.kind.content, self.kind.needs_results
        wanted = {
            MARKS: content in ("traces", "rois"),  # which have no place for a mark
            ROIS: of_results and document.cells.rois and not _is_mosaic(document),
            EVENTS: document.state.events and content in (*NEED_EVENTS, "report"),
            **dict.fromkeys((RECIPE, SCRIPT), of_results and can_be_repeated(document)),
        }
        return [name for name in wanted if wanted[name]]

    def write(self, script: str, progress: Progress) -> None:
        """Write the file and its companions, which the caller has checked."""
        document, path, content = self.document, self.path, self.kind.content
        events = {"events": document.state.events} if EVENTS in self.companions else {}
        if content in WRITERS:
            options = self.kind.options | events
            WRITERS[content](path, result=document.result(), **options, overwrite=True)
        elif content == "figure":
            _write_figure(path, document.result())
        elif content == "traces":
            io.write_traces(path, _traces(document, progress), overwrite=True)
        elif content == "recipe":
            document.state.recipe.save(path, overwrite=True)
        elif document.cells.rois is None:
            raise ValueError("These cells have no ROIs.")
        elif _is_mosaic(document):
            raise ValueError("These ROIs lie in several planes. Choose a plane, and export again.")
        else:
            io.write_rois(path, document.cells.rois, overwrite=True)
        for name in self.companions:
            with io.atomic_write(self.beside(name), overwrite=True) as temporary:
                self._write_companion(name, temporary, script)

    def _write_companion(self, name: str, path: Path, script: str) -> None:
        document = self.document
        if name == ROIS:
            assert document.cells.rois is not None
            io.write_rois(path, document.cells.rois, overwrite=True)
        elif name == MARKS:
            marks = [(cell, cell not in document.state.rejected) for cell in document.cells]
            io.write_csv(path, ["neuron", "accepted"], marks)
        elif name == EVENTS:
            table = document.state.events.table
            rows = table.astype(object).where(table.notna(), "").itertuples(index=False)
            io.write_csv(path, list(table), rows)
        else:
            text = script if name == SCRIPT else document.recipe.to_toml()
            path.write_text(text, encoding="utf-8")


def _is_mosaic(document: Document) -> bool:
    """Whether several planes lie side by side, so that the cells' pixels are not their own."""
    planes = {int(outcome.result.planes[0]) for outcome in document.shown.values()}
    return document.recipe.plane is None and len(planes.union(document.recording.planes)) > 1


def _write_figure(path: Path, result: SpikeResult) -> None:
    from matplotlib.figure import Figure  # pyplot cannot be used off the main thread

    from skspike.plotting import plot_raster

    if not result.accepted.any():
        raise ValueError("Every cell is rejected, so there is nothing to draw.")
    figure = Figure(**FIGURE)  # type: ignore[arg-type]
    plot_raster(result.select(result.accepted), ax=figure.subplots())
    with io.atomic_write(path, overwrite=True) as temporary:
        figure.savefig(temporary)


def _traces(document: Document, progress: Progress) -> io.Traces:
    """Return what ``skspike extract`` saves or, without the recording, what the result has."""
    recording, result = document.recording, document.result()
    if recording.is_missing or not (recording.holds_traces or document.cells.rois):
        return io.Traces(
            values=result.fluorescence,
            names=result.names,
            frame_rate=result.frame_rate,
            times=result.times,
            units=result.settings["units"],
            warnings=result.warnings,
            delays=result.time_offsets if np.any(result.time_offsets) else None,
        )
    traces = extract_field(document, progress)
    return traces if traces.accepted is None else replace(traces, accepted=result.accepted)
