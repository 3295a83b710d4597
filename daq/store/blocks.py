"""An hour of one device's samples as one compressed block, without loss.

A block is a format byte and a zlib stream of integer runs: the first time and the steps from it, then for each
column its faults, which rows have a value, and the values. Those are a sorted table of the distinct ones and
an index into it, which suits any quantised signal. Short decimals that seldom repeat are scaled to integers.
"""

import math
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from daq.common.arrays import Floats, Ints
from daq.store.database import DamagedError

_FORMAT = b"\x01"
_MOST_DECIMALS = 9
_TABLE = -1  # in place of a number of decimals
_LEAST_REPEATS = 8  # how often a value must come, on average, for a table to be smaller than scaled integers
_LARGEST_SCALED = 1e9  # with the most decimals, such a value still fits 64 bits
_MOST_BYTES = 2**28  # unpacked; an hour of 256 columns at 10 Hz needs under half
_MOST_ROWS = _MOST_BYTES // 64

_RUN_HEADER = struct.Struct("<IBq")  # how many integers, the bytes for each difference, and the first integer
_INTEGER_BYTES = 8
_SIGN_BIT = 63


def pack(time_ms: Ints, values: Floats, faults: NDArray[np.uint8]) -> bytes:
    """Make a block of scans. `values` and `faults` have a row for each time."""
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = [_FORMAT, packer.compress(_pack_run(time_ms[:1]) + _pack_run(np.diff(time_ms)))]
    for column, column_faults in zip(values.T, faults.T, strict=True):
        present = ~np.isnan(column)
        runs = [column_faults.astype(np.int64), present.astype(np.int64), *_values_as_runs(column[present])]
        parts.append(packer.compress(b"".join(_pack_run(run) for run in runs)))
        parts.append(packer.flush(zlib.Z_BLOCK))  # so that each column gets a code of its own
    parts.append(packer.flush())
    return b"".join(parts)


def unpack(block: bytes, width: int) -> tuple[Ints, Floats, NDArray[np.uint8]]:
    """Give back the times, values and faults of a block that has `width` columns. Raises `DamagedError`."""
    try:
        inflater = zlib.decompressobj()
        runs = _RunReader(inflater.decompress(block[len(_FORMAT) :], _MOST_BYTES))
        if not block.startswith(_FORMAT) or not inflater.eof:
            raise ValueError("unknown format, or cut short")
        first_time = runs.read()
        steps = runs.read()
        time_ms = np.cumsum(np.concatenate([first_time, steps]))
        values = np.full((width, len(time_ms)), np.nan)
        faults = np.zeros((width, len(time_ms)), np.uint8)
        for column in range(width):
            faults[column] = runs.read()
            present = runs.read() != 0
            values[column, present] = _values_from_runs(runs)
    except (zlib.error, struct.error, ValueError, IndexError) as error:
        raise DamagedError("A block of samples", error) from error
    return time_ms, values.T, faults.T


def _pack_run(integers: Ints) -> bytes:
    """Write the header, and then the differences: first all their lowest bytes, then the next, as far as needed."""
    differences = np.diff(integers)
    # Zigzag coding turns 0, -1, 1, -2, … into 0, 1, 2, 3, …, so that small differences have no high bytes.
    zigzag = ((differences << 1) ^ (differences >> _SIGN_BIT)).view(np.uint64).astype("<u8")
    width = math.ceil(int(zigzag.max(initial=0)).bit_length() / 8)
    byte_planes = zigzag.view(np.uint8).reshape(-1, _INTEGER_BYTES)[:, :width].T
    first = integers[0] if len(integers) else 0
    return _RUN_HEADER.pack(len(integers), width, first) + byte_planes.tobytes()


class _RunReader:
    """Reads back what `_pack_run` wrote, one run after another."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def read(self) -> Ints:
        count, width, first = _RUN_HEADER.unpack_from(self._data, self._position)
        if count > _MOST_ROWS:
            raise ValueError("too many rows")
        self._position += _RUN_HEADER.size
        steps = max(count - 1, 0)
        byte_planes = np.frombuffer(self._data, np.uint8, count=steps * width, offset=self._position)
        self._position += steps * width
        all_bytes = np.zeros((steps, _INTEGER_BYTES), np.uint8)
        all_bytes[:, :width] = byte_planes.reshape(width, steps).T
        zigzag = all_bytes.view("<u8")[:, 0]
        differences = (zigzag >> 1).astype(np.int64) ^ -(zigzag & 1).astype(np.int64)
        return np.cumsum(np.concatenate([[first], differences]))[:count]


def _sortable(bits: Ints) -> Ints:
    """Turn a float's bits into an integer that sorts as the float does, or such an integer back into the bits."""
    all_but_sign = np.int64(2**_SIGN_BIT - 1)
    return bits ^ ((bits >> _SIGN_BIT) & all_but_sign)


def _values_as_runs(values: Floats) -> list[Ints]:
    """Give either a number of decimals and the scaled values, or `_TABLE`, the distinct values and an index."""
    bits = values.view(np.int64)
    table, index = np.unique(_sortable(bits), return_inverse=True)
    seldom_repeat = len(values) < _LEAST_REPEATS * len(table)
    if seldom_repeat and np.abs(values).max() < _LARGEST_SCALED:
        for decimals in range(_MOST_DECIMALS + 1):
            scaled = np.rint(values * 10.0**decimals).astype(np.int64)
            if np.array_equal((scaled / 10.0**decimals).view(np.int64), bits):
                return [np.array([decimals]), scaled]
    return [np.array([_TABLE]), table, index.astype(np.int64)]


def _values_from_runs(runs: _RunReader) -> Floats:
    decimals = runs.read()[0]
    if decimals == _TABLE:
        table = _sortable(runs.read()).view(np.float64)
        index = runs.read()
        return table[index]
    if 0 <= decimals <= _MOST_DECIMALS:
        return np.asarray(runs.read() / 10.0**decimals)
    raise ValueError("unknown scale")
