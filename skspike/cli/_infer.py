"""``skspike infer``: from a movie or traces to saved spikes."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from skspike import io
from skspike._core.doubts import TraceWarning
from skspike._core.rates import check_bin_width
from skspike.cli import _options as options
from skspike.cli._cluster import on_cluster
from skspike.cli._console import progress_bars, say, shows_bars
from skspike.cli._nwb_options import NWB_OUTPUT, build_session
from skspike.cli._outputs import ROI_FORMATS, Outputs, save_activity, save_rates
from skspike.io._arrays.nwb import import_pynwb
from skspike.io._results.report import REPORT_FORMATS
from skspike.io._results.summary import describe, describe_model, describe_trust
from skspike.workflow._steps import Analysis

_BESIDE_OUTPUT = "*"


@click.command(
    cls=options.GroupedCommand,
    groups=[
        *options.analysis_groups(options.ROIS, options.SAVE_ROIS),
        options.EVENTS,
        options.ACTIVITY,
        NWB_OUTPUT,
    ],
    short_help="Infer spikes from a movie or from traces.",
    epilog=options.READABLE,
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=options.FILE)
@options.file(
    "-o --output results",
    "Where to save the spikes: .csv, .npz, .mat or .nwb. Repeatable.",
    multiple=True,
    required=True,
)
@options.file("--rates", "Save a .csv of each neuron's rate in bins of time.")
@options.bin_width
@click.option(
    "--reject",
    "rejected",
    metavar="NAME",
    multiple=True,
    help="Mark this cell as rejected in every output. Repeatable.",
)
@click.option(
    "--accept",
    "accepted",
    metavar="NAME",
    multiple=True,
    help="With --all-rois, accept this cell although the file rejects it. Repeatable.",
)
@options.recipe
@options.file(
    "--report",
    "Save an HTML page of the cells, their traces and warnings. [default: beside the output]",
    metavar="[FILE]",
    is_flag=False,
    flag_value=_BESIDE_OUTPUT,
)
@options.file("--summary", "Save a .csv of each neuron's rate, trust, parameters and warnings.")
@options.overwrite
@options.quiet
def infer(inputs: tuple[Path, ...], overwrite: bool, quiet: bool, **given: Any) -> None:
    """Infer spikes from INPUT: one movie (a file, several, or a folder), or a file of traces.

    \b
    skspike infer movie.tif --indicator GCaMP6f -o spikes.nwb --report
    skspike infer traces.csv --frame-rate 30 -o spikes.csv
    """  # noqa: D301
    if given["report"] == Path(_BESIDE_OUTPUT) or (given["events"] and not given["report"]):
        given["report"] = given["results"][0].with_suffix(".html")
    outputs = _planned_outputs(given, overwrite)
    session = build_session(given, inputs, given["results"])
    recipe = options.build_recipe(given)
    windows = options.build_windows(given, has_events=given["events"] is not None)
    events = given["events"] and io.read_events(given["events"])
    outputs.check([*inputs, given["events"]])
    n_jobs = options.n_jobs(given)
    analysis = Analysis(inputs, recipe, given["rois"], n_jobs, verbose=int(shows_bars(quiet)))
    source = analysis.source
    outputs.check(source.paths)
    if given["save_rois"] and source.traces and source.traces.rois is None:
        raise ValueError(f"{inputs[0]} holds traces and no ROIs, so leave out --save-rois.")

    with on_cluster(given["scheduler"]):
        with progress_bars(quiet) as progress:
            traces = replace(analysis, progress=progress).run("extract")
        if not quiet:
            others = " and the rest" if inputs[1:] else ""
            say(f"Read {inputs[0]}{others}: {traces.description}.")
        with TraceWarning.collect("artefact") as removed:
            result = analysis.result(given["rejected"], given["accepted"])
    for warning in removed:
        if quiet or str(warning) != result.cleaning_summary:  # which the summary prints
            warnings.warn(warning, stacklevel=1)

    for path in given["results"]:
        io.write_result(
            path, result, session=session if _is_nwb(path) else None, overwrite=overwrite
        )
    if given["summary"] is not None:
        io.write_summary(given["summary"], result, overwrite=overwrite)
    if given["save_rois"] is not None and (rois := result.rois) is not None:
        io.write_rois(given["save_rois"], rois, overwrite=overwrite)
    if given["rates"] is not None:
        save_rates(given["rates"], result, given["bin_width"], overwrite)
    save_activity(given, result, events, overwrite, windows)
    if given["report"] is not None:
        title = f"Spikes in {inputs[0].resolve().name}"
        io.write_report(
            given["report"],
            result,
            title=title,
            events=events,
            overwrite=overwrite,
            **windows._asdict(),
        )
    if not quiet:
        lines = [result.cleaning_summary, describe_model(result)]
        for line in filter(None, [*lines, f"Found {describe(result)}", describe_trust(result)]):
            say(line)
    outputs.tell(quiet)


def _planned_outputs(given: Mapping[str, Any], overwrite: bool) -> Outputs:
    outputs = Outputs(overwrite)
    for path in given["results"]:
        outputs.add(path, io.RESULT_FORMATS)
        if _is_nwb(path):
            import_pynwb()
    outputs.add(given["report"], REPORT_FORMATS)
    outputs.add(given["summary"], (".csv",))
    outputs.add(given["rates"], (".csv",))
    outputs.add_activity(given)
    outputs.add(given["save_rois"], ROI_FORMATS)
    if given["bin_width"] is not None:
        check_bin_width(given["bin_width"])
        if given["rates"] is None:
            raise ValueError("--bin-width is for the table of rates. Name one with --rates.")
    return outputs


def _is_nwb(path: Path) -> bool:
    return path.suffix.lower() == ".nwb"
