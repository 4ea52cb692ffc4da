"""Bring one recording's result up to date. This runs wherever its files can be read."""

import os
import pickle
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from skspike import io
from skspike._core.doubts import TraceWarning, warn
from skspike._version import __version__
from skspike.io._common.guard import listed
from skspike.result import SpikeResult
from skspike.workflow._batch.exports import ACTIVITY, ENDINGS, REPORT, Exports, keep_events
from skspike.workflow._batch.folder import BatchOptions
from skspike.workflow._batch.ledger import Ledger, staged_file
from skspike.workflow._batch.names import content_of, place_of
from skspike.workflow._batch.plan import BatchJob
from skspike.workflow._errors import DEBUG_VARIABLE, explain
from skspike.workflow._origin import fingerprint
from skspike.workflow._steps import Analysis
from skspike.workflow._study.looking import count_unnamed, look
from skspike.workflow._study.surveying import survey


@dataclass(frozen=True)
class JobOutcome:
    """What became of a job in one pass."""

    job: BatchJob
    goes_on: bool = False  # to the next pass
    analysed: bool = False  # in this run
    summary: str = ""
    warnings: tuple[str, ...] = ()
    error: str = ""


class JobFiles:
    """One job in its folder. Each public method is a pass of the study."""

    def __init__(self, job: BatchJob, options: BatchOptions) -> None:
        self.job, self.options = job, options
        self._ledger = Ledger(options.folder, job.name)
        self._path = self._ledger.output(".npz")
        self._place = place_of(job.input, options.folder)
        if job.progress is None:
            self._analysis = Analysis(job.input, job.recipe, job.rois, options.n_jobs)
        else:
            self._analysis = replace(pickle.loads(job.progress.read_bytes()), recipe=job.recipe)
        self._made_from = {
            "version": __version__,
            "recipe": job.own_recipe.to_dict(),
            "inputs": fingerprint(self._analysis.source.paths),
            "content": self._analysis.source.origin.get("checksum"),
            "cells_from": job.field and [job.field, job.calibration],
            "sizes_from": "" if options.separately else job.calibration or "a new calibration",
        }
        asked = (*options.endings, *ACTIVITY, *([REPORT] if job.events else []))
        self._exports = Exports(self._ledger, options, asked)

    def begin(self) -> JobOutcome:
        """Finish a recording that needs nothing of the others, or else find its field's cells."""
        job = self.job
        if self._is_current() or (self.options.separately and job.field is None):
            return self.finish()
        noted = self._ledger.made_from(self._path) or {}
        # Whether a result may be replaced must not decide which recordings a calibration rests on.
        if any(noted.get(key) != self._made_from[key] for key in ("version", "recipe", "inputs")):
            self._check_can_start()
        if self._analysis.source.traces:
            job = self._with_progress(self._analysis)
        job = replace(job, look=None if job.field is None else look(self._analysis))
        if job.field is not None and not job.look:
            job = replace(job, n_unnamed=count_unnamed(self._analysis))
        return JobOutcome(job, goes_on=True, summary="its cells are found" if job.look else "")

    def survey(self) -> JobOutcome:
        """Calibrate the recording alone, and keep that work for `finish`."""
        analysis = self._analysis.without_movie()
        sizes = survey(analysis)
        job = replace(self._with_progress(analysis), survey=sizes)
        return JobOutcome(job, goes_on=True, summary="its spikes are measured")

    def finish(self) -> JobOutcome:
        """Save the result unless that is done, and bring what is made from it up to date."""
        is_current = self._is_current()
        with TraceWarning.collect() as caught:
            warnings = () if is_current else self._analyse().recording_warnings
            self._describe()
            self._exports.update()
            if not is_current:
                self._warn_of_leftovers()
        # The neurons' own warnings go to the table, and fifty recordings' would flood the screen.
        texts = map(str, (*warnings, *(warning for warning in caught if not warning.neurons)))
        return JobOutcome(
            self.job,
            analysed=not is_current,
            summary=self._exports.digest().summary + (" (up to date)" if is_current else ""),
            warnings=tuple(dict.fromkeys(texts)),
        )

    def _with_progress(self, analysis: Analysis) -> BatchJob:
        path = staged_file(self.options.folder, ".pickle")  # only this run reads it
        path.write_bytes(pickle.dumps(analysis))
        return replace(self.job, progress=path)

    def _is_current(self) -> bool:
        if not self._ledger.is_current(self._path, self._made_from):
            return False
        try:
            return self._ledger.is_untouched(self._path) or bool(io.read_result(self._path).names)
        except ValueError:
            return False

    def _analyse(self) -> SpikeResult:
        earlier = self._check_can_start()
        result = _with_rejections(self._analysis.result(), earlier)
        self._exports.remove()
        self._describe()
        self._ledger.write(self._path, self._made_from, lambda path: io.write_result(path, result))
        return result

    def _describe(self) -> None:
        """Note what is known of the recording. A run without its row or events leaves those."""
        job = self.job
        if job.events or job.labels is not None:
            keep_events(self._ledger, job.events, self.options)
        labels = {} if job.labels is None else {"labels": job.labels}
        self._ledger.note({"input": self._place, **labels})

    def _is_damaged(self) -> bool:
        try:
            with zipfile.ZipFile(self._path) as archive:
                return archive.testzip() is not None
        except (zipfile.BadZipFile, zlib.error, EOFError):
            return True

    def _check_can_start(self) -> SpikeResult | None:
        """Raise if a new result would cost the user any work, and else return the earlier one."""
        io.check_output(self._path, overwrite=True, inputs=self._analysis.source.paths)
        was_written = self._path.name in self._ledger.notes and self._path.is_file()
        earlier, is_damaged = None, was_written and self._is_damaged()
        if was_written and not is_damaged:
            try:
                earlier = self._earlier_result()
            except ValueError as error:
                if not self.options.overwrite:
                    raise FileExistsError(f"{error} Or replace it, with --overwrite.") from error
        elif self.options.overwrite:  # a folder may have been copied without its hidden notes
            with suppress(OSError, ValueError):
                earlier = io.read_result(self._path)
        if earlier and not (self.options.overwrite or self._ledger.is_untouched(self._path)):
            raise FileExistsError(
                f"{self._path} is out of date, but you have edited it. Move it away, or use "
                "--overwrite, which keeps the rejections of the cells that stay the same."
            )
        self.options.check_output(self._ledger, self._path, is_lost=is_damaged)
        self._exports.check_replaceable()
        if self.job.events:
            io.read_events(self.job.events)  # before the slow steps
        return earlier

    def _earlier_result(self) -> SpikeResult:
        is_in_place = self._ledger.notes.get("input") == self._place
        if not is_in_place and self._made_from["content"] != content_of(self._ledger):
            raise ValueError(f"{self._path} is another input's result. Give this one another name.")
        return io.read_result(self._path)  # which refuses a newer format

    def _warn_of_leftovers(self) -> None:
        paths = (self._ledger.output(ending) for ending in ENDINGS)
        known = self.options.inputs.union(self._ledger.notes)
        others = [p.name for p in paths if p.exists() and p.name not in known]
        if others:
            warn(f"No batch wrote {listed(others)}, which is not of this new result.", "file")


Task = Callable[[JobFiles], JobOutcome]


def attempt(task: Task, job: BatchJob, options: BatchOptions) -> JobOutcome:
    """Take a recording through one pass. A failure is returned, so that the batch goes on."""
    try:
        with TraceWarning.collect():  # its result keeps them
            return task(JobFiles(job, options))
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        return JobOutcome(job, error=explain(error))


def _with_rejections(result: SpikeResult, earlier: SpikeResult | None) -> SpikeResult:
    """Reject again each cell of the same input that the user had, by its pixels or else name."""
    if earlier is None:
        return result

    def cells(of: SpikeResult) -> list[tuple[Any, ...]]:
        content = of.settings.get("input", {}).get("checksum")
        places = zip(of.planes.tolist(), of.roi_pixels, of.names, strict=True)
        return [(content, plane, pixels.tobytes() or name) for plane, pixels, name in places]

    rejected = dict(compress(zip(cells(earlier), earlier.names, strict=True), ~earlier.accepted))
    if gone := sorted(rejected[cell] for cell in rejected.keys() - cells(result)):
        warn(f"The cells have changed, so the rejection of {listed(gone)} is gone.", "left_out")
    kept = np.array([cell not in rejected for cell in cells(result)], dtype=bool)
    return replace(result, accepted=result.accepted & kept)


def note_outcome(outcome: JobOutcome, folder: Path) -> None:
    """Remember a failure for the tables of later runs, unless the input was mistyped."""
    job = outcome.job
    ledger, place = Ledger(folder, job.name), place_of(job.input, folder)
    if not ledger.notes and job.input.exists():
        ledger.note({"input": place, "labels": job.labels or {}})
    if ledger.notes.get("input") == place and job.input.exists():
        ledger.note({"error": outcome.error})
