"""A CSV file as people save it, given back as rows in time order."""

from __future__ import annotations

import csv
import math
import random
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.recordings.cells import CellError, NumberReader, name_from_cell
from relkin_ros.recordings.layouts import Layout, header_fault, is_filler, locate_columns, time_unit
from relkin_ros.recordings.spool import Spool
from relkin_ros.recordings.text import open_text

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_MAX_LINE_LENGTH = 100_000
_MAX_NAMES = 10_000
_BLOCK_CHARACTERS = 1 << 18
_SAMPLED = 1000  # rows, or up to twice as many

Row = tuple[int, list[str]]  # its line, and its cells


class HeaderError(InputError):
    """The file does not have the layout's columns."""


class Table:
    """The whole file is parsed at once, so that a bad line is named before any work is done."""

    def __init__(
        self, path: Path, layout: Layout, health: Health, encoding: str | None = None
    ) -> None:
        self.path = path
        self.layout = layout
        self.time_unit: float | None = None  # in a second, if the header tells
        self._health = health
        self._numbers = NumberReader()
        self._codes: dict[str, int] = {}  # by the cell's own spelling
        self._names: dict[str, int] = {}
        self._spool = Spool(len(layout.columns))
        self._sample: Floats = np.zeros((0, 2))
        self._share = 1.0
        self._random = random.Random(0)
        file, guessed = open_text(path, encoding)
        with file:
            self._parse(file)
        foreign = [name for name in self._names if not name.isascii()]
        if foreign and guessed:
            cause = f"{path} is not Unicode; as Windows-1252 it has names such as {foreign[0]!r}"
            health.notice(f"encoding {path.name}", SWARM, cause, "if wrong, give --encoding")

    def __len__(self) -> int:
        return self._spool.rows

    def batches(self) -> Iterator[dict[str, Any]]:
        """Arrays by column, NaN where absent. Rows of one time are ordered by their content."""
        layout = self.layout
        names = np.array(sorted(self._names), dtype=object)
        ranks = np.argsort([self._names[name] for name in names])
        coded = slice(1, 1 + len(layout.names))
        for batch in self._spool.batches():
            batch[:, coded] = ranks[batch[:, coded].astype(int)]
            if not (np.diff(batch[:, 0]) > 0).all():
                batch = _in_order(batch, keys=1 + len(layout.names))
            columns = dict(zip(layout.columns, batch.T, strict=True))
            yield columns | {key: names[columns[key].astype(int)] for key in layout.names}

    def sample(self) -> tuple[Floats, Any]:
        """The time and the first name of some rows, drawn evenly from the whole file."""
        names = np.array(list(self._names), dtype=object)
        return self._sample[:, 0], names[self._sample[:, 1].astype(int)]

    def _keep(self, block: Floats) -> None:
        self._spool.add(block)
        self._sample = np.concatenate([self._sample, self._drawn(block[:, :2], self._share)])
        while len(self._sample) > 2 * _SAMPLED:
            self._sample, self._share = self._drawn(self._sample, 0.5), self._share / 2

    def _drawn(self, rows: Floats, share: float) -> Floats:
        """At random, as a stride could keep step with the robots' turns."""
        lots = np.frombuffer(self._random.randbytes(4 * len(rows)), "<u4")
        return rows[lots.argsort()[: math.ceil(share * len(rows))]]

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")

    def _parse(self, file: TextIO) -> None:
        line, delimiter = self._find_header(file)
        while lines := file.readlines(_BLOCK_CHARACTERS):
            numbers = range(line + 1, line + 1 + len(lines))
            if self._add_if_plain(lines, numbers, delimiter):
                line += len(lines)
                continue
            # A quoted cell may run on beyond the block.
            reader = csv.reader(chain(lines, file), delimiter=delimiter, skipinitialspace=True)
            rows = []
            try:
                while reader.line_num < len(lines):
                    rows.append((line + reader.line_num + 1, next(reader)))
            except csv.Error as error:
                start = rows[-1][0] + 1 if rows else line + 1
                raise self._error(start, f"{error}; is a quote left open?") from None
            line += reader.line_num
            self._add_untidy(rows, unfinished=lines[-1][-1] not in "\r\n")

    def _find_header(self, file: TextIO) -> tuple[int, str]:
        expected = f"expected {','.join(self.layout.required)} in seconds and metres"
        nearest = (0, HeaderError(f"{self.path}: no header found; {expected}"))
        for line in range(1, _MAX_TITLE_LINES + 1):
            text = file.readline(_MAX_LINE_LENGTH).replace("\0", "").rstrip("\r\n")
            for delimiter in _DELIMITERS:
                plain = text.lstrip("#% ") if delimiter == " " else text
                header = next(csv.reader([plain], delimiter=delimiter, skipinitialspace=True), [])
                found = locate_columns(header, self.layout)
                if not (fault := header_fault(found, self.layout)):
                    self._width = len(header)
                    self._places = {name: places[0] for name, places in found.items()}
                    self.time_unit = time_unit(header[self._places["t"]])
                    return line, delimiter
                if len(found) > nearest[0]:
                    cause = f"the header {text[:120]!r} {fault}; {expected}"
                    nearest = (len(found), HeaderError(f"{self.path}, line {line}: {cause}"))
        raise nearest[1]

    def _add_if_plain(self, lines: list[str], numbers: range, delimiter: str) -> bool:
        """The fast way, for lines with no quotes and the right number of cells."""
        text = delimiter.join(lines)
        if '"' in text:
            return False
        places = {self._places.get(n) for n in self.layout.columns if n not in self.layout.names}
        is_number = [place in places for place in range(self._width)]
        columns = self._numbers.read_lines(lines, delimiter, is_number)
        if columns is None:
            if set(map(str.count, lines, repeat(delimiter))) != {self._width - 1}:
                return False
            cells = text.split(delimiter)
            columns = [cells[place :: self._width] for place in range(self._width)]
        try:
            self._keep(self._convert(columns, numbers))
        except InputError:
            return False  # perhaps only a blank row; if not, the slow way raises it again
        return True

    def _add_untidy(self, rows: list[Row], unfinished: bool) -> None:
        rows = [row for row in rows if not is_filler(row[1], self._places["t"], self.layout)]
        if unfinished and rows and len(rows[-1][1]) < self._width:
            cause = f"{self.path} ends in the middle of line {rows.pop()[0]}"
            self._health.notice(f"cut_short {self.path.name}", SWARM, cause, "the rest is used")
        needed = 1 + max(self._places[name] for name in self.layout.required)
        for line, cells in rows:
            if len(cells) == self._width:
                continue
            if len(cells) < needed or "".join(cells[self._width :]).strip():
                hint = "; are decimal commas unquoted?" if len(cells) > needed else ""
                raise self._error(line, f"{self._width} cells expected, not {len(cells)}{hint}")
            cells[:] = (cells + [""] * self._width)[: self._width]
        if rows:
            numbers, cells_by_row = zip(*rows, strict=True)
            self._keep(self._convert(list(zip(*cells_by_row, strict=True)), numbers))

    def _convert(self, cells: Sequence[Any], lines: Sequence[int]) -> Floats:
        """`cells` has columns of text, or arrays of the numbers that are already read."""
        values = np.full((len(lines), len(self.layout.columns)), np.nan)
        per_second = self.time_unit or 1.0
        for index, name in enumerate(self.layout.columns):
            if name not in self._places:
                continue
            column = cells[self._places[name]]
            try:
                if name in self.layout.names:
                    values[:, index] = self._encode(column)
                elif isinstance(column, np.ndarray):
                    values[:, index] = column
                else:
                    values[:, index] = self._numbers.read(column, name == "t" and per_second == 1)
            except CellError as error:
                raise self._error(lines[error.row], f"column {name}: {error}") from None
        values[:, 0] /= per_second
        timed = np.isfinite(values[:, 0])
        if not timed.all():
            self._health.count("dropped_no_time", amount=int((~timed).sum()))
            cause = f"{self.path} has rows without a time, such as line {lines[timed.argmin()]}"
            self._health.notice(f"no_time {self.path.name}", SWARM, cause, "they are left out")
        return values[timed]

    def _encode(self, cells: Sequence[str]) -> Floats:
        with suppress(KeyError):
            return np.fromiter(map(self._codes.__getitem__, cells), float, len(cells))
        for cell in dict.fromkeys(cells):
            if cell in self._codes:
                continue
            if not (name := name_from_cell(cell)):
                raise CellError(cells.index(cell), "the cell is empty")
            if "\ufffd" in name:
                raise CellError(cells.index(cell), f"{name!r} is misread; give --encoding")
            if len(self._codes) == _MAX_NAMES:
                raise CellError(cells.index(cell), f"more than {_MAX_NAMES} different names")
            self._codes[cell] = self._names.setdefault(name, len(self._names))
        return self._encode(cells)


def _in_order(rows: Floats, keys: int) -> Floats:
    """Sorted by every column in turn. The first `keys` of them nearly always decide."""
    rows = rows[np.lexsort(rows[:, :keys].T[::-1])]
    is_decided = (rows[1:, :keys] != rows[:-1, :keys]).any(axis=1).all()
    return rows if is_decided else rows[np.lexsort(rows.T[::-1])]
