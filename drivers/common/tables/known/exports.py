"""Our own exports that are no plain tables: JSON Lines, workbooks, TOA5 of days or months, Parquet and NetCDF."""

import json
import os
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import chain, islice
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from drivers.common.tables.cells import Row, split
from drivers.common.tables.errors import TableError
from drivers.common.tables.formats import Format
from drivers.common.tables.known.translation import Field, Translation, zone_name
from drivers.common.tables.libraries import library
from drivers.common.tables.limits import MOST_COLUMNS
from drivers.common.tables.site import StatedSite
from drivers.common.tables.source import TextFile
from drivers.common.tables.stamps import HOUR_S
from drivers.common.tables.workbook import Workbook

_CELLS_AT_ONCE = 50_000
_NETCDF_CACHE_BYTES = 32_768  # for each column: one chunk of it
_EPOCH = datetime.fromtimestamp(0, UTC)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 1000, "ns": 1}  # in each of Arrow's units of time
_TOA5_HEADER_LINES = 4
_SITE_KEYS = ["station", "latitude", "longitude", "elevation", "timezone"]
_STAMP_LENGTHS = {"day": len("2026-06-21"), "month": len("2026-06")}
_UNITS_OF_CF = {"1": "", "degree": "°"}  # the others are known spellings


def _text(value: object) -> str:
    return "" if value is None else str(value)


def _fields(titles: Row, units: Mapping[str, str]) -> dict[int, Field]:
    if len(titles) > MOST_COLUMNS:
        raise TableError(f"It has more than {MOST_COLUMNS} columns. Export fewer.")
    return {place: Field((title,), units.get(title, "")) for place, title in enumerate(titles) if place}


def _site(about: Mapping[str, str]) -> StatedSite:
    try:
        name, latitude, longitude, elevation, zone = (about[key] for key in _SITE_KEYS)
        return StatedSite(name, float(latitude), float(longitude), float(elevation), zone)
    except (KeyError, ValueError):
        return StatedSite()


def _date_reader(every: str | None, rows: Iterable[Row]) -> Callable[[Row], str]:
    """Tell days from months, which are written as their first days. An older export does not state `every`."""
    if every not in _STAMP_LENGTHS:
        days = [row[0][len("2026-06-") :][:2] for row in islice(filter(any, rows), 2)]
        if days == ["01"]:
            raise TableError("Its only row may be a day or a month. Export it again, or as CSV.")
        every = "month" if days == ["01", "01"] else "day"
    length = _STAMP_LENGTHS[every]
    return lambda row: row[0][:length]


@contextmanager
def _refusing_damage(kind: Format) -> Iterator[None]:
    try:
        yield
    except (TableError, MemoryError):
        raise
    except Exception as error:  # the libraries raise whatever their parsers do
        raise TableError(f"It is no sound {kind} file ({error}). Export it again, or as CSV.") from error


def json_lines(text: TextFile, head: list[str]) -> Translation | None:
    titles = next(filter(None, map(_members, head)), {})
    if "time" not in titles or not head[0].lstrip().startswith("{"):
        return None
    in_order = ["time", *(title for title in titles if title != "time")]

    def row_of(line: str) -> Row:
        members = _members(line)
        if not members or not members.keys() <= titles.keys():
            return [line.strip()]
        return [_text(members.get(title)) for title in in_order]

    return Translation(
        format=Format.JSON_LINES,
        fields=_fields(in_order, {}),
        rows=lambda: map(row_of, text.lines()),
        share_read=lambda: text.progress,
    )


def _members(line: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(line), dict):
            return found
    return {}


def dated_toa5(text: TextFile, head: list[str]) -> Translation | None:
    """Date days and months, whose stamps are their ends on standard time, and do not tell their lengths."""
    if len(head) < _TOA5_HEADER_LINES or not head[0].startswith('"TOA5"'):
        return None
    logger, titles, units, _ = split(head[:_TOA5_HEADER_LINES], ",")
    if logger[2:3] != ["solardaq"] or logger[-1] not in _STAMP_LENGTHS:
        return None
    length = _STAMP_LENGTHS[logger[-1]]

    def rows() -> Iterator[Row]:
        for number, line in enumerate(text.lines()):
            yield split([line], ",")[0] if number >= _TOA5_HEADER_LINES else []

    return Translation(
        format=Format.TOA5,
        fields=_fields(titles, dict(zip(titles, units, strict=False))),
        rows=rows,
        share_read=lambda: text.progress,
        site=StatedSite(logger[1]),
        stamp_of=lambda row: (datetime.fromisoformat(row[0]) - timedelta(hours=12)).isoformat()[:length],
    )


def xlsx(path: Path) -> Translation | None:
    """Join the sheets `data`, `data 2` and so on. `utc_offset` has each row's zone, and `about` the units."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
            sheet_list = index.read(2**16).decode(errors="replace")
    except Exception:  # `Workbook` will name the damage
        return None
    if 'name="about"' not in sheet_list or 'name="data"' not in sheet_list:
        return None
    further = (f"data {number}" for number in range(2, sheet_list.count("<sheet ")))
    sheets = [Workbook(path, name, resolution_us=1000) for name in ("data", *further) if f'"{name}"' in sheet_list]
    entries = [[*row, ""][:2] for row in _rows_of_sheet(Workbook(path, "about"))]
    titles = next(_rows_of_sheet(sheets[0]), [""])
    if [key for key, _ in entries[: len(_SITE_KEYS)]] != _SITE_KEYS or titles[0] != "time":
        return None
    units = dict(entries[len(_SITE_KEYS) :])

    def rows() -> Iterator[Row]:
        for sheet in sheets:
            for number, row in enumerate(_rows_of_sheet(sheet)):
                if number == 0 and row != titles:
                    raise TableError(f"Sheet {sheet.sheet} has other columns than the first. Import each with --sheet.")
                yield row + [""] * (len(titles) - len(row)) if number else []

    fields = _fields(titles, units)
    stamp_of: Callable[[Row], str]
    if "utc_offset" in titles:
        place = titles.index("utc_offset")
        del fields[place]

        def stamp_of(row: Row) -> str:
            return row[0] + zone_name(round(float(row[place]) * HOUR_S))
    elif "ghi_clear_sum" in titles:
        stamp_of = _date_reader(units.get("every"), rows())
    else:
        return None
    return Translation(
        format=Format.WORKBOOK,
        fields=fields,
        rows=rows,
        share_read=lambda: sum(sheet.progress for sheet in sheets) / len(sheets),
        site=_site(dict(entries[: len(_SITE_KEYS)])),
        width=len(titles),
        stamp_of=stamp_of,
    )


def _rows_of_sheet(sheet: Workbook) -> Iterator[Row]:
    return (line.split("\t") for line in chain.from_iterable(sheet.blocks()))


def parquet(path: Path) -> Translation:
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own pool keeps what has been freed
    arrow = library("pyarrow.parquet", extra="parquet")
    with _refusing_damage(Format.PARQUET), arrow.ParquetFile(path) as file:
        schema, row_count = file.schema_arrow, file.metadata.num_rows
        about = {key.decode(): value.decode(errors="replace") for key, value in (schema.metadata or {}).items()}
        units = {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in schema}
    time = next((field for field in schema if str(field.type).startswith(("timestamp", "date"))), None)
    if time is None:
        raise TableError("None of its columns has a type for times. Save the table as CSV.")
    titles = [time.name, *(name for name in schema.names if name != time.name)]
    done = 0

    def rows() -> Iterator[Row]:
        nonlocal done
        done = 0
        with _refusing_damage(Format.PARQUET), arrow.ParquetFile(path, pre_buffer=False) as file:
            for batch in file.iter_batches(_CELLS_AT_ONCE // len(titles), use_threads=False):
                done += len(batch)
                columns = [_parquet_cells(batch[title]) for title in titles]
                yield from (list(map(_text, row)) for row in zip(*columns, strict=True))

    found = Translation(
        format=Format.PARQUET,
        fields=_fields(titles, units),
        rows=rows,
        share_read=lambda: done / max(row_count, 1),
        site=_site(about),
    )
    if str(time.type).startswith("date"):
        found.stamp_of = _date_reader(about.get("every"), rows())
    return found


def _parquet_cells(column: Any) -> list[Any]:
    """Give a column's values. For times, Arrow's own way would import pandas, which takes 50 MiB."""
    if not str(column.type).startswith("timestamp"):
        return list(column.to_pylist())
    zone = _zone(column.type.tz) if column.type.tz else None
    unit_ns = _NANOSECONDS[column.type.unit]

    def time_of(count: int) -> datetime:
        time = _EPOCH + timedelta(microseconds=count * unit_ns // _NANOSECONDS["us"])
        return time.astimezone(zone) if zone else time.replace(tzinfo=None)

    return [None if count is None else time_of(count) for count in column.view("int64").to_pylist()]


def netcdf(path: Path) -> Translation:
    netcdf4 = library("netCDF4", extra="netcdf")
    netcdf4.set_chunk_cache(_NETCDF_CACHE_BYTES, 1)  # by default it would keep years of each column
    open_dataset = netcdf4.Dataset
    with _refusing_damage(Format.NETCDF), open_dataset(path) as dataset:
        about = dataset.__dict__
        if about.get("source") != "solardaq":
            raise TableError("It is a NetCDF or HDF5 file that `daq export` did not write. Save the table as CSV.")
        series = {name: each for name, each in dataset.variables.items() if each.dimensions == ("time",)}
        names = ["time", *(name for name in series if name != "time")]
        titles = [getattr(series[name], "long_name", name) for name in names]
        stated = [getattr(series[name], "units", "") for name in names]
        position = (float(dataset[name][...]) for name in ("lat", "lon", "alt"))
        site = StatedSite(about["title"], next(position), next(position), next(position), about.get("timezone"))
        row_count = len(series["time"])
        date_length = _STAMP_LENGTHS.get(about.get("every"))
        zone = _zone(about["timezone"]) if date_length else UTC
    done = 0

    def rows() -> Iterator[Row]:
        nonlocal done
        at_once = _CELLS_AT_ONCE // len(names)
        with _refusing_damage(Format.NETCDF), open_dataset(path) as dataset:
            for done in range(0, row_count, at_once):
                columns = [_netcdf_cells(dataset[name], slice(done, done + at_once)) for name in names]
                yield from map(list, zip(*columns, strict=True))

    def stamp_of(row: Row) -> str:
        end = datetime.fromtimestamp(round(float(row[0]), 3), UTC)
        if date_length:
            return (end - timedelta(seconds=1)).astimezone(zone).isoformat()[:date_length]
        return end.isoformat(timespec="milliseconds")

    units = {title: _UNITS_OF_CF.get(unit, unit) for title, unit in zip(titles, stated, strict=True)}
    return Translation(
        format=Format.NETCDF,
        fields=_fields(titles, units),
        rows=rows,
        share_read=lambda: done / max(row_count, 1),
        site=site,
        stamp_of=stamp_of,
    )


def _zone(name: str) -> tzinfo:
    return datetime.strptime(name, "%z").tzinfo or UTC if name[0] in "+-" else ZoneInfo(name)


def _netcdf_cells(variable: Any, rows: slice) -> Row:
    values = variable[rows].tolist()
    if not hasattr(variable, "flag_meanings"):
        return list(map(_text, values))
    meanings = list(zip(variable.flag_masks.tolist(), variable.flag_meanings.split(), strict=True))
    return [" ".join(word for bit, word in meanings if bit & (value or 0)) for value in values]
