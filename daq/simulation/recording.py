"""Real measurements, played back in place of the weather."""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from daq.common.arrays import Floats
from daq.common.constants import DAY_S
from daq.common.errors import InputError
from daq.station.station import Station
from drivers.common.text import decode


class Recording:
    """Plays measurements back. Each holds for the interval that ends at its time, and a gap plays as no value."""

    def __init__(self, time: Floats, values: Mapping[str, Floats]) -> None:
        order = np.argsort(time)
        self._time = time[order]
        self._values = {name: column[order] for name, column in values.items()}
        self._spacing = float(np.median(np.diff(self._time)))
        self._start = self._time[0] - self._spacing
        self._length = DAY_S * math.ceil((self._time[-1] - self._start) / DAY_S)

    def __call__(self, channel: str, time: float) -> float:
        """Outside its own dates the recording repeats, at the same times of day."""
        time = self._start + self._length - (self._start - time) % self._length
        row = int(np.searchsorted(self._time, time - 1e-4))
        if channel not in self._values or row == len(self._time) or self._time[row] - time > self._spacing * 1.5:
            return math.nan
        return float(self._values[channel][row])


def read_recording(file: Path, station: Station) -> Recording:
    """Read a CSV file like those of `daq export`."""
    cure = "It needs a `time` column, columns named like channels, and two rows, as `daq export` writes them."
    try:
        rows = list(csv.DictReader(io.StringIO(decode(file.read_bytes()))))
        header = rows[0].keys() if len(rows) > 1 else ()
        names = [name for name in station.channels if name in header]
        if not names or "time" not in header:
            raise InputError(f"Cannot replay {file}. {cure}")
        time = np.array([station.calendar.parse(row["time"]) for row in rows])
        return Recording(time, {name: np.array([float(row[name] or "nan") for row in rows]) for name in names})
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"Cannot replay {file}: {error} {cure}") from error
