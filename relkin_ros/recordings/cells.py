"""Numbers, times and names, as spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timezone
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

_MISSING = {"", "-", "na", "n/a", "null", "none"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u2019\xa0\u202f\u2009", "--'   ")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([,.' ])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?([/.-])\d\d?\1\d{2,4}\b")
_ISO_DATE = re.compile(
    r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)[T_ ]+(\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?"
    r" ?(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_RUN_AS_FORMULA = re.compile(r"'*[\s=+\-@\uff1d\uff0b\uff0d\uff20]")
_HAS_COMPILED_READER = np.lib.NumpyVersion(np.__version__) >= "1.23.0"


class CellError(ValueError):
    """A cell cannot be read. `row` counts within the cells that were given."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


class NumberReader:
    """Reads one file's numbers, and remembers its decimal mark so as to notice a second one."""

    def __init__(self) -> None:
        self._marks: set[str] = set()

    def read(self, cells: Sequence[str], dates: bool = False) -> list[float]:
        """An empty cell gives NaN. With `dates`, an ISO date gives seconds since 1970."""
        text = "".join(cells)
        marks = self._marks | {mark for mark in ".," if mark in text}
        if len(marks) < 2:
            plain = [cell.replace(",", ".") for cell in cells] if "," in text else cells
            try:
                values = list(map(float, plain))
            except ValueError:
                pass
            else:
                self._marks = marks
                return values
        return self._read_singly([cell.translate(_PLAIN_SIGNS).strip() for cell in cells], dates)

    def read_lines(
        self, lines: list[str], delimiter: str, is_number: Sequence[bool]
    ) -> list[Any] | None:
        """The columns of unquoted lines, as arrays of numbers and lists of text, by NumPy.

        None unless each line is whole, and all numbers are written as a program writes them.
        """
        first = lines[0].split(delimiter)
        has_points = "." in self._marks or "." in "".join(compress(first, is_number))
        is_plain = len(first) == len(is_number) and has_points and "," not in self._marks
        if not (is_plain and _HAS_COMPILED_READER):
            return None
        kinds = np.dtype([("", float if each else object) for each in is_number])
        try:
            rows = np.loadtxt(lines, kinds, comments=None, delimiter=delimiter, ndmin=1)
        except ValueError:
            return None
        if len(rows) < len(lines):  # it skips blank lines, which would shift the lines' numbers
            return None
        self._marks.add(".")
        columns = (rows[name] for name in kinds.names or ())
        return [column.tolist() if column.dtype == object else column for column in columns]

    def _read_singly(self, cells: list[str], dates: bool) -> list[float]:
        values = []
        for row, cell in enumerate(cells):
            try:
                date = _ISO_DATE.fullmatch(cell) if dates else None
                values.append(_seconds(date) if date else self._number(cell))
            except ValueError:
                raise CellError(row, _why_unreadable(cell, dates)) from None
        if len(self._marks) == 2:
            for row, cell in enumerate(cells):
                if _AMBIGUOUS.fullmatch(cell):
                    raise CellError(
                        row,
                        f"{cell!r} may be a fraction or thousands, as the file has both points "
                        "and commas in numbers; save it with one decimal mark and no separators",
                    )
        return values

    def _number(self, cell: str) -> float:
        if cell.lower() in _MISSING or SPREADSHEET_ERROR.fullmatch(cell):
            return math.nan
        cell = cell.removeprefix("'")
        if not _AMBIGUOUS.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
            cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
        self._marks.update(mark for mark in ".," if mark in cell)
        return float(cell.replace(",", "."))


def _seconds(date: re.Match[str]) -> float:
    year, month, day, hour, minute, second = (int(part or 0) for part in date.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = date.groups()[6:]
    whole = int(datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp())
    if sign:
        whole -= int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    scale = 10 ** len(fraction or "")
    return (whole * scale + int(fraction or 0)) / scale  # rounded once, as float(text) would be


def _why_unreadable(cell: str, dates: bool) -> str:
    shown = repr(cell[:40])
    if not dates:
        return f"{shown} is not a number"
    if _DAY_OR_MONTH_FIRST.match(cell):
        return f"{shown} may begin with the day or the month; write it as 2024-01-31T12:00:00.5"
    return f"{shown} is neither seconds nor a date and time such as 2024-01-31T12:00:00.5"


@lru_cache(maxsize=1024)
def name_to_cell(name: str) -> str:
    """A CSV cell that no spreadsheet will run as a formula."""
    if _RUN_AS_FORMULA.match(name):
        name = "'" + name
    if re.search(r'[,;"\t\r\n]', name):
        name = '"' + name.replace('"', '""') + '"'
    return name


def name_from_cell(cell: str) -> str:
    name = unicodedata.normalize("NFC", cell.strip().rstrip("\0 "))  # as fixed widths are padded
    return name[1:] if name.startswith("'") and _RUN_AS_FORMULA.match(name) else name
