"""Read a sheet as a header and columns of numbers or text."""

import re
from collections.abc import Sequence
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike.io._common.guard import FileContentError
from skspike.io._tables.body import read_body, used_widths
from skspike.io._tables.header import (
    SURVEYED_ROWS,
    Row,
    find_headings,
    is_data,
    is_numeric_header,
    read_headings,
)
from skspike.io._tables.numbers import CLOCK, find_decimal, not_a_number, with_either_mark
from skspike.io._tables.sheet import Cells, Sheet
from skspike.io._tables.typed_units import read_typed, strip_units

# The layout is told from the first rows: fewer of a wide table, since they are read slowly.
_SAMPLED_CELLS = 20_000
_SAMPLED_ROWS = (40, 400)


class Table(NamedTuple):
    """A rectangle of cells under an optional header."""

    header: list[str] | None
    numbers: NDArray[np.float64]  # (n_rows, n_columns), NaN in the columns of text
    texts: dict[int, list[str]]  # the cells of each column of text
    first_cells: list[str]  # the first column as it is spelled, because it may hold names
    lines: list[int]  # where each row is in the file
    statuses: list[str] | None  # whether Inscopix accepted or rejected each column


class NoNumbersError(FileContentError):
    """A table has a header at most."""

    def __init__(self, path: Path, rows: Sequence[Row] = ()) -> None:
        super().__init__(f"{path} has no rows of numbers.")
        self.rows = rows


def parse_table(
    path: Path,
    sheet: Sheet,
    *,
    header: bool | None = None,
    decimal: str | None = None,
    text_names: re.Pattern[str] | None = None,
    durations: bool = False,
) -> Table:
    """Read a sheet. Columns whose names match `text_names` stay text even if they hold numbers."""
    head, typed = strip_units(sheet.head(_sample_size(sheet.lengths)), durations=durations)
    filled = _filled_rows(head, sheet.lengths)
    labelled = _columns_named(filled, text_names) if text_names else set()
    numeric = sorted(_numeric_columns(filled) - labelled)
    start = next(
        (i for i, row in enumerate(filled) if is_data(row, numeric, filled[i + 1 :])), None
    )
    if start is None:
        for row in filled[1:]:
            for column, cell in enumerate(row.cells):
                if CLOCK.fullmatch(cell) and CLOCK.fullmatch(filled[-1].cells[column]):
                    raise not_a_number(path, row.line, column, cell)
        raise NoNumbersError(path, filled)
    above, body = filled[:start], filled[start:]
    width = mode(row.width for row in body)
    headings = find_headings(above, width, max(numeric))
    if not headings and (header or (header is None and is_numeric_header(path, body))):
        headings, body = body[:1], body[1:]
    if headings and header is False:
        raise FileContentError(f"{path}, line {headings[0].line}: this is a header, not numbers.")
    if not body:
        raise NoNumbersError(path, filled)
    names, statuses = read_headings(path, headings, body, min(numeric))
    named = {i for i, name in enumerate(names or ()) if text_names and text_names.fullmatch(name)}
    if labelled and not named and len(headings) > 1:  # a faulty row under the true header
        raise not_a_number(path, headings[-1].line, numeric[0], headings[-1].cells[numeric[0]])

    # Columns with no name and few values count, unless one line has a separator too many.
    widest = min(max(row.width for row in body), mode(row.length for row in body))
    width = max(width, widest, len(names or ()), body[0].width)
    text_columns = sorted(named | _text_columns(body, width))
    if decimal is None:
        cells = np.delete(head[[row.line - 1 for row in body]], text_columns, axis=1)
        decimal = find_decimal(path, cells, sheet.separator)
    # Empty cells under the header are frames too, so the rows start right after it.
    first_row = headings[-1].line if headings else body[0].line - 1
    numbers, texts, first_cells, lines = read_body(
        path, sheet, first_row, width, sorted({*text_columns, *typed}), decimal
    )
    for i in typed - named:
        name = names[i] if names and i < len(names) else ""
        name, numbers[:, i] = read_typed(path, name, i, texts.pop(i), lines, decimal)
        if names and name:
            names[i] = name
    return Table(names, numbers, texts, first_cells, lines, statuses)


def _sample_size(lengths: NDArray[np.int_]) -> int:
    """Return a number of rows of which the later half is below any titles."""
    usual = int(np.median(lengths)) if lengths.size else 0
    n_titles = next((row for row, length in enumerate(lengths) if length >= usual), 0)
    return 2 * n_titles + int(np.clip(_SAMPLED_CELLS // max(usual, 1), *_SAMPLED_ROWS))


def _filled_rows(head: Cells, lengths: NDArray[np.int_]) -> list[Row]:
    numbers, words = with_either_mark(head)
    cells = [[str(cell).strip() for cell in row] for row in head]
    widths = used_widths(np.array(cells, dtype=object) != "") if head.size else lengths[:0]
    return [
        Row(cells[i], numbers[i], words[i], line=i + 1, length=int(lengths[i]), width=int(width))
        for i, width in enumerate(widths)
        if width
    ]


def _columns_named(rows: Sequence[Row], pattern: re.Pattern[str]) -> set[int]:
    """Return the columns under such a name in the first row of several words that has one."""
    for row in rows[:SURVEYED_ROWS]:
        found = {i for i, cell in enumerate(row.cells) if pattern.fullmatch(cell)}
        if found and row.width > 1 and np.isnan(row.numbers).all():
            return found
    return set()


def _numeric_columns(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which the later rows mostly hold numbers."""
    later = rows[len(rows) // 2 :][:SURVEYED_ROWS]
    n_numbers = np.sum([~np.isnan(row.numbers) for row in later], axis=0)
    n_words = np.sum([row.words for row in later], axis=0)
    return set(np.flatnonzero(n_numbers > n_words).tolist())


def _text_columns(body: Sequence[Row], width: int) -> set[int]:
    """Return the columns with words and no numbers. One with both is a fault, found later."""
    has_words = np.any([row.words for row in body], axis=0)
    has_no_numbers = np.isnan([row.numbers for row in body]).all(axis=0)
    return set(np.flatnonzero((has_words & has_no_numbers)[:width]).tolist())
