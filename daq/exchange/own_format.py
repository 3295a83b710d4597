"""The further columns of our own exports, which `--calibrated` takes back with the values."""

from collections.abc import Mapping, Sequence

import numpy as np

from daq.common.arrays import Floats
from daq.common.flags import Flag
from daq.common.series import Records
from daq.exchange.mapping import Mapped
from drivers.common.tables.columns import Column
from drivers.common.tables.shape import Shape

_FIELDS = {"min": "minimum", "max": "maximum", "std": "std", "count": "count", "coverage": "covered", "flags": "flags"}
_BITS = {str(flag.name).lower().replace("_", "-"): int(flag) for flag in Flag}


def _flag_bits(cell: str) -> float:
    return sum(_BITS.get(word, 0) for word in set(cell.split()))


class OwnStatistics:
    def __init__(self, shape: Shape, mapped: Sequence[Mapped]) -> None:
        titled = {column.title: column for column in shape.columns}
        self.are_records = np.bool_(bool(mapped) and "ghi_clear" in titled and "solar_zenith" in titled)
        is_own = self.are_records or (mapped and "ghi_clear_sum" in titled)
        self.states_duration = bool(self.are_records and "duration" in titled)
        self.columns: list[Column] = [titled["duration"]] if self.states_duration else []
        self._places: list[tuple[str, str, int]] = []
        for entry in mapped if is_own else ():
            for suffix, field in _FIELDS.items():
                if column := titled.get(f"{entry.column.title}_{suffix}"):
                    self._places.append((entry.channel.name, field, len(self.columns)))
                    self.columns.append(column._replace(read=_flag_bits) if field == "flags" else column)

    def duration(self, cells: Floats) -> Floats:
        """In seconds, or 0."""
        return np.nan_to_num(cells[:, 0]) if self.states_duration else np.zeros(len(cells))

    def restore(self, new: Mapping[str, Records], cells: Floats) -> None:
        for name, field, place in self._places:
            part, column = new[name], cells[:, place]
            if field == "flags":
                part.flags = column.astype(np.int64) & ~int(Flag.UNFINISHED) | part.flags & (
                    Flag.REJECTED | Flag.MASKED
                )
            elif field == "covered":
                part.covered = np.where(column < 1, column * part.duration, np.nan)
            else:
                setattr(part, field, column)
