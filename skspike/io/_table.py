"""Find the header and the numbers among the rows of a text file or a spreadsheet."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike.io._guard import FileContentError, check_size, doubt, refuse_options
from skspike.io._numbers import find_decimal, is_number, is_text, is_whole, parse_number
from skspike.io._text import Row, Sheet, open_text
from skspike.io._xlsx import open_xlsx

_SAMPLED_ROWS = 400
_SURVEYED_ROWS = 15
_STATUSES = frozenset({"accepted", "rejected", "undecided"})
_UNIT = re.compile(r"[(\[].*[)\]]|m?s|secs?|seconds?|min|a\.?u\.?|%|[dδ]f/?f0?|-|", re.IGNORECASE)
_ESCAPED = re.compile(r"'(?=\s*[-=+@'])")


class Table(NamedTuple):
    """A rectangle of cells under an optional header."""

    header: list[str] | None
    numbers: NDArray[np.float64]  # (n_rows, n_columns), NaN in the columns of text
    texts: dict[int, list[str]]  # the cells of each column of text
    first_cells: list[str]  # the first column as it is spelled, because it may hold names
    lines: list[int]  # where each row is in the file
    statuses: list[str] | None  # Inscopix's verdict on each column


class NoNumbersError(FileContentError):
    """A table has a header at most."""

    def __init__(self, path: Path, rows: Sequence[Row] = ()) -> None:
        super().__init__(f"{path} has no rows of numbers.")
        self.rows = rows


def open_sheet(
    path: Path, *, variable: str | None, decimal: str | None, encoding: str | None
) -> AbstractContextManager[Sheet]:
    """Open a workbook or a text file, going by its content: .xls files are often text."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= must be '.' or ',', not {decimal!r}.")
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise FileContentError(
            f"{path} is an Excel 97-2003 workbook, or has a password. Save it as .xlsx or .csv."
        )
    if start == b"PK\x03\x04":
        refuse_options(path, encoding=encoding)
        return open_xlsx(path, sheet=variable, decimal=decimal)
    refuse_options(path, variable=variable)
    return open_text(path, encoding=encoding, decimal=decimal)


def parse_table(
    path: Path,
    sheet: Sheet,
    *,
    header: bool | None = None,
    text_names: re.Pattern[str] | None = None,
) -> Table:
    """Read a sheet. Columns whose names match `text_names` stay text even if they hold numbers."""
    sample = list(islice(sheet.rows, _SAMPLED_ROWS))
    filled = [row for row in sample if _is_filled(row)]
    labelled = _columns_named(filled, text_names) if text_names else set()
    numeric = _numeric_columns(filled) - labelled
    start = next(
        (i for i, row in enumerate(filled) if _is_data(row, numeric, filled[i + 1 :])), None
    )
    if start is None:
        raise NoNumbersError(path, filled)
    above, body = filled[:start], filled[start:]
    width = Counter(_used_width(row) for row in body).most_common(1)[0][0]
    headings = _headings(above, width, max(numeric))
    if not headings and (header or (header is None and _is_numeric_header(path, body))):
        headings, body = body[:1], body[1:]
    if headings and header is False:
        raise FileContentError(f"{path}, line {headings[0].line}: this is a header, not numbers.")
    if not body:
        raise NoNumbersError(path, filled)
    names, statuses = _read_headings(path, headings, body, min(numeric))

    width = max(width, len(names or ()), _used_width(body[0]))
    # Columns with no name and few values count, unless one line has a separator too many.
    usual_length = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    widest = max(map(_used_width, body))
    width = max(width, widest if sheet.separator is None else min(widest, usual_length))
    text_columns = _text_columns(body, width)
    if text_names is not None and names is not None:
        text_columns |= {i for i, name in enumerate(names) if text_names.fullmatch(name)}
    cells = [[c for i, c in enumerate(row.cells) if i not in text_columns] for row in body]
    decimal = sheet.decimal or find_decimal(path, cells, sheet.separator)
    # Empty cells under the header are frames too, so the rows start right after it.
    first_line = headings[-1].line + 1 if headings else body[0].line
    rows = (row for row in chain(sample, sheet.rows) if row.line >= first_line)
    rows = _rectangular(path, _data_rows(path, rows, width, 0 in text_columns), width, sheet)
    return Table(names, *_convert(path, rows, text_columns, decimal), statuses)


def _is_filled(row: Row) -> bool:
    return any(cell.strip() for cell in row.cells)


def _used_width(row: Row) -> int:
    return next((i + 1 for i in reversed(range(len(row.cells))) if row.cells[i].strip()), 0)


def _columns_named(rows: Sequence[Row], pattern: re.Pattern[str]) -> set[int]:
    """Return the columns under such a name in the first row of several words that has one."""
    for row in rows[:_SURVEYED_ROWS]:
        if _used_width(row) > 1 and not any(map(is_number, row.cells)) and row.cells[0].strip():
            if found := {i for i, cell in enumerate(row.cells) if pattern.fullmatch(cell.strip())}:
                return found
    return set()


def _numeric_columns(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which the later rows mostly hold numbers."""
    later = rows[len(rows) // 2 :][:_SURVEYED_ROWS]
    votes: Counter[int] = Counter()
    for row in later:
        for column, cell in enumerate(row.cells):
            votes[column] += is_number(cell) - is_text(cell)
    return {column for column, vote in votes.items() if vote > 0}


def _text_columns(body: Sequence[Row], width: int) -> set[int]:
    """Return the columns with words and no numbers. One with both is a fault, found later."""
    columns = set()
    for column in range(width):
        cells = [row.cells[column] for row in body if column < len(row.cells)]
        if not any(map(is_number, cells)) and any(map(is_text, cells)):
            columns.add(column)
    return columns


def _is_data(row: Row, numeric: set[int], following: Sequence[Row]) -> bool:
    cells = [cell for column, cell in enumerate(row.cells) if column in numeric]
    if any(map(is_text, cells)) or not any(map(is_number, cells)):
        return False
    if row.cells[0].startswith("# "):
        return False
    # A year or a setting above the header is narrower than the table, and words come after it.
    return not any(
        _used_width(later) > _used_width(row)
        and all(is_text(later.cells[i]) for i in numeric if i < len(later.cells))
        for later in following[:_SURVEYED_ROWS]
    )


def _headings(above: Sequence[Row], width: int, last_numeric: int) -> list[Row]:
    """Return the rows that span the table just above its numbers. Narrower ones are titles."""
    headings: list[Row] = []
    for row in reversed(above):
        spans = _used_width(row) >= min(width, last_numeric + 1) - (width > 2)
        is_comment = row.cells[0].lstrip().startswith("#") and (
            headings or _used_width(row) > width
        )
        if not spans or is_comment:
            if headings or is_comment:
                break
        else:
            headings.insert(0, row)
    if not headings and above and len(above[-1].cells) >= width and _used_width(above[-1]) > 1:
        return [above[-1]]  # only its last columns have no name
    return headings


def _is_numeric_header(path: Path, body: Sequence[Row]) -> bool:
    """Whether a first row of whole numbers labels the columns, as pandas and spikefinder do."""
    first = body[0].cells[: _used_width(body[0])]
    has_corner = not first[0].strip()
    counting = [parse_number(cell, ".") for cell in first[has_corner:]]
    if len(body) > 1 and len(counting) > 2 and counting == list(range(len(counting))):
        return True  # even if spelled 0.0, 1.0, 2.0
    labels = [int(cell) for cell in first if is_whole(cell)]
    if len(body) < 2 or not labels or len(set(labels)) != len(first) - has_corner:
        return False
    below = [c for row in body[1:_SURVEYED_ROWS] for c in row.cells[has_corner:] if is_number(c)]
    counts_up = labels[0] in (0, 1) and labels == list(range(labels[0], labels[0] + len(labels)))
    unlike_data = 5 * sum(map(is_whole, below)) < len(below)
    if (counts_up or unlike_data) and (has_corner or len(labels) > 2) and (labels[0] or counts_up):
        return True
    second = [parse_number(row.cells[0].replace(",", "."), ".") for row in body[:4]]
    if len(labels) > 1 and None not in second:
        steps = np.diff(np.array(second, dtype=float))
        if steps.min() > 0 and np.ptp(steps) < 0.1 * steps.min():
            return False  # the first row starts a clock
    if not unlike_data or (len(labels) == 1 and labels != [0]):
        return False
    doubt(path, f"line {body[0].line} is read as the header. If it is data, give header=False.")
    return True


def _read_headings(
    path: Path, headings: Sequence[Row], body: Sequence[Row], first_numeric: int
) -> tuple[list[str] | None, list[str] | None]:
    """Return the columns' names, with any units from a row of their own, and their statuses."""
    if not headings:
        return None, None
    for row in headings:
        _refuse_faulty_data(path, row, is_only=len(headings) == 1 or row is not headings[-1])
    rows = [[_name(cell) for cell in row.cells[: _used_width(row)]] for row in headings]
    statuses = units = None
    clocks: dict[int, str] = {}
    if len(rows) > 1 and _STATUSES & {cell.lower() for cell in rows[-1]}:
        statuses = [cell.lower() for cell in rows.pop()]
        clocks = {i: cell.split("/")[0] for i, cell in enumerate(statuses) if "time" in cell}
    elif len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in rows[-1]):
        units = rows.pop()
    names = next((row for row in reversed(rows) if len(set(row)) == len(row)), rows[-1])
    if names[0].startswith("#") and (len(names) > 1 or names[0] != "#"):  # from numpy.savetxt
        names[0] = names[0].lstrip("# ")
        if not names[0] and len(names) > len(body[0].cells):
            del names[0]
    names += [""] * (len(statuses or ()) - len(names))
    names = [clocks.get(column, name) for column, name in enumerate(names)]
    if units and re.fullmatch(r"[(\[]?(m?s|sec\w*|min)[)\]]?", units[0]):
        names[0] = f"{names[0] or 'time'} ({units[0].strip('()[]')})"
    if len(headings[-1].cells) == len(body[0].cells) - 1 == _used_width(body[0]) - 1:
        # R leaves out the name of its column of row names.
        if first_numeric == 0 and not all(is_whole(row.cells[0]) for row in body):
            raise FileContentError(
                f"{path}: the header has {len(names)} names, but line {body[0].line} has "
                f"{len(body[0].cells)} cells. Give every column a name."
            )
        names.insert(0, "")
    return names, statuses


def _refuse_faulty_data(path: Path, row: Row, is_only: bool) -> None:
    """Raise if what looks like a header is the first row of numbers, with a typo in it."""
    numbers = [cell for cell in row.cells if is_number(cell)]
    words = [cell for cell in row.cells if is_text(cell)]
    is_fractional = not all(map(is_whole, numbers))
    # A name, then the frames' times, heads a table with a row for each neuron.
    values = [parse_number(cell.replace(",", "."), ".") or 0.0 for cell in numbers]
    labels_axis = words == row.cells[:1] and len(values) > 5 and values == sorted(values)
    if words and numbers and (not is_only or (is_fractional and not labels_axis)):
        raise _not_a_number(path, row, row.cells.index(words[0]))


def _name(cell: str) -> str:
    """Trim a name, and undo the apostrophe that kept a spreadsheet from running it."""
    text = " ".join(cell.strip("\ufeff\u200b").split())
    return text[1:] if _ESCAPED.match(text) else text


def _data_rows(path: Path, rows: Iterable[Row], width: int, has_names: bool) -> Iterator[Row]:
    """Leave out comments, blank lines, and whatever empty rows and notes end the table."""
    held: list[Row] = []
    double_spaced = True
    started = False
    for row in rows:
        first = row.cells[0].lstrip() if row.cells else ""
        is_named = has_names and any(map(is_number, row.cells[1:]))
        if first.startswith("#") and is_text(first) and not is_named:
            continue
        is_note = width > 1 and len(row.cells) > 0 and _used_width(row) == 1 and is_text(first)
        if is_note or not _is_filled(row):
            held.append(row)
            continue
        double_spaced = double_spaced and (not started or len(held) == 1)
        for gap in held:
            if len(gap.cells) > 1 or len(gap.cells) == width or _is_filled(gap):
                yield gap
            elif width == 1 and started and not double_spaced:
                doubt(path, "blank lines between the numbers are read as missing values.")
                yield Row(gap.line, [""])
        held, started = [], True
        yield row
    if notes := [row for row in held if _is_filled(row)]:
        doubt(path, f"the note on line {notes[0].line}, below the numbers, is left out.")


def _rectangular(path: Path, rows: Iterable[Row], width: int, sheet: Sheet) -> Iterator[Row]:
    """Pad the rows. Text may leave out the columns that have ended, but they cannot resume."""
    previous, short = width, None
    for count, row in enumerate(rows, start=1):
        if count % 10_000 == 0:
            check_size(path, (count, width))
        length = min(len(row.cells), width)
        is_long = len(row.cells) > width and _used_width(row) > width
        resumes = short is not None and _used_width(row) > len(short.cells)
        if is_long or (resumes and sheet.separator is not None):
            faulty = row if is_long or short is None else short
            raise FileContentError(
                f"{path}, line {faulty.line}: {len(faulty.cells)} cells in a table of {width} "
                "columns. Correct the line, leaving an empty cell for each missing value."
            )
        just_shrank = length < previous
        if just_shrank and _is_filled(row):
            short, previous = row, length
        yield Row(row.line, row.cells[:width] + [""] * (width - length))
    if short is not None and just_shrank and sheet.ends_mid_line:
        raise FileContentError(
            f"{path} is truncated: it stops in the middle of line {short.line}. Copy or export "
            "it again."
        )


def _convert(
    path: Path, rows: Iterable[Row], text_columns: set[int], decimal: str
) -> tuple[NDArray[np.float64], dict[int, list[str]], list[str], list[int]]:
    numbers, first_cells, lines = [], [], []
    texts: dict[int, list[str]] = {column: [] for column in sorted(text_columns)}
    for row in rows:
        lines.append(row.line)
        first_cells.append(_name(row.cells[0]))
        for column, cells in texts.items():
            cells.append(_name(row.cells[column]))
            row.cells[column] = ""
        numbers.append(_convert_row(path, row, decimal))
    return np.array(numbers), texts, first_cells, lines


def _convert_row(path: Path, row: Row, decimal: str) -> NDArray[np.float64]:
    joined = "\n".join(row.cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        plain = row.cells if decimal == "." else joined.replace(",", ".").split("\n")
        try:  # twenty times as fast as the thorough way below
            return np.array([cell or math.nan for cell in plain], dtype=float).reshape(
                len(row.cells)
            )
        except ValueError:
            pass
    numbers = [parse_number(cell, decimal) for cell in row.cells]
    if None in numbers:
        raise _not_a_number(path, row, numbers.index(None))
    return np.array(numbers, dtype=float)


def _not_a_number(path: Path, row: Row, column: int) -> FileContentError:
    cell = row.cells[column].strip()
    remedy = "Correct or empty the cell, or delete the line."
    if is_number(cell):
        return FileContentError(
            f"{path}, line {row.line}, column {column + 1}: {cell!r} has another decimal mark "
            "than the rest. Use one mark throughout, or state it with decimal=."
        )
    return FileContentError(
        f"{path}, line {row.line}, column {column + 1}: {cell[:40]!r} is not a number. {remedy}"
    )
