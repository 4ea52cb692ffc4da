"""The one way into a table, by which users' names stay text, and the way back."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Number
from pathlib import Path
from typing import Any

_FORMULA = re.compile(r"\s*[-=+@＝＋－＠']|#\s|[\t\r]")
# Also semicolons and tabs, at which spreadsheets in other countries split a line.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^#')


def text_cell(text: str) -> str:
    """Quote text, with an apostrophe first if a spreadsheet would run it as a formula.

    So too if it starts like a comment.
    """
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def clean_name(cell: str) -> str:
    """Trim a name, and undo the apostrophe that kept a spreadsheet from running it."""
    if cell.startswith("'") and _FORMULA.match(cell[1:]):
        cell = cell[1:]
    # In one normal form, since macOS spells an accent apart from its letter.
    return unicodedata.normalize("NFC", " ".join(cell.strip("\ufeff\u200b").split()))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows of text and numbers as UTF-8."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(map(text_cell, header)) + "\n")
        for row in rows:
            cells = (
                str(cell) if isinstance(cell, Number) else text_cell(str(cell)) for cell in row
            )
            stream.write(",".join(cells) + "\n")
