"""Rows put in time order on disk, so that memory does not grow with a recording."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from relkin_ros.core.arrays import Floats

_PAGE_ROWS = 256
_PAGES_IN_BATCH = 32


class Spool:
    """Takes blocks of rows whose first column is a finite time, and returns batches in order."""

    def __init__(self, width: int) -> None:
        self.rows = 0
        self._width = width
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pages = [np.zeros((0, 4))]  # first row, row count, first time, last time

    def add(self, block: Floats) -> None:
        block = block[np.argsort(block[:, 0], kind="stable")]
        starts = np.arange(0, len(block), _PAGE_ROWS)
        ends = np.minimum(starts + _PAGE_ROWS, len(block))
        self._pages.append(
            np.column_stack(
                [self.rows + starts, ends - starts, block[starts, 0], block[ends - 1, 0]]
            )
        )
        self._file.seek(0, os.SEEK_END)
        self._file.write(block.tobytes())
        self.rows += len(block)

    def batches(self) -> Iterator[Floats]:
        """Each batch is unordered within, but wholly later than the one before."""
        pages = np.concatenate(self._pages)
        bounds = np.append(np.unique(np.sort(pages[:, 2])[::_PAGES_IN_BATCH]), np.inf)
        for begin, end in pairwise(bounds):
            overlapping = pages[(pages[:, 3] >= begin) & (pages[:, 2] < end), :2].astype(int)
            parts = (self._read(first, count) for first, count in overlapping.tolist())
            yield np.concatenate([p[(p[:, 0] >= begin) & (p[:, 0] < end)] for p in parts])

    def _read(self, first: int, count: int) -> Floats:
        row_bytes = 8 * self._width
        self._file.seek(first * row_bytes)
        return np.frombuffer(self._file.read(count * row_bytes)).reshape(count, self._width)
