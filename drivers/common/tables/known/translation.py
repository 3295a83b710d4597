"""A file of a known format as the lines of a plain table."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from drivers.common import no_value
from drivers.common.tables.cells import Row
from drivers.common.tables.columns import Column
from drivers.common.tables.formats import Format
from drivers.common.tables.shape import Shape, shape_of
from drivers.common.tables.site import StatedSite

_BLOCK_CELLS = 50_000
_NO_SITE = StatedSite()
_FLAGGED_BAD = str(no_value.COMMON_CODES[0])
_PLAIN_TABLE = ["time\tvalue", "2020-01-30 10:00:00\t1", "2020-01-30 11:00:00\t2"]
_NO_SEPARATORS = str.maketrans('\t"\n\r', " '  ")


class Field(NamedTuple):
    """A measured column."""

    names: tuple[str, ...]  # ours before the format's own
    unit: str = ""
    codes: tuple[float, ...] = ()  # for no value
    is_bad: Callable[[str], bool] | None = None  # judges the quality flag in the next cell


@dataclass(kw_only=True)
class Translation:
    """Reads a file as often as wanted. Its lines and columns keep their numbers, and the first column is the stamp."""

    format: Format
    fields: Mapping[int, Field]  # by place
    rows: Callable[[], Iterable[Row]]  # one for each line, and empty for a line that holds no data
    share_read: Callable[[], float]
    site: StatedSite = _NO_SITE
    width: int = 0  # cells in a sound row, if there are more after the last field
    stamp_of: Callable[[Row], datetime | str] = lambda row: row[0]  # may raise `ValueError`
    utc_offset_s: int | None = None
    stamps: str | None = None  # "start" or "end" of their intervals
    interval_s: float | None = None

    def __post_init__(self) -> None:
        self.width = self.width or max(self.fields, default=0) + 1

    @property
    def progress(self) -> float:
        return self.share_read()

    def shape(self) -> Shape:
        columns = [Column(0, "time", ("time",)), *(Column(place, "", ()) for place in range(1, self.width))]
        for place, field in self.fields.items():
            columns[place] = Column(place, field.names[0], field.names, field.unit, field.codes)
        plain = shape_of(_PLAIN_TABLE)
        return replace(plain, format=self.format, preamble=(), columns=tuple(columns), utc_offset_s=self.utc_offset_s)

    def blocks(self) -> Iterator[list[str]]:
        lines = map(self._line, self.rows())
        while block := list(islice(lines, _BLOCK_CELLS // self.width)):
            yield block

    def _line(self, row: Row) -> str:
        if not any(row):
            return ""
        cells = self._cells(row)
        if cells is None:  # the reader will skip it, and say why
            cells = ["? " + row[0], *row[1:]]
        return "\t".join(cell.translate(_NO_SEPARATORS) for cell in cells)

    def _cells(self, row: Row) -> Row | None:
        if len(row) != self.width:
            return None
        cells = [""] * self.width
        try:
            cells[0] = str(self.stamp_of(row))
        except (ValueError, OverflowError):
            return None
        for place, field in self.fields.items():
            cells[place] = _FLAGGED_BAD if field.is_bad and field.is_bad(row[place + 1]) else row[place]
        return cells


def clock(*parts: str | int) -> datetime:
    """Make a time without a zone from its year, month, day, and perhaps hour and minute."""
    year, month, day, hour, minute = (*map(int, parts), 0, 0)[:5]
    return datetime(year, month, day, hour, minute)  # noqa: DTZ001


def zone_name(offset_s: int) -> str:
    """Write an offset from UTC as "+02:00"."""
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def number_after(label: str, lines: Sequence[str]) -> float | None:
    """Read the number in a line such as "Latitude (decimal degrees): 45.0"."""
    for line in lines:
        before, _, after = line.rpartition(":")
        if label in before:
            try:
                return float(after.strip(",;\t "))
            except ValueError:
                return None
    return None
