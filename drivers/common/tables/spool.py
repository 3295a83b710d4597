"""Sorts a table's rows by time in a temporary file, so that memory does not grow with the table."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np

from drivers.common.tables.arrays import Floats
from drivers.common.tables.reader import TimedRows
from drivers.common.tables.rows import Rows

# The columns of the file, all of them floats. Once a row is placed in time, that takes the column of its date.
_LINE, _DATE, _CLOCK, _OFFSET, _FIRST_VALUE = range(5)
_TIME = _DATE
_FLOAT_BYTES = 8
_INDEX_STEP = 64  # rows between the entries of a block's index
_WINDOW_CELLS = 160_000


class _Block(NamedTuple):
    position: int  # in the file
    length: int  # in rows


class _SortedBlock(NamedTuple):
    block: _Block
    index_ms: Floats  # the time of every `_INDEX_STEP`th row
    last_ms: float


class Spool:
    """Holds blocks of rows in a file. `append` them all, `sort` once, and then take the `windows`."""

    def __init__(self, file: IO[bytes], value_columns: int) -> None:
        self._file = file
        self._width = _FIRST_VALUE + value_columns
        self._unsorted: list[_Block] = []
        self._sorted: list[_SortedBlock] = []

    @property
    def sorted_rows(self) -> int:
        return sum(entry.block.length for entry in self._sorted)

    def append(self, rows: Rows) -> None:
        if len(rows.line):
            self._unsorted.append(_Block(self._file.tell(), len(rows.line)))
            cells = np.column_stack([rows.line, rows.date, rows.clock_ms, rows.offset_s, rows.values])
            self._file.write(cells.tobytes())

    def unsorted(self) -> Iterator[Rows]:
        """Give the blocks back as they were appended."""
        return map(self._read_rows, self._unsorted)

    def sort(self, place_in_time: Callable[[Rows], TimedRows]) -> None:
        """Place each block's rows in time, and sort them within the block."""
        for block in self._unsorted:
            rows = place_in_time(self._read_rows(block))
            if not len(rows.line):
                continue
            order = np.argsort(rows.time_ms, kind="stable")
            cells = np.zeros((len(order), self._width))
            cells[:, _LINE] = rows.line[order]
            cells[:, _TIME] = rows.time_ms[order]
            cells[:, _FIRST_VALUE:] = rows.values[order]
            self._file.seek(block.position)
            self._file.write(cells.tobytes())
            index_ms = cells[::_INDEX_STEP, _TIME].copy()  # a view would keep the whole block in memory
            self._sorted.append(_SortedBlock(_Block(block.position, len(cells)), index_ms, last_ms=cells[-1, _TIME]))
        self._unsorted = []

    def windows(self) -> Iterator[TimedRows]:
        """Give all rows by rising time, a span after another. Rows of one time keep the order of their lines."""
        times = np.sort(np.concatenate([np.append(entry.index_ms, entry.last_ms) for entry in self._sorted]))
        step = max(_WINDOW_CELLS // self._width // _INDEX_STEP, 1)
        edges = [-np.inf, *np.unique(times[step::step]).tolist(), np.inf]
        for start_ms, end_ms in pairwise(edges):
            cells = self._read_span(start_ms, end_ms)
            if len(cells):
                cells = cells[np.argsort(cells[:, _TIME], kind="stable")]
                yield TimedRows(
                    line=cells[:, _LINE].astype(np.int64),
                    time_ms=cells[:, _TIME].astype(np.int64),
                    values=cells[:, _FIRST_VALUE:],
                )

    def _read_span(self, start_ms: float, end_ms: float) -> Floats:
        pieces = [np.empty((0, self._width))]
        for block, index_ms, last_ms in self._sorted:
            if index_ms[0] < end_ms and last_ms >= start_ms:
                first_entry, end_entry = np.searchsorted(index_ms, [start_ms, end_ms])
                cells = self._read(block, max(first_entry - 1, 0) * _INDEX_STEP, end_entry * _INDEX_STEP)
                pieces.append(cells[(cells[:, _TIME] >= start_ms) & (cells[:, _TIME] < end_ms)])
        return np.concatenate(pieces)

    def _read_rows(self, block: _Block) -> Rows:
        cells = self._read(block, 0, block.length)
        return Rows(
            line=cells[:, _LINE].astype(np.int64),
            date=cells[:, _DATE].astype(np.int64),
            clock_ms=cells[:, _CLOCK].astype(np.int64),
            offset_s=cells[:, _OFFSET],
            values=cells[:, _FIRST_VALUE:],
        )

    def _read(self, block: _Block, first_row: int, end_row: int) -> Floats:
        row_bytes = self._width * _FLOAT_BYTES
        self._file.seek(block.position + first_row * row_bytes)
        data = self._file.read((min(end_row, block.length) - first_row) * row_bytes)
        return np.frombuffer(data).reshape(-1, self._width)
