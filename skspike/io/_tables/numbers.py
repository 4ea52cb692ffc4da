"""Read numbers as people and spreadsheets spell them."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike.io._common.guard import FileContentError, doubt
from skspike.io._tables.sheet import Cells

CLOCK = re.compile(r"^(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)$")  # 01:02:03.5, or without the hours
_MISSING = re.compile(
    r"(?i)|-?nan|n/?a|n,a,|n\.a\.|null|none|missing|[.,?—]|--?|#n/a|#nv|#[^\W\d]+(/0)?[!?]"
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\..*)?")
_ACCOUNTING = re.compile(r"\(([\d,]*\.\d+)\)|([\d,]*\.\d+)-")  # negatives, as (0.5) or 0.5-
_PERCENT = re.compile(r"(.*?)(?:[eE]([-+]?\d{1,3}))? *%")
_PLAIN = str.maketrans("−–－．，’\xa0\u202f\u2009０１２３４５６７８９", "---.,'   0123456789")
_SWAPPED_MARKS = str.maketrans(",.", ".,")
_SURVEYED_COLUMNS = 100


def to_numbers(cells: Cells, decimal: str) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Return the cells' numbers, and which cells are words: neither a number nor a missing one."""
    import pandas as pd

    plain = cells.flatten()
    is_number = pd.notna(pd.to_numeric(plain, errors="coerce")) & (decimal == ".")
    respelled = {cell: _respell(cell, decimal) for cell in set(plain[~is_number])}
    plain[~is_number] = [respelled[cell] for cell in plain[~is_number]]
    is_number[~is_number] = pd.notna(pd.to_numeric(plain[~is_number], errors="coerce"))
    numbers = np.where(is_number, plain, np.nan).astype(np.float64)  # to_numeric may miss a bit
    return numbers.reshape(cells.shape), (~is_number & pd.notna(plain)).reshape(cells.shape)


def _respell(cell: object, decimal: str) -> object:
    """Spell a number as pandas knows it, and a missing one as None."""
    if not isinstance(cell, str):
        return cell
    text = cell.translate(_PLAIN).strip().lstrip("'=").strip('"\u200b\ufeff')
    text = text.translate(_SWAPPED_MARKS) if decimal == "," else text
    if _MISSING.fullmatch(text):
        return None
    exponent = ""
    if percent := _PERCENT.fullmatch(text):
        text, exponent = percent[1], f"e{int(percent[2] or 0) - 2}"
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    return (re.sub("[, ']", "", text) if _GROUPED.fullmatch(text) else text) + exponent


def with_either_mark(cells: Cells) -> tuple[FloatArray, NDArray[np.bool_]]:
    """Do as `to_numbers`, where the decimal mark is not known."""
    numbers, words = to_numbers(cells, ".")
    numbers[words], words[words] = to_numbers(cells[words], ",")
    return numbers, words


def find_decimal(path: Path, cells: Cells, separator: str | None) -> str:
    """Return the decimal mark that some rows of numbers prove, or else the usual one."""
    cells = cells[:, :_SURVEYED_COLUMNS]
    by_point, by_comma = (to_numbers(cells, mark)[0] for mark in ".,")
    if (proofs := np.isnan(by_point) != np.isnan(by_comma)).any():
        return "," if np.isnan(by_point[proofs][0]) else "."
    undecided = (by_point != by_comma) & ~np.isnan(by_point)  # as 1,234 is
    if not undecided.any():
        return "," if separator == ";" else "."
    row, column = np.argwhere(undecided)[0]
    example = cells[row, column].strip()
    mark = "," if "," in example else "."
    has_both_marks = len({"," in cell for cell in cells[undecided]}) > 1
    unmarked = np.abs(by_point[~undecided[:, column], column])
    has_hundreds = ((unmarked >= 100) & (unmarked < 1000) & (unmarked % 1 == 0)).any()
    if has_both_marks or has_hundreds or (mark, separator) == (",", ","):
        raise FileContentError(
            f"{path}: the {mark!r} in {example!r} may mark decimals or thousands. Give the decimal "
            "mark with decimal='.' (--decimal '.') or decimal=',' (--decimal ',')."
        )
    if mark == "," and separator != ";":
        doubt(
            path,
            f"{example!r} is read with a decimal comma. For thousands, give "
            "decimal='.' (--decimal '.').",
        )
    return mark


def not_a_number(path: Path, line: int, column: int, cell: str) -> FileContentError:
    """Return the error for a word among the numbers."""
    place = f"{path}, line {line}, column {column + 1}: {cell.strip()[:40]!r}"
    if CLOCK.fullmatch(cell.strip()):
        return FileContentError(
            f"{place} may be a time of day, or count hours or minutes. Give the seconds since the "
            "recording began, or a number and its unit, as in '90 s' or '1.5 min'."
        )
    if not with_either_mark(np.array([cell], dtype=object))[1].any():
        return FileContentError(
            f"{place} has another decimal mark than the rest. Use one mark throughout, or state it "
            "with decimal= (--decimal)."
        )
    return FileContentError(
        f"{place} is not a number. Correct or empty the cell, or delete the line."
    )
