"""Several stations' exports as one, on the first one's clock."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.errors import InputError
from daq.exchange.export import REPEATS, Chunk, Export, distinct


class SideBySide:
    """Each column is named STATION.COLUMN. Days and months are matched by their dates."""

    def __init__(self, exports: Sequence[Export]) -> None:
        self._exports, first = exports, exports[0]
        self.every, self.calendar, self.site = first.every, first.calendar, first.site
        self.has_fractions = any(export.has_fractions for export in exports)
        prefixes = ["".join(c if c.isalnum() else "_" for c in export.site.name).strip("_") for export in exports]
        if len(set(prefixes)) < len(prefixes):
            raise InputError("Two of these stations have the same name. Rename one in its station file.")
        self.columns = [
            column._replace(name=f"{prefix}.{column.name}")
            for prefix, export in zip(prefixes, exports, strict=True)
            for column in export.columns
        ]

    def _keyed(self, export: Export) -> Iterator[tuple[Ints, Floats, float]]:
        for time, values, progress in (chunk for chunk in export if len(chunk.time)):
            if self.every in ("day", "month"):
                starts = (
                    self.calendar.midnight(export.calendar.day_of(end / 1000) + timedelta(1)) - 1
                    for end in time.tolist()
                )
                time = np.array([self.calendar.next_edge(start, self.every) * 1000 for start in starts])
            yield distinct(time), np.array(values), progress

    def __iter__(self) -> Iterator[Chunk]:
        sources = [self._keyed(export) for export in self._exports]
        waiting = [next(source, None) for source in sources]
        while live := list(filter(None, waiting)):
            until = min(keys[-1] for keys, _, _ in live)
            rows = np.unique(np.concatenate([keys[keys <= until] for keys, _, _ in live]))
            blocks = [np.full((len(export.columns), len(rows)), np.nan) for export in self._exports]
            for index, (keys, values, progress) in ((index, part) for index, part in enumerate(waiting) if part):
                taken = keys <= until
                blocks[index][:, np.searchsorted(rows, keys[taken])] = values[:, taken]
                waiting[index] = (
                    next(sources[index], None) if taken.all() else (keys[~taken], values[:, ~taken], progress)
                )
            yield Chunk(rows // REPEATS, list(np.vstack(blocks)), min(progress for _, _, progress in live))
