"""An hour of one device's samples as one compressed block, without loss.

A block is a format byte and a zlib stream of integer runs: the first time and the steps from it, then for each
column its faults, which rows have a value, and the values. Those are a sorted table of the distinct ones and
an index into it, which suits any quantised signal. Short decimals that seldom repeat are scaled to integers.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from daq.common.arrays import Floats, Ints
from daq.store.database import DamagedError

_FORMAT = b"\x01"
_MOST_DECIMALS = 9
_TABLE = -1  # in place of a number of decimals
_LARGEST = 2**28  # bytes unpacked; an hour of 256 columns at 10 Hz needs under half


def _pack_integers(values: Ints) -> bytes:
    """Count, byte width and first value; then the differences, zigzag-coded, one byte plane after another."""
    steps = np.diff(values)
    zigzag = ((steps << 1) ^ (steps >> 63)).view(np.uint64).astype("<u8")
    width = (int(zigzag.max(initial=0)).bit_length() + 7) // 8
    planes = zigzag.view(np.uint8).reshape(-1, 8)[:, :width].T
    return struct.pack("<IBq", len(values), width, values[0] if len(values) else 0) + planes.tobytes()


class _Unpacker:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0

    def integers(self) -> Ints:
        count, width, first = struct.unpack_from("<IBq", self._data, self._position)
        if count > _LARGEST // 64:
            raise ValueError("too many rows")
        steps = max(count - 1, 0)
        planes = np.frombuffer(self._data, np.uint8, steps * width, self._position + 13)
        self._position += 13 + steps * width
        wide = np.zeros((steps, 8), np.uint8)
        wide[:, :width] = planes.reshape(width, steps).T
        zigzag = wide.view("<u8")[:, 0]
        differences = (zigzag >> 1).astype(np.int64) ^ -(zigzag & 1).astype(np.int64)
        return np.cumsum(np.concatenate([[first], differences]))[:count]


def _in_order(bits: Ints) -> Ints:
    """Between a float's bits and an integer that sorts as the float does. Its own inverse."""
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))


def _as_integers(values: Floats) -> list[Ints]:
    bits = values.view(np.int64)
    table, index = np.unique(_in_order(bits), return_inverse=True)
    if len(table) * 8 > len(values) and np.abs(values).max() < 1e9:  # too many distinct values for a table
        for decimals in range(_MOST_DECIMALS + 1):
            scaled = np.rint(values * 10.0**decimals).astype(np.int64)
            if np.array_equal((scaled / 10.0**decimals).view(np.int64), bits):
                return [np.array([decimals]), scaled]
    return [np.array([_TABLE]), table, index.astype(np.int64)]


def pack(time: Ints, values: Floats, faults: NDArray[np.uint8]) -> bytes:
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = [_FORMAT, packer.compress(_pack_integers(time[:1]) + _pack_integers(np.diff(time)))]
    for column, reasons in zip(values.T, faults.T, strict=True):
        present = ~np.isnan(column)
        runs = [reasons.astype(np.int64), present.astype(np.int64), *_as_integers(column[present])]
        parts.append(packer.compress(b"".join(map(_pack_integers, runs))) + packer.flush(zlib.Z_BLOCK))
    return b"".join([*parts, packer.flush()])


def unpack(block: bytes, width: int) -> tuple[Ints, Floats, NDArray[np.uint8]]:
    try:
        inflater = zlib.decompressobj()
        runs = _Unpacker(inflater.decompress(block[1:], _LARGEST))
        if block[:1] != _FORMAT or not inflater.eof:
            raise ValueError("unknown format, or cut short")
        time = np.cumsum(np.concatenate([runs.integers(), runs.integers()]))
        values = np.full((width, len(time)), np.nan)
        faults = np.zeros((width, len(time)), np.uint8)
        for index in range(width):
            faults[index] = runs.integers()
            present = runs.integers() != 0
            decimals = runs.integers()[0]
            if decimals == _TABLE:
                values[index, present] = _in_order(runs.integers()).view(np.float64)[runs.integers()]
            elif 0 <= decimals <= _MOST_DECIMALS:
                values[index, present] = runs.integers() / 10.0**decimals
            else:
                raise ValueError("unknown scale")
    except (zlib.error, struct.error, ValueError, IndexError) as error:
        raise DamagedError("A block of samples", error) from error
    return time, values.T, faults.T
