"""What saved traces say of themselves beside their names and times, alike in every format.

The notes are JSON objects: one on the recording, and one for each neuron. Those go by name, so
that they stay right when a user deletes or moves columns.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from skspike._core.doubts import Doubt, Trust
from skspike._core.traces import Traces
from skspike.io._common.guard import FileContentError, doubt
from skspike.io._tables.csv import clean_name
from skspike.preprocessing._artefacts.witness import testimony

NOTES = "skspike_notes"


def notes_of(traces: Traces, *, always: bool = False) -> tuple[str, ...]:
    """Return the notes to save, of which plain traces get none unless `always`."""
    recording: dict[str, Any] = {
        "units": traces.units if traces.units != "auto" else None,
        "joins": [int(frame) for frame in traces.joins],
        "bad_frames": [int(frame) for frame in traces.bad_frames],
        "float32": traces.values.dtype == np.float32,  # its shortest digits are exact only as that
    }
    neurons = []
    for column, (name, doubts) in enumerate(zip(traces.names, traces.doubts, strict=True)):
        note: dict[str, Any] = {}
        if doubts:
            note["doubts"] = list(map(asdict, doubts))
        if traces.delays is not None:
            note["delay_s"] = float(traces.delays[column])
        if traces.scale_spread is not None and traces.scale_spread[column]:
            note["scale_spread"] = float(traces.scale_spread[column])
        if traces.accepted is not None and not traces.accepted[column]:
            note["rejected"] = True
        if traces.scores is not None and np.isfinite(traces.scores[column]):
            note["score"] = float(traces.scores[column])
        neurons.append({"neuron": name, **note})
    # The rings are not saved, so what they showed is, in notes short enough for a spreadsheet.
    seen = testimony(traces)
    recording["has_background"] = seen is not None
    recording = {key: value for key, value in recording.items() if value}
    if not (always or recording or any(len(note) > 1 for note in neurons)):
        return ()
    recording["n_frames"] = len(traces.values)
    if traces.frame_rate is not None:
        recording["frame_rate"] = float(traces.frame_rate)
    # A table's reader makes one space of several.
    notes = (recording, *neurons, *({"background": change} for change in seen or ()))
    return tuple(json.dumps(note).replace("  ", r" \u0020") for note in notes)


def noted_names(cells: Sequence[str]) -> set[str]:
    """Return the names of the neurons that were saved."""
    try:
        return {clean_name(note["neuron"]) for note in _parse(cells) if "neuron" in note}
    except (ValueError, TypeError, AttributeError):
        return set()  # `with_notes` names the fault


def _parse(cells: Sequence[str]) -> Any:
    return json.loads(f"[{','.join(filter(None, cells))}]")


def with_notes(path: Path, traces: Traces, cells: Sequence[str]) -> Traces:
    """Return traces with what their notes say. A cell has any number, with commas between."""
    if not any(cells):
        return traces
    try:
        notes = _parse(cells)
        recording = {k: v for note in notes if "neuron" not in note for k, v in note.items()}
        recording["background"] = [note["background"] for note in notes if "background" in note]
        by_name = {clean_name(note["neuron"]): note for note in notes if "neuron" in note}
        neurons = [by_name.get(clean_name(name), {}) for name in traces.names]
        return _with_neurons(_with_recording(path, traces, recording), neurons)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise FileContentError(
            f"{path}: {NOTES} was changed, and cannot be read ({error}). Save the traces again, or "
            "delete it and give units= (--units)."
        ) from error


def _with_recording(path: Path, traces: Traces, note: dict[str, Any]) -> Traces:
    n_frames = len(traces.values)
    frames: dict[str, Any] = {
        key: tuple(int(frame) for frame in note.get(key, ()) if 0 <= frame < n_frames)
        for key in ("joins", "bad_frames")
    }
    if note.get("has_background"):
        frames["testimony"] = tuple(
            (str(kind), float(first), float(last), bool(alike))
            for kind, first, last, alike in note["background"]
        )
    if note.get("n_frames") != n_frames:
        if note.get("joins") or "n_frames" not in note:
            doubt(path, f"frames were added or deleted, so some of {NOTES} is lost.", "left_out")
        frames = {}
    return replace(
        traces,
        values=traces.values.astype(np.float32) if note.get("float32") else traces.values,
        units=str(note.get("units", traces.units)),
        frame_rate=float(note["frame_rate"]) if "frame_rate" in note else traces.frame_rate,
        **frames,
    )


def _with_neurons(traces: Traces, notes: Sequence[dict[str, Any]]) -> Traces:
    doubts = tuple(tuple(map(_restore, note.get("doubts", ()))) for note in notes)
    numbers: dict[str, Any] = {
        field: np.array([float(note.get(key, 0)) for note in notes])
        for field, key in (("delays", "delay_s"), ("scale_spread", "scale_spread"))
        if any(key in note for note in notes)
    }
    if any("rejected" in note for note in notes):
        numbers["accepted"] = np.array([not note.get("rejected") for note in notes])
    if any("score" in note for note in notes):
        numbers["scores"] = np.array([float(note.get("score", np.nan)) for note in notes])
    traces = replace(traces, **numbers)
    return replace(traces, warnings=doubts) if any(doubts) else traces


def _restore(saved: dict[str, Any]) -> Doubt:
    if saved["trust"] not in get_args(Trust):
        raise ValueError(f"{saved['trust']!r} is no level of trust")
    return Doubt(saved["text"], saved["kind"], saved["trust"])
