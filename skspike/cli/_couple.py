"""``skspike couple``: which neurons of a saved result predict which others."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from skspike import io
from skspike._core.arrays import FloatArray
from skspike.cli import _options as options
from skspike.cli._cluster import on_cluster
from skspike.cli._console import say
from skspike.cli._outputs import Outputs
from skspike.io._common.atomic import atomic_write
from skspike.io._tables.csv import write_csv
from skspike.result import SpikeResult

if TYPE_CHECKING:
    from pandas import DataFrame

    from skspike.connectivity import CouplingEstimator

_FIGURE_FORMATS = (".png", ".pdf", ".svg")
_MOST_PRINTED = 20
_MODEL = options.OptionGroup(
    "The model",
    options.option(
        "--time-constant", "How long a spike's effect lasts. [default: 0.01]", float, "SECONDS"
    ),
    options.option(
        "--sparsity", "Standard errors within which a weight is zero. [default: 2]", float, "Z"
    ),
    options.option(
        "--slow-time", "Shared activity this slow is no link. [default: 1]", float, "SECONDS"
    ),
    options.option(
        "--crosstalk-distance",
        "ROIs this close may share light. [default: two diameters]",
        float,
        "PIXELS",
    ),
)


@click.command(
    cls=options.GroupedCommand,
    groups=[_MODEL, options.RUNNING],
    short_help="Find which neurons' spikes predict which others'.",
)
@click.argument("path", metavar="RESULT", type=options.FILE)
@options.file(
    "-o --output files",
    "Save the links (.csv), the matrices (.npz) or a figure (.png, .pdf, .svg). Repeatable.",
    multiple=True,
)
@options.file(
    "--stimulus",
    "A table or array of the stimulus or behaviour, with times or a row for each frame.",
)
@click.option(
    "--false-discovery-rate",
    metavar="SHARE",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.05,
    help="The share of listed links that may be chance. 1 lists all pairs. [default: 0.05]",
)
@options.overwrite
@options.quiet
def couple(
    path: Path,
    files: tuple[Path, ...],
    stimulus: Path | None,
    false_discovery_rate: float,
    overwrite: bool,
    quiet: bool,
    **given: Any,
) -> None:
    """Fit the coupling between the neurons in RESULT, an .npz from skspike infer.

    A link says that one neuron's spikes predict another's. It is no proof of a synapse.
    """
    from skspike.connectivity import CouplingEstimator

    outputs = Outputs(overwrite)
    for file in files:
        outputs.add(file, (".csv", ".npz", *_FIGURE_FORMATS))
    outputs.check([path, stimulus])
    result = io.read_result(path)
    features = None if stimulus is None else _read_stimulus(stimulus, result, quiet)
    estimator = CouplingEstimator(n_jobs=options.n_jobs(given), **_MODEL.given(given))
    with on_cluster(given["scheduler"]):
        estimator.fit(result, stimulus=features)

    links = estimator.links(false_discovery_rate)
    for file in files:
        with atomic_write(file, overwrite=overwrite) as temporary:
            if file.suffix.lower() == ".csv":
                write_csv(temporary, list(links), links.itertuples(index=False))
            elif file.suffix.lower() == ".npz":
                _save_matrices(temporary, estimator)
            else:
                _save_figure(temporary, estimator, result, false_discovery_rate)
    if not quiet:
        _summarise(links, estimator, false_discovery_rate)
    outputs.tell(quiet)


def _read_stimulus(path: Path, result: SpikeResult, quiet: bool) -> FloatArray:
    """Return the file's columns in each of the result's frames."""
    table = io.read_traces(path)
    if not quiet:
        say(f"Read {path}: {', '.join(table.names)}.")
    values = np.asarray(table.values, dtype=np.float64)
    rises = table.times is not None and all(
        (np.diff(times) > 0).all() for times in (table.times, result.times)
    )
    if table.times is None or not rises:
        if len(values) != len(result.times):
            raise ValueError(
                f"{path} has {len(values)} rows, but there are {len(result.times)} frames. Give a "
                "row for each frame, or a column of rising times on the result's clock."
            )
        return values
    slack = max(np.median(np.diff(table.times)), 1 / result.frame_rate) * 1.5
    if table.times[0] > result.times[0] + slack or table.times[-1] < result.times[-1] - slack:
        raise ValueError(
            f"{path} runs from {table.times[0]:g} to {table.times[-1]:g} s, and the frames from "
            f"{result.times[0]:g} to {result.times[-1]:g} s. It must cover them, on one clock."
        )
    return np.column_stack([_per_frame(column, table.times, result) for column in values.T])


def _per_frame(values: FloatArray, times: FloatArray, result: SpikeResult) -> FloatArray:
    """Average the samples within each frame, and interpolate where a frame has none."""
    known = ~np.isnan(values)
    if not known.any():
        return np.full(len(result.times), np.nan)
    values, times = values[known], times[known]
    first = np.searchsorted(times, result.times - 1 / result.frame_rate, side="right")
    last = np.searchsorted(times, result.times, side="right")
    sums = np.concatenate([[0], np.cumsum(values)])
    means = np.interp(result.times, times, values)
    # A lone sample is interpolated too, since rounding decides which frame holds one on an edge.
    return np.divide(sums[last] - sums[first], last - first, out=means, where=last - first > 2)


def _save_matrices(path: Path, estimator: "CouplingEstimator") -> None:
    names = ("names", "included", "weights", "standard_errors", "p_values", "crosstalk")
    with path.open("wb") as stream:
        np.savez(stream, **{name: getattr(estimator, f"{name}_") for name in names})


def _save_figure(
    path: Path, estimator: "CouplingEstimator", result: SpikeResult, false_discovery_rate: float
) -> None:
    from matplotlib.figure import Figure

    from skspike.plotting import plot_coupling, plot_links

    n_panels = 1 if estimator.positions_ is None else 2
    figure = Figure(figsize=(6.5 * n_panels, 5.5), layout="constrained")
    axes = figure.subplots(1, n_panels, squeeze=False)[0]
    plot_coupling(estimator, false_discovery_rate=false_discovery_rate, ax=axes[0])
    if estimator.positions_ is not None:
        views = result.fields_of_view
        image = views[0].images.get("mean") if len(views) == 1 else None
        plot_links(estimator, false_discovery_rate=false_discovery_rate, image=image, ax=axes[1])
    figure.savefig(path, dpi=150)


def _summarise(links: "DataFrame", estimator: "CouplingEstimator", rate: float) -> None:
    say(
        f"{len(links)} link(s) among {estimator.included_.sum()} of {len(estimator.names_)} "
        f"neurons, at a false discovery rate of {100 * rate:g}%."
    )
    if len(links):
        say(links.head(_MOST_PRINTED).to_string(index=False, float_format="{:.3g}".format))
        if len(links) > _MOST_PRINTED:
            say(f"... and {len(links) - _MOST_PRINTED} more. A .csv output holds them all.")
        say("A link is a prediction, and no proof of a synapse.")
