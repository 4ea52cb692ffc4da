"""Take the jobs through a study's passes, here or on a cluster, and keep its calibration."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from skspike._core.doubts import warn
from skspike.io._common.guard import listed
from skspike.workflow._batch.folder import BatchOptions
from skspike.workflow._batch.ledger import STAGING_FOLDER, STUDY, Ledger, digest_of, ledgers_in
from skspike.workflow._batch.plan import BatchJob
from skspike.workflow._batch.recording import JobFiles, JobOutcome, Task, attempt, note_outcome
from skspike.workflow._errors import explain
from skspike.workflow._study.calibration import StudyCalibration
from skspike.workflow._study.fields import TABLE_AMONG_ROIS
from skspike.workflow._study.passes import ambiguous_fields, calibrate

CALIBRATION = "calibration.json"

# Called as tell(outcome, done, total) for each recording in each pass.
Tell = Callable[[JobOutcome, int, int], object]


def run(
    jobs: Sequence[BatchJob], options: BatchOptions, client: Any, tell: Tell
) -> list[JobOutcome]:
    """Return what became of each job. A Dask `client` gets only paths and settings."""
    given, saved = {job.name for job in jobs}, {ledger.name for ledger in _with_results(options)}
    absent = sorted(saved - given)
    if options.recalibrate and absent:
        raise ValueError(
            f"--recalibrate needs all of the folder's recordings, and so also {listed(absent)}. "
            "Give those too, or delete their results."
        )
    outcomes: dict[str, JobOutcome] = {}

    def note(outcome: JobOutcome, done: int, total: int) -> None:
        outcomes[outcome.job.name] = outcome
        note_outcome(outcome, options.folder)
        tell(outcome, done, total)

    def take(task: Task, due: Sequence[BatchJob]) -> list[BatchJob]:
        """Take one pass, and return the jobs that need the next, in their order."""
        for done, outcome in enumerate(_each(task, due, options, client), start=1):
            note(outcome, done, len(due))
        return [outcomes[job.name].job for job in due if outcomes[job.name].goes_on]

    ledger, path = Ledger(options.folder, STUDY), options.folder / CALIBRATION
    known, origin = _saved_calibration(ledger, options)
    due = take(JobFiles.begin, [replace(job, calibration=origin["id"]) for job in jobs])

    # One that was made with a mistaken setting must not outlast the mistake.
    founders, names = set(origin["founders"]), [job.name for job in due]
    is_in_use = absent or any(not (one.goes_on or one.error) for one in outcomes.values())
    redone = founders.intersection(names)
    is_stale = redone and (founders <= given or redone & saved)  # the others may have been dropped
    if not origin["id"] or (is_stale and not is_in_use):
        known, origin = StudyCalibration(), {"id": "", "founders": names}

    with_rois = {job.field for job in due if job.look}
    with_rois |= {label for label, field in known.fields.items() if field.references}
    errors = ambiguous_fields(due, known) | dict.fromkeys(with_rois, TABLE_AMONG_ROIS)
    for job in due:
        if job.field in errors and not job.look:
            note(JobOutcome(job, error=errors[job.field]), len(jobs), len(jobs))
    if due := [job for job in due if outcomes[job.name].goes_on]:
        if not origin["id"]:
            options.check_output(ledger, path)
        survey_each = None if options.separately else partial(take, JobFiles.survey)
        known, due = calibrate(due, known, survey_each)
    if due:
        origin["id"] = origin["id"] or digest_of(known.to_dict())
        ledger.write(path, origin, known.save)
        take(JobFiles.finish, [replace(job, calibration=origin["id"]) for job in due])
    _warn_if_mixed(options)
    return [outcomes[job.name] for job in jobs]


def _saved_calibration(
    ledger: Ledger, options: BatchOptions
) -> tuple[StudyCalibration, dict[str, Any]]:
    """Return the folder's calibration, its id, and the recordings that it was first made from.

    The id stays as recordings join, until it is renewed. One that was copied here has no founders.
    """
    path = options.folder / CALIBRATION
    if options.recalibrate or not path.exists():
        return StudyCalibration(), {"id": "", "founders": []}
    known = StudyCalibration.load(path)
    if ledger.is_untouched(path):
        return known, dict(ledger.made_from(path))
    return known, {"id": digest_of(known.to_dict()), "founders": []}


def _warn_if_mixed(options: BatchOptions) -> None:
    """Say so if the folder's results do not all compare."""
    groups = defaultdict(list)
    for ledger in _with_results(options):
        made_from = ledger.made_from(ledger.output(".npz")) or {}
        recipe = made_from.get("recipe", {})
        shared = made_from.get("sizes_from", ""), recipe.get("method"), "indicator" in recipe
        groups[shared].append(ledger.name)
    if len(groups) > 1:
        fewest = min(groups.values(), key=len)
        warn(
            f"The calibration of {listed(fewest)} is not that of the other "
            "results, so their rates may not compare. Run all recordings with the same options.",
            "study",
        )


def _with_results(options: BatchOptions) -> list[Ledger]:
    return [ledger for ledger in ledgers_in(options.folder) if ledger.output(".npz").is_file()]


def _each(
    task: Task, jobs: Sequence[BatchJob], options: BatchOptions, client: Any
) -> Iterator[JobOutcome]:
    if client is None:
        yield from (attempt(task, job, options) for job in jobs)
        return
    from distributed import as_completed

    futures = {client.submit(_on_worker, task, job, options, pure=False): job for job in jobs}
    for future in as_completed(futures):
        try:
            yield future.result()
        except Exception as error:  # as when a recording kills every worker that tries it
            yield JobOutcome(futures[future], error=explain(error))
        future.release()  # or a worker's death would have it done again


def _on_worker(task: Task, job: BatchJob, options: BatchOptions) -> JobOutcome:
    if not (options.folder / STAGING_FOLDER).is_dir():
        message = f"A worker cannot see {options.folder}. Use a folder that the cluster shares."
        return JobOutcome(job, error=message)
    return attempt(task, job, options)
