"""Reshape a table that has a row for each ROI and frame."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from skspike._core.arrays import FloatArray, IntArray
from skspike.io._common.guard import FileContentError
from skspike.io._common.labels import one_spelling
from skspike.io._tables.columns import NEURON_COLUMN, column_names, find_clock_columns, rises_evenly
from skspike.io._tables.table import Table
from skspike.io._tables.times import clock_times

_TRACK = re.compile(r"TrackObjects_Label(_\d+)?|track[ _.]?(id)?", re.IGNORECASE)
_ROI_COLUMN = re.compile(
    rf"{NEURON_COLUMN.pattern}|(object|region)[ _.]?(id|name|number|no|index)?|label", re.IGNORECASE
)
_BRIGHTNESS = re.compile(r"(mean|intensity|ratio)\D*$|\d/\d", re.IGNORECASE)
_FIELD = re.compile(
    r"(Metadata_)?(well|site|field|fov|series|plane|dish|mouse|animal)|ND\.[MZ]",
    re.IGNORECASE,
)
_CHANNEL = re.compile(r"(Metadata_)?(channel|wavelength|excitation)([ _(\[]+nm\W?)?", re.IGNORECASE)
CHANNEL_MARK = "\t"  # between a row's channel and its ROI. No cleaned name has one.
_IMAGEJ_LABEL = re.compile(r"[^:]+\.\w+:([^:]+)(:.+)?")  # the file, the ROI and the slice
_FEWEST_FRAMES = 4


def find_rois(path: Path, table: Table) -> tuple[list[str], list[int]] | None:
    """Return the ROI of each row and the columns that tell it, or None if rows are frames."""
    names = column_names(table)
    found = [i for i, name in enumerate(names) if _TRACK.fullmatch(name)]
    found = found or [i for i, name in enumerate(names) if _ROI_COLUMN.fullmatch(name)]
    labels = {column: _labels(table, column) for column in found}
    repeating = [i for i, cells in labels.items() if _tells_rois(path, table, i, Counter(cells))]
    if not repeating:
        return _imagej_rois(path, table, names)
    fields = [i for i, name in enumerate(names) if _FIELD.fullmatch(name)]
    parts = [cells for cells in (_labels(table, i) for i in fields) if len(set(cells)) > 1]
    parts.append(max((labels[i] for i in repeating), key=lambda cells: len(set(cells))))
    rois = [" ".join(cells) if cells[-1] else "" for cells in zip(*parts, strict=True)]
    rois = one_spelling(rois)
    channels = [i for i, name in enumerate(names) if _CHANNEL.fullmatch(name)]
    if channels and len(set(lights := _labels(table, channels[0]))) > 1:
        pairs = zip(one_spelling(lights), rois, strict=True)
        rois = [roi and f"{light}{CHANNEL_MARK}{roi}" for light, roi in pairs]
    return rois, [*found, *fields, *channels]


def _tells_rois(path: Path, table: Table, column: int, counts: Counter[str]) -> bool:
    """Whether a column's labels do, and it is no trace, title or phase of the experiment."""
    if len(counts) > len(table.lines) / _FEWEST_FRAMES:
        return False
    names = column_names(table)
    is_vague = names[column].lower() in ("name", "id", "label")
    if len(counts) == 1:
        return not is_vague and any(map(_BRIGHTNESS.search, names))
    clock = _find_clock(path, table, [column])
    stamps = [clock[role] for role in ("time", "frame") if role in clock]
    distinct = [i for i in stamps if len(set(_labels(table, i))) == len(table.lines)]
    # The rounded values of one trace called "cell" repeat too, but its extremes do not.
    has_extremes = column not in table.texts and min(counts.values()) < _FEWEST_FRAMES
    is_trace = has_extremes and any(rises_evenly(table.numbers[:, i]) for i in distinct)
    return len(names) > 1 and not is_trace and not (is_vague and distinct)


def _imagej_rois(path: Path, table: Table, names: list[str]) -> tuple[list[str], list[int]] | None:
    """Give Multi Measure's rows to the ROIs, which take turns within each slice."""
    import pandas as pd

    if "Mean" not in names:
        return None
    if (
        "Slice" in names
        and (slices := pd.Series(table.numbers[:, names.index("Slice")])).duplicated().any()
    ):
        return [str(turn + 1) for turn in slices.groupby(slices, dropna=False).cumcount()], []
    areas = table.numbers[:, names.index("Area")] if "Area" in names else np.empty(0)
    if 1 < len(set(areas)) <= len(areas) / _FEWEST_FRAMES and np.mean(np.diff(areas) != 0) > 0.4:
        raise FileContentError(
            f"{path}: its rows are of several ROIs, and do not say which. In ImageJ's Multi "
            "Measure, tick 'One row per slice'."
        )
    return None


def _find_clock(path: Path, table: Table, labels: list[int]) -> dict[str, int]:
    names = column_names(table)
    # CellProfiler writes a Metadata_Frame of 0 throughout, if each file has one image.
    varies = np.any(table.numbers != table.numbers[0], axis=0)
    varies[list(table.texts)] = [len(set(cells)) > 1 for cells in table.texts.values()]
    others = [i for i, name in enumerate(names) if name and varies[i] and i not in labels]
    return find_clock_columns(path, table, names, others, by_name=True)


def _labels(table: Table, column: int) -> list[str]:
    if column not in table.texts:
        return ["" if np.isnan(n) else f"{n:.15g}" for n in table.numbers[:, column].tolist()]
    return [m[1] if (m := _IMAGEJ_LABEL.fullmatch(cell)) else cell for cell in table.texts[column]]


def place_rows(
    path: Path, table: Table, rois: list[str], labels: list[int]
) -> tuple[dict[str, int], IntArray, IntArray, list[str]]:
    """Return the clock's columns, each row's frame and ROI (-1 for none), and the ROIs' names."""
    import pandas as pd

    names = column_names(table)
    clock = _find_clock(path, table, labels)
    places, distinct = pd.factorize(pd.Series(rois).replace("", None))
    rows = pd.DataFrame({"roi": places})[places >= 0]
    # The frame's number comes first, as each ROI may have a time of its own.
    keys: list[str] = [
        role for role in ("trial", "frame" if "frame" in clock else "time") if role in clock
    ]
    for role in keys:
        rows[role] = _values(path, table, clock[role], rows["roi"], is_time=role == "time")
    if set(keys) <= {"trial"} or _are_scanned_in_turn(rows):
        keys = [key for key in keys if key == "trial"]
        rows["order"] = rows.groupby(["roi", *keys]).cumcount()
        keys.append("order")
    if (faulty := rows.duplicated() | rows.isna().any(axis=1)).any():
        row = faulty.idxmax()
        raise FileContentError(
            f"{path}, line {table.lines[row]}: the frame of ROI {rois[row]!r} is missing or "
            "repeated. Keep one recording, with one row for each ROI and frame."
        )
    frames = np.full(len(rois), -1)
    frames[rows.index] = rows.groupby(keys).ngroup()
    n_missing = (frames.max() + 1) * len(distinct) - len(rows)
    is_tracked = any(_TRACK.fullmatch(names[column]) for column in labels)
    if "ObjectNumber" in names and not is_tracked:
        _check_objects_stay(path, table, places, n_missing)
    if n_missing >= len(rows) * (20 if "frame" in clock else 1) or (
        keys == ["order"] and n_missing
    ):
        raise FileContentError(
            f"{path} has rows for each of its neurons, but not for the same frames, so it may "
            "hold spikes. Traces in long format need a column 'frame' or 'time_s' that all share."
        )
    return clock, frames, places, list(distinct)


def _are_scanned_in_turn(rows: Any) -> bool:
    """Whether each ROI has times of its own, yet all are imaged before any is again."""
    if "time" not in rows or rows["time"].duplicated().any():
        return False
    turns = rows["time"].groupby(rows.groupby("roi").cumcount())
    return bool((turns.min().to_numpy()[1:] > turns.max().to_numpy()[:-1]).all())


def _values(path: Path, table: Table, column: int, rois: Any, *, is_time: bool) -> Any:
    rows = rois.index
    if column not in table.texts:
        return table.numbers[rows, column]
    cells = np.array(table.texts[column])[rows]
    return (
        clock_times(path, cells, np.array(table.lines)[rows], rois.to_numpy()) if is_time else cells
    )


def _check_objects_stay(path: Path, table: Table, places: IntArray, n_missing: int) -> None:
    """Raise if CellProfiler's objects, which it numbers anew in each image, swap numbers."""
    from scipy.spatial import KDTree

    names = column_names(table)
    axes = [names.index(n) for n in ("Location_Center_X", "Location_Center_Y") if n in names]
    centres = table.numbers[:, axes]
    have_swapped = False
    if axes and np.isfinite(centres).all():
        firsts = centres[np.unique(places, return_index=True)[1]]
        have_swapped = (KDTree(firsts).query(centres)[1] != places).any()
    if n_missing or have_swapped:
        raise FileContentError(
            f"{path}: an ObjectNumber is not the same cell in every image. In CellProfiler, add "
            "TrackObjects, or measure one set of objects in all images."
        )


def spread(values: FloatArray, frames: IntArray, places: IntArray) -> FloatArray:
    """Lay one column out as (n_frames, n_rois), with NaN where an ROI has no row."""
    wide = np.full((frames.max() + 1, places.max() + 1), np.nan)
    wide[frames[places >= 0], places[places >= 0]] = values[places >= 0]
    return wide
