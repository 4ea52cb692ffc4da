"""Read columns of times in which the unit is typed beside each number, as in "0.5 s"."""

import re
from pathlib import Path

import numpy as np

from skspike._core.arrays import FloatArray
from skspike._core.time_names import is_time_name, unit_length
from skspike.io._common.clock import stated_unit
from skspike.io._common.guard import FileContentError
from skspike.io._tables.numbers import not_a_number, to_numbers
from skspike.io._tables.sheet import Cells

_TYPED = re.compile(r"\s*([-+−]?[\d.,]*\d[\d.,\s]*?)\s*([^\W\d]+)\s*")


def strip_units(head: Cells, *, durations: bool) -> tuple[Cells, set[int]]:
    """Return a table's first rows without such units, and the columns that mostly have them.

    Unless the table may hold `durations`, cells that repeat are labels, such as "24h".
    """
    later = head[len(head) // 2 :][:15]
    columns = {
        column
        for column, cells in enumerate(later.T)
        if 2 * sum(bool(_split(cell)[1]) for cell in cells) > np.count_nonzero(cells != "")
        and (durations or not _repeats(cells) or any(map(is_time_name, map(str, head[:, column]))))
    }
    head = head.copy()
    for column in columns:
        head[:, column] = [_split(cell)[0] for cell in head[:, column]]
    return head, columns


def _repeats(cells: Cells) -> bool:
    filled = cells[cells != ""]
    return 2 * len(set(filled)) <= len(filled)


def _split(cell: object) -> tuple[object, float | None]:
    match = _TYPED.fullmatch(cell) if isinstance(cell, str) else None
    return (match[1], unit) if match and (unit := unit_length(match[2])) else (cell, None)


def read_typed(
    path: Path, name: str, column: int, cells: list[str], lines: list[int], decimal: str
) -> tuple[str, FloatArray]:
    """Return a column's name, and its times in the unit that this states, or else in seconds."""
    bare, units = zip(*map(_split, cells), strict=True)
    numbers, words = to_numbers(np.array(bare, dtype=object), decimal)
    if words.any():
        raise not_a_number(path, lines[words.argmax()], column, cells[words.argmax()])
    stated = stated_unit(name)
    typed = np.array(units, dtype=np.float64)
    is_bare = np.isnan(typed) & (np.abs(numbers) > 0)
    if stated is None and is_bare.any() and set(units) - {None, 1.0}:
        line = lines[is_bare.argmax()]
        raise FileContentError(f"{path}, line {line}: this time has no unit, as others do. Add it.")
    numbers *= np.nan_to_num(typed / (stated or 1.0), nan=1.0)
    return f"{name} (s)" if stated is None and is_time_name(name) else name, numbers
