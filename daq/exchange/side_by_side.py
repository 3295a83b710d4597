"""Several stations' exports as one, on the first one's clock."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import MS_PER_S
from daq.common.errors import InputError
from daq.exchange.columns import DATED_ROWS
from daq.exchange.export import Chunk, Export, keys_of_times, times_of_keys


class _KeyedChunk(NamedTuple):
    keys: Ints  # by row, from `keys_of_times`
    values: Floats  # by column and row
    progress: float


class SideBySide:
    """Joins exports by time, or by date for days and months. Each column is named STATION.COLUMN."""

    def __init__(self, exports: Sequence[Export]) -> None:
        self._exports = exports
        self.every = exports[0].every
        self.calendar = exports[0].calendar
        self.site = exports[0].site
        self.has_fractions = any(export.has_fractions for export in exports)
        prefixes = [_prefix(export.site.name) for export in exports]
        if len(set(prefixes)) < len(prefixes):
            raise InputError("Two of these stations have the same name. Rename one in its station file.")
        self.columns = [
            column._replace(name=f"{prefix}.{column.name}")
            for prefix, export in zip(prefixes, exports, strict=True)
            for column in export.columns
        ]

    def __iter__(self) -> Iterator[Chunk]:
        sources = [self._keyed_chunks(export) for export in self._exports]
        pending = [next(source, None) for source in sources]  # None once a station has no more
        while chunks := [chunk for chunk in pending if chunk is not None]:
            last_key = min(chunk.keys[-1] for chunk in chunks)  # up to which every station has been read
            keys = np.unique(np.concatenate([chunk.keys[chunk.keys <= last_key] for chunk in chunks]))
            blocks = [np.full((len(export.columns), len(keys)), np.nan) for export in self._exports]
            for station, chunk in enumerate(pending):
                if chunk is None:
                    continue
                taken = chunk.keys <= last_key
                blocks[station][:, np.searchsorted(keys, chunk.keys[taken])] = chunk.values[:, taken]
                if taken.all():
                    pending[station] = next(sources[station], None)
                else:
                    pending[station] = chunk._replace(keys=chunk.keys[~taken], values=chunk.values[:, ~taken])
            progress = min(chunk.progress for chunk in chunks)
            yield Chunk(times_of_keys(keys), list(np.vstack(blocks)), progress)

    def _keyed_chunks(self, export: Export) -> Iterator[_KeyedChunk]:
        for chunk in export:
            time_ms = chunk.time_ms
            if len(time_ms) == 0:
                continue
            if self.every in DATED_ROWS:
                time_ms = np.array([self._end_of_same_date_ms(export, end_ms) for end_ms in time_ms.tolist()])
            yield _KeyedChunk(keys_of_times(time_ms), np.array(chunk.values), chunk.progress)

    def _end_of_same_date_ms(self, export: Export, end_ms: int) -> int:
        """Find when another station's day or month ends on the first station's clock."""
        day = export.calendar.day_of(end_ms / MS_PER_S)
        last_second = self.calendar.midnight(day + timedelta(days=1)) - 1
        return self.calendar.next_edge(last_second, self.every) * MS_PER_S


def _prefix(station_name: str) -> str:
    return "".join(char if char.isalnum() else "_" for char in station_name).strip("_")
