"""``skspike extract``: from a movie to saved traces."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from skspike import io
from skspike._core.doubts import warn_by_neuron
from skspike.cli import _options as options
from skspike.cli._console import progress_bars, say
from skspike.cli._outputs import ROI_FORMATS, Outputs
from skspike.io._trace_files import TRACE_FORMATS
from skspike.workflow._reading import is_movie
from skspike.workflow._settings import Section
from skspike.workflow._steps import Analysis


@click.command(
    cls=options.GroupedCommand,
    groups=[
        options.settings_group(Section.RECORDING),
        options.settings_group(Section.MOVIES, options.ROIS, options.SAVE_ROIS),
        options.OptionGroup("Movies in arrays", *options.flags("variable", "frames_axis")),
        options.OptionGroup(
            "Cleaning", *options.flags("trial_frames", "exclude", "exclude_frames", "inverted")
        ),
    ],
)
@click.argument("inputs", metavar="MOVIE...", nargs=-1, required=True, type=options.FILE)
@options.file("-o --output", "Where to save the traces: .csv, .npz or .mat.", required=True)
@click.option("--raw", is_flag=True, help="Save each ROI's plain mean. It needs no frame rate.")
@options.recipe
@options.overwrite
@options.quiet
def extract(
    inputs: tuple[Path, ...], output: Path, raw: bool, overwrite: bool, quiet: bool, **given: Any
) -> None:
    """Save each cell's ΔF/F from a movie, without its background."""
    outputs = Outputs(overwrite)
    outputs.add(output, TRACE_FORMATS)
    if not is_movie(inputs, given["variable"]):
        raise ValueError(f"{inputs[0]} is not a movie. Give traces to skspike infer.")
    outputs.add(given["save_rois"], ROI_FORMATS)
    recipe = options.build_recipe(given)
    outputs.check(inputs)
    analysis = Analysis(inputs, recipe, given["rois"], raw=raw, as_movie=True)
    outputs.check(analysis.source.paths)
    with progress_bars(quiet) as progress:
        traces = replace(analysis, progress=progress).run("extract")
    warn_by_neuron(traces.names, traces.doubts)
    io.write_traces(output, traces, overwrite=overwrite)
    if given["save_rois"] is not None:
        io.write_rois(given["save_rois"], traces.rois, overwrite=overwrite)
    if not quiet:
        kind = "mean fluorescence" if raw else "ΔF/F"
        say(f"Extracted {len(traces.values):,} frames of {kind} from {traces.description}.")
    outputs.tell(quiet)
