"""Read a table from text, a workbook or Parquet."""

import re
from pathlib import Path

from skspike.io._common.guard import refuse_options
from skspike.io._tables.parquet import read_parquet
from skspike.io._tables.sheet import Sheet
from skspike.io._tables.table import Table, parse_table
from skspike.io._tables.text import open_text
from skspike.io._tables.xlsx import ENGINES, open_workbook


def load_table(
    path: Path,
    *,
    variable: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    text_names: re.Pattern[str] | None = None,
    durations: bool = False,
) -> Table:
    """Read a file of one of `TABLE_FORMATS`. Columns that match `text_names` stay text."""
    if _signature(path) == b"PAR1":
        refuse_options(path, variable=variable, header=header, decimal=decimal, encoding=encoding)
        return read_parquet(path, text_names)
    sheet = _open_sheet(path, variable, decimal, encoding)
    return parse_table(
        path, sheet, header=header, decimal=decimal, text_names=text_names, durations=durations
    )


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Return the line and the text of each filled row, for a table that is not one of numbers."""
    sheet = _open_sheet(path)
    rows = (
        (i + 1, [str(cell).strip() for cell in row[: sheet.lengths[i]]])
        for i, row in enumerate(sheet.head(len(sheet.lengths)))
    )
    return [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("```")]


def _open_sheet(
    path: Path, variable: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> Sheet:
    """Open a workbook or a text file, going by its content: .xls files are often text."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= must be '.' or ',', not {decimal!r}.")
    if engine := ENGINES.get(_signature(path)):
        refuse_options(path, encoding=encoding)
        return open_workbook(path, engine, sheet=variable)
    return open_text(path, table=variable, encoding=encoding, decimal=decimal)


def _signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)
