"""Tell a table's header from the titles above it and the numbers below it."""

import re
from collections.abc import Sequence
from itertools import accumulate, chain, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike._core.time_names import is_time_name, seconds_per_unit, unit_length
from skspike.io._common.guard import FileContentError, doubt
from skspike.io._common.trace_notes import NOTES
from skspike.io._tables.csv import clean_name
from skspike.io._tables.numbers import not_a_number

SURVEYED_ROWS = 15
_STATUSES = frozenset({"accepted", "rejected", "undecided"})
_UNIT = re.compile(
    r"[(\[].*[)\]]|frames?|hz|fps|a\.?u\.?|%|[dδ]f/?f0?|([µμu]m|pixels?)(²|\^?2)?|gr[ae]y|counts?|-|",
    re.IGNORECASE,
)
# What ZEN and LAS X put around a name, as in "Time::Relative Time!!R" and "ROI.01 []".
_DECORATION = re.compile(r"^[^:]+::(?=.+!!\w$)|!!\w$| ?\[\]$")


class Row(NamedTuple):
    """One of a table's first rows. The first three sequences are as wide as the table."""

    cells: list[str]
    numbers: FloatArray  # NaN where there is none
    words: NDArray[np.bool_]  # the cells that are neither a number nor a missing one
    line: int
    length: int  # how many cells it has
    width: int  # how many up to the last filled one


def is_data(row: Row, numeric: list[int], following: Sequence[Row]) -> bool:
    """Whether a row holds numbers in the table's `numeric` columns, and is no title."""
    if row.words[numeric].any() or row.cells[0].startswith("# "):
        return False
    # A label and a missing number, as in "soma,NaN", are a row of data too.
    is_spelled_out = [any(map(str.isalpha, row.cells[i])) for i in numeric if i < row.length]
    is_missing = 0 < len(is_spelled_out) < row.length and all(is_spelled_out)
    if np.isnan(row.numbers[numeric]).all() and not is_missing:
        return False
    # A year or a setting above the header is narrower than the table, and words come after it.
    return not any(
        later.width > row.width and all(later.words[i] for i in numeric if i < later.length)
        for later in following[:SURVEYED_ROWS]
    )


def find_headings(above: Sequence[Row], width: int, last_numeric: int) -> list[Row]:
    """Return the rows that span the table just above its numbers. Narrower ones are titles."""
    headings: list[Row] = []
    for row in reversed(above):
        spans = row.width >= min(width, last_numeric + 1) - (width > 2)
        is_comment = row.cells[0].startswith("#") and (headings or row.width > width)
        if row is above[-1] and len(above) > 1 and holds_units(row.cells):
            spans = above[-2].width >= row.width  # though most columns have no unit
        if not spans or is_comment:
            if headings or is_comment:
                break
        else:
            headings.insert(0, row)
    if not headings and above and above[-1].length >= width and above[-1].width > 1:
        return [above[-1]]  # only its last columns have no name
    return headings


def holds_units(cells: Sequence[str]) -> bool:
    """Whether a row has nothing but units."""
    return all(_UNIT.fullmatch(cell) or unit_length(cell) for cell in cells)


def is_numeric_header(path: Path, body: Sequence[Row]) -> bool:
    """Whether a first row of whole numbers labels the columns, as pandas and spikefinder do."""
    first = body[0].cells[: body[0].width]
    has_corner = not first[0]
    counting = body[0].numbers[has_corner : len(first)].tolist()
    if len(body) > 1 and len(counting) > 2 and counting == list(range(len(counting))):
        return True  # even if spelled 0.0, 1.0, 2.0
    labels = [int(cell) for cell in first if cell.isdecimal()]
    if len(body) < 2 or not labels or len(set(labels)) != len(first) - has_corner:
        return False
    below = [
        row.cells[column]
        for row in body[1:SURVEYED_ROWS]
        for column in np.flatnonzero(~np.isnan(row.numbers))
        if column >= has_corner
    ]
    counts_up = labels[0] in (0, 1) and labels == list(range(labels[0], labels[0] + len(labels)))
    unlike_data = 5 * sum(map(str.isdecimal, below)) < len(below)
    are_identifiers = unlike_data and labels[0] != 0  # a first 0 may be the start of a clock
    if (counts_up or are_identifiers) and (has_corner or len(labels) > 2):
        return True
    steps = np.diff([row.numbers[0] for row in body[:4]])
    if len(labels) > 1 and steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min():
        return False  # the first row starts a clock
    if not unlike_data or (len(labels) == 1 and labels != [0]):
        return False
    doubt(
        path,
        f"line {body[0].line} is read as the header. If it is data, give "
        "header=False (--no-header).",
    )
    return True


def read_headings(
    path: Path, headings: Sequence[Row], body: Sequence[Row], first_numeric: int
) -> tuple[list[str] | None, list[str] | None]:
    """Return the columns' names, with any units from a row of their own, and their statuses."""
    if not headings:
        return None, None
    if NOTES in (last := headings[-1]).cells:  # skspike's own, whose names may be anything
        return list(map(clean_name, last.cells[: last.width])), None
    for row in headings:
        _refuse_faulty_data(path, row, is_only=len(headings) == 1 or row is not headings[-1])
    rows = [
        [_DECORATION.sub("", clean_name(cell)) for cell in row.cells[: row.width]]
        for row in headings
    ]
    statuses = units = None
    clocks: dict[int, str] = {}
    if len(rows) > 1 and _STATUSES & {cell.lower() for cell in rows[-1]}:
        statuses = [cell.lower() for cell in rows.pop()]
        clocks = {i: cell.split("/")[0] for i, cell in enumerate(statuses) if "time" in cell}
    elif len(rows) > 1 and holds_units(rows[-1]):
        units = rows.pop()
    names = next((row for row in reversed(rows) if len(set(row)) == len(row)), _joined(rows))
    if names[0].startswith("#") and (len(names) > 1 or names[0] != "#"):  # from numpy.savetxt
        names[0] = names[0].lstrip("# ")
        if not names[0] and len(names) > body[0].length:
            del names[0]
    names += [""] * (len(statuses or ()) - len(names))
    names = [clocks.get(column, name) for column, name in enumerate(names)]
    for column, unit in enumerate(units[: len(names)] if units else ()):
        unit = unit.strip("()[]")
        is_clock = is_time_name(names[column]) and seconds_per_unit(names[column]) is None
        if (column == 0 and unit_length(unit)) or (is_clock and unit not in ("", "-")):
            names[column] = f"{names[column] or 'time'} ({unit})"
    if headings[-1].length == body[0].length - 1 == body[0].width - 1:
        # R leaves out the name of its column of row names.
        if first_numeric == 0 and not all(row.cells[0].isdecimal() for row in body):
            raise FileContentError(
                f"{path}: the header has {len(names)} names, but line {body[0].line} has "
                f"{body[0].length} cells. Give every column a name."
            )
        names.insert(0, "")
    return names, statuses


def _joined(rows: list[list[str]]) -> list[str]:
    """Complete the last row's repeated names from the row above, whose cells may be merged."""
    groups = accumulate(rows[-2] if len(rows) > 1 else (), lambda left, cell: cell or left)
    return [
        f"{group} {name}".strip() if not name or rows[-1].count(name) > 1 else name
        for name, group in zip(rows[-1], chain(groups, repeat("")), strict=False)
    ]


def _refuse_faulty_data(path: Path, row: Row, is_only: bool) -> None:
    """Raise if what looks like a header is the first row of numbers, with a typo in it."""
    numbers, words = np.flatnonzero(~np.isnan(row.numbers)), np.flatnonzero(row.words).tolist()
    is_fractional = not all(row.cells[column].isdecimal() for column in numbers)
    # A name, then the frames' times, heads a table with a row for each neuron.
    labels_axis = words == [0] and len(numbers) > 5 and (np.diff(row.numbers[numbers]) >= 0).all()
    is_only |= any(row.cells[column].lower() == "ratio" for column in words)  # after 340 and 380
    if words and numbers.size and (not is_only or (is_fractional and not labels_axis)):
        raise not_a_number(path, row.line, words[0], row.cells[words[0]])
