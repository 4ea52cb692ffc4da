"""``skspike batch``: many recordings with one recipe."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skspike.cli import _options as options
from skspike.cli._cluster import connect
from skspike.cli._console import one_line, say
from skspike.io._arrays.nwb import import_pynwb
from skspike.io._results.summary import counted

if TYPE_CHECKING:
    from skspike.workflow._batch.recording import JobOutcome


@click.command(
    cls=options.GroupedCommand,
    groups=[*options.analysis_groups(options.ROIS), options.EVENTS],
    short_help="Infer the spikes of many recordings.",
    epilog=options.READABLE,
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, type=options.FILE)
@options.file(
    "-o --output folder",
    "Where to save an .npz for each recording, two tables and overview.html.",
    metavar="FOLDER",
    required=True,
)
@options.file(
    "--table", "A row for each input, with any name, field, rois, events, settings or labels."
)
@options.recipe
@click.option("--recalibrate", is_flag=True, help="Make the folder's calibration anew.")
@click.option("--separately", is_flag=True, help="Calibrate each recording alone.")
@click.option("--report", is_flag=True, help="Also save each recording's HTML report.")
@click.option("--save-rois", is_flag=True, help="Also save each movie's ROIs, for ImageJ.")
@click.option(
    "--format",
    "formats",
    type=click.Choice(["csv", "mat", "nwb", "xlsx"]),
    multiple=True,
    help="Also save each result as csv, mat or nwb, or the two tables as xlsx. Repeatable.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that you made or changed.")
@options.quiet
def batch(
    inputs: tuple[Path, ...], folder: Path, table: Path | None, quiet: bool, **given: Any
) -> None:
    """Infer spikes from each INPUT, or each recording in one folder, on one calibration.

    A failure does not stop the rest, and a second run does only what is missing or has changed.

    \b
    skspike batch movies/*.tif --indicator GCaMP6f -o results --report
    skspike batch --table study.csv --recipe pilot.npz -o results
    """  # noqa: D301
    from skspike.workflow._batch import exports, study, summaries
    from skspike.workflow._batch.folder import BatchOptions, holding, inputs_in
    from skspike.workflow._batch.inputs import recordings_in
    from skspike.workflow._batch.migration import migrate_folder
    from skspike.workflow._batch.names import name_jobs
    from skspike.workflow._batch.plan import plan
    from skspike.workflow._batch.table import read_table

    if given["separately"] and given["recalibrate"]:
        raise ValueError("--separately makes no calibration, so leave out --recalibrate.")
    if "nwb" in given["formats"]:
        import_pynwb()
    output = folder.expanduser().resolve()
    entries = [] if table is None else read_table(table)
    side_files = [
        *filter(None, [table, given["recipe"], given["rois"], given["events"]]),
        *(path for entry in entries for kind, path in entry.files.items() if kind != "input"),
    ]
    recordings = recordings_in(inputs, output, side_files)
    if not set(recordings) <= set(inputs) and not quiet:
        say(f"{inputs[0]} holds {counted(len(recordings), 'recording')}.")
    jobs = plan(recordings, entries, options.build_recipe(given), given["rois"], given["events"])
    # A recipe may be one of the results, which is read by now.
    protected = [path for path in side_files if path != given["recipe"]]
    asked = {exports.REPORT: given["report"], exports.ROIS: given["save_rois"]}
    asked |= {f".{ending}": ending != "xlsx" for ending in given["formats"]}
    shared = BatchOptions(
        folder=output,
        endings=tuple(ending for ending, is_asked in asked.items() if is_asked),
        xlsx="xlsx" in given["formats"],
        windows=options.build_windows(given, has_events=any(job.events for job in jobs)),
        separately=given["separately"],
        recalibrate=given["recalibrate"],
        overwrite=given["overwrite"],
        # A worker's threads each take a recording.
        n_jobs=options.n_jobs(given, 1 if given["scheduler"] else -1),
        inputs=inputs_in(output, [*(job.input for job in jobs), *protected]),
    )
    summaries.check_first_run(shared)
    if not output.exists():
        name_jobs(jobs, output)  # so that a mistake in the names leaves no folder behind

    def tell_of_wait() -> None:
        say(f"Waiting for another batch in {folder} to end.", err=True)

    with connect(given["scheduler"]) as client, holding(output, tell_of_wait):
        migrate_folder(output)
        outcomes = study.run(name_jobs(jobs, output), shared, client, partial(_tell, quiet=quiet))
        errors = {outcome.job.name: outcome.error for outcome in outcomes}
        written = summaries.write_study(shared, errors)

    failed = [name for name, error in errors.items() if error]
    if not quiet:
        n_analysed = sum(outcome.analysed for outcome in outcomes)
        n_kept = len(jobs) - n_analysed - len(failed)
        say(f"{n_analysed} analysed, {n_kept} already up to date, {len(failed)} failed.")
        say(f"In {folder}: {', '.join(written)}")
    if failed:
        raise click.ClickException(f"{len(failed)} of {len(jobs)} failed: {', '.join(failed)}")


def _tell(outcome: "JobOutcome", done: int, total: int, quiet: bool) -> None:
    name, progress = outcome.job.name, f"[{done}/{total}]"
    for warning in outcome.warnings:
        say(f"Warning: {name}: {one_line(warning)}", err=True)
    if outcome.error:
        say(f"{progress} {name} failed: {one_line(outcome.error)}", err=True)
    elif outcome.summary and not quiet:
        say(f"{progress} {name}: {outcome.summary}.")
