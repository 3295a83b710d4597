"""The further columns of our own exports, which `--calibrated` takes back with the values."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats
from daq.common.flags import Flag
from daq.common.series import Records
from daq.exchange.mapping import MappedColumn
from drivers.common.tables.columns import Column
from drivers.common.tables.shape import Shape

# The field of `Records` that each suffix of a column's title stands for.
_FIELDS = {"min": "minimum", "max": "maximum", "std": "std", "count": "count", "coverage": "covered", "flags": "flags"}
_FLAG_BITS = {str(flag.name).lower().replace("_", "-"): int(flag) for flag in Flag}


class _Statistic(NamedTuple):
    channel: str
    field: str
    place: int  # among the further columns


def _read_flags(cell: str) -> float:
    return sum(_FLAG_BITS.get(word, 0) for word in set(cell.split()))


class ExportedStatistics:
    """Finds the columns that `daq export --stats` wrote beside the values, and puts them back into the records.

    Our exports are known by their derived columns. Any other table has no further `columns`.
    """

    def __init__(self, shape: Shape, mapped: Sequence[MappedColumn], calibrated: bool) -> None:
        by_title = {column.title: column for column in shape.columns}
        self.are_records = calibrated and "ghi_clear" in by_title and "solar_zenith" in by_title
        are_totals = calibrated and "ghi_clear_sum" in by_title
        self.states_duration = self.are_records and "duration" in by_title
        self.columns: list[Column] = []
        self._statistics: list[_Statistic] = []
        if self.states_duration:
            self.columns.append(by_title["duration"])
        if self.are_records or are_totals:
            for entry in mapped:
                self._add_statistics(entry, by_title)

    def _add_statistics(self, entry: MappedColumn, by_title: Mapping[str, Column]) -> None:
        for suffix, field in _FIELDS.items():
            if column := by_title.get(f"{entry.column.title}_{suffix}"):
                self._statistics.append(_Statistic(entry.channel.name, field, place=len(self.columns)))
                self.columns.append(column._replace(read=_read_flags) if field == "flags" else column)

    def durations(self, cells: Floats) -> Floats:
        """Take each row's duration from the `cells` of the further columns. It is 0 where none is stated."""
        if not self.states_duration:
            return np.zeros(len(cells))
        return np.nan_to_num(cells[:, 0])

    def restore(self, by_channel: Mapping[str, Records], cells: Floats) -> None:
        """Put the `cells` of the further columns into the records of the same rows."""
        for channel, field, place in self._statistics:
            records = by_channel[channel]
            exported = cells[:, place]
            if field == "flags":
                rejections_here = records.flags & (Flag.REJECTED | Flag.MASKED)
                records.flags = (exported.astype(np.int64) & ~int(Flag.UNFINISHED)) | rejections_here
            elif field == "covered":
                records.covered = np.where(exported < 1, exported * records.duration, np.nan)
            else:
                setattr(records, field, exported)
