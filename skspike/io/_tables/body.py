"""Check the rows below a table's header, and leave out those that are not data."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike._core.doubts import TRUST_LEVELS
from skspike.io._common.guard import FileContentError, doubt
from skspike.io._tables.csv import clean_name
from skspike.io._tables.numbers import not_a_number, to_numbers
from skspike.io._tables.sheet import Cells, Sheet

Mask = NDArray[np.bool_]
Counts = NDArray[np.int_]

_FEWEST_REPEATS = 4
SUMMARY = re.compile(
    r"(grand |column |overall )?(totals?|sum|σ|summe|somme|gesamt|count|mean|average|avg|moyenne"
    r"|mittelwert|median|sd|sem|st\.?d\.? ?(d?ev\.?)?|min(imum)?|max(imum)?)"
    r"( of .*| ?\(n ?=.*\)| ?± ?\w+)?:?",
    re.IGNORECASE,
)


def read_body(
    path: Path, sheet: Sheet, first_row: int, width: int, text_columns: list[int], decimal: str
) -> tuple[FloatArray, dict[int, list[str]], list[str], list[int]]:
    """Return the `numbers`, `texts`, `first_cells` and `lines` of a `Table`."""
    frame = sheet.body(first_row, {0, *text_columns}, decimal)
    numbers = np.empty((len(frame), max(width, frame.shape[1])), order="F")
    parsed = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu"]
    for column in parsed:
        numbers[:, column] = frame[column].to_numpy()

    # What pandas left as text holds names, missing values, odd spellings or faults.
    columns = sorted({0, *text_columns, *set(range(numbers.shape[1])).difference(parsed)})
    cells = frame.reindex(columns=columns).to_numpy(dtype=object, na_value="")
    numbers[:, columns], words = to_numbers(cells, decimal)
    numbers[:, text_columns] = np.nan
    spelled = np.strings.strip(cells.astype(np.dtypes.StringDType()))
    is_filled = ~np.isnan(numbers)
    is_filled[:, columns] = spelled != ""

    lines = first_row + 1 + np.arange(len(frame))
    lengths, widths = sheet.lengths[first_row:], used_widths(is_filled)
    is_named = ~empty_rows(numbers) if 0 in text_columns else np.False_
    is_comment = words[:, 0] & ~is_named & np.strings.startswith(spelled[:, 0], "#")
    is_note = words[:, 0] & (widths == 1) & (width > 1) & ~is_comment
    is_data = (widths > 0) & ~is_comment & ~is_note
    if totals := _summary_rows(cells, words, is_data):
        doubt(path, f"the total or summary on line {lines[totals[-1]]} is left out.", "left_out")
        is_data[totals] = False
    # MetaFluor logs an event as a time and its text.
    is_event = is_data & (widths == 2) & (width > 2) & ~words[:, 0] & (0 not in text_columns)
    is_event &= words[:, columns.index(1)] if 1 in set(columns) - set(text_columns) else False
    if is_event.any():
        doubt(path, f"the remark on line {lines[is_event][0]} is left out.", "left_out")
    is_below = lines > lines[is_data].max(initial=0)
    if (notes := lines[is_note & is_below]).size:
        doubt(path, f"the note on line {notes[0]}, below the numbers, is left out.", "left_out")
    rows = ~(is_comment | is_event | is_below | _spacing(lengths, is_data, width))

    _check_lengths(path, sheet, width, lines[rows], lengths[rows], widths[rows])
    words &= rows[:, None]
    # A column of remarks may start below the rows that the layout was told from.
    is_text = words.any(axis=0) & np.isnan(numbers[:, columns][rows]).all(axis=0)
    for i in np.flatnonzero(words.any(axis=0) & ~is_text):  # labels such as 1, 2 and "Background"
        counts = np.unique(spelled[rows, i], return_counts=True)[1]
        is_text[i] = counts.min() >= max(_FEWEST_REPEATS, counts.max() / 2)
    numbers[:, np.array(columns)[is_text]] = np.nan
    text_columns = sorted({*text_columns, *np.array(columns)[is_text].tolist()})
    faults = words & ~np.isin(columns, text_columns)
    if faults.any():
        row, place = np.argwhere(faults)[0]
        raise not_a_number(path, lines[row], columns[place], cells[row, place])
    numbers = numbers[:, :width] if rows.all() else numbers[rows, :width]
    texts = {i: list(map(clean_name, spelled[rows, columns.index(i)])) for i in text_columns}
    return numbers, texts, spelled[rows, 0].tolist(), lines[rows].tolist()


def _summary_rows(cells: Cells, words: Mask, is_data: Mask) -> list[int]:
    """Return the last rows, from the end up, that have a label such as "Total" and no other has."""
    found: list[int] = []
    for row in np.flatnonzero(is_data)[:0:-1]:
        labels = [i for i in np.flatnonzero(words[row]) if SUMMARY.fullmatch(cells[row, i].strip())]
        if not labels or np.sum(cells[:, labels[0]] == cells[row, labels[0]]) > 1:
            break
        if set(cells[row]) & set(TRUST_LEVELS):  # the one spike of a neuron called "Mean"
            break
        found.append(int(row))
    return found


def used_widths(is_filled: Mask) -> Counts:
    """Return how many cells each row has up to its last filled one."""
    widths = np.full(len(is_filled), is_filled.shape[1])
    short = is_filled[is_short := ~is_filled[:, -1]]  # few are, and searching rows is slow
    widths[is_short] = np.where(
        short.any(axis=1), short.shape[1] - short[:, ::-1].argmax(axis=1), 0
    )
    return widths


def empty_rows(numbers: FloatArray) -> Mask:
    """Mark the rows that have no number."""
    return np.asarray(np.isnan(numbers).all(axis=1))


def _spacing(lengths: Counts, is_data: Mask, width: int) -> Mask:
    """Mark the blank lines, but not those that are a single column's missing values."""
    data = np.flatnonzero(is_data)
    is_blank = lengths == 0
    if width == 1 and (np.diff(data) != 2).any():  # unless every other line is blank
        is_blank[data[0] :] = False
    return is_blank


def _check_lengths(
    path: Path, sheet: Sheet, width: int, lines: Counts, lengths: Counts, widths: Counts
) -> None:
    """Raise unless all rows fit. Text may leave out columns that have ended, if none resumes."""
    room = np.minimum.accumulate(np.where(widths > 0, lengths, width).clip(max=width))
    if (overflows := widths > room).any():
        row = overflows.argmax()
        if widths[row] <= width:  # then the fault is in the row that made the room too small
            row = (room == room[row]).argmax()
        raise FileContentError(
            f"{path}, line {lines[row]}: {lengths[row]} cells in a table of {width} columns. "
            "Correct the line, leaving an empty cell for each missing value."
        )
    if sheet.ends_mid_line and room.size and room[-1] < room[:-1].min(initial=width):
        raise FileContentError(
            f"{path} is truncated: it stops in the middle of line {lines[-1]}. Copy or export "
            "it again."
        )
