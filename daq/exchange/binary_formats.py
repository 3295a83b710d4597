"""An export as a workbook, Parquet or NetCDF."""

import math
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from datetime import timezone
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, HOUR_S, MS_PER_S
from daq.common.extras import extra
from daq.exchange.columns import DATED_ROWS, Column
from daq.exchange.export import Chunk
from daq.exchange.text_formats import Rows, flag_words, headings, stamps
from daq.station.station import Site

ROWS_IN_A_SHEET = 1_048_576

_SPREADSHEET_DAY_OF_1970 = 25569  # spreadsheets count days from 1900
_LEAST_COLUMN_WIDTH = 10  # characters
_ABOUT_COLUMN_WIDTH = 28
_UNFIT_FOR_A_FORMAT = re.compile(r'["\\\x00-\x1f]')
_LONGEST_UNIT = 40
_MOST_GROUP_ROWS = 50_000  # that are written at a time …
_MOST_GROUP_CELLS = 700_000  # … in so many cells
_NETCDF_CHUNK_ROWS = 4096

_CF_NAMES = {  # of computed columns
    "solar_zenith": "solar_zenith_angle",
    "ghi_clear": "surface_downwelling_shortwave_flux_in_air_assuming_clear_sky",
    "sunshine_duration": "duration_of_sunshine",
}
_CF_UNITS = {  # any other unit is written as it is
    "": "1",
    "W/m²": "W m-2",
    "MJ/m²": "MJ m-2",
    "°C": "degree_Celsius",
    "°": "degree",
    "m/s": "m s-1",
    "L/min": "L min-1",
    "kg/s": "kg s-1",
    "%": "percent",
}
_CF_METHODS = {"value": "mean", "minimum": "minimum", "maximum": "maximum", "std": "standard_deviation", "sum": "sum"}


def dates(export: Rows, time_ms: Ints) -> Any:
    """Give the dates of days, or of the first days of months, as a numpy array."""
    resolution = "datetime64[M]" if export.every == "month" else "datetime64[D]"
    return np.array(stamps(export, time_ms)).astype(resolution).astype("datetime64[D]")


def _groups(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Join chunks, for the formats in which each writing of a column is slow and takes room."""

    def joined(group: list[Chunk]) -> Chunk:
        columns = zip(*(chunk.values for chunk in group), strict=True)
        time_ms = np.concatenate([chunk.time_ms for chunk in group])
        whole = Chunk(time_ms, [np.concatenate(column) for column in columns], group[-1].progress)
        group.clear()
        return whole

    group = []
    for chunk in chunks:
        group.append(chunk)
        rows = sum(len(one.time_ms) for one in group)
        if rows >= _MOST_GROUP_ROWS or rows * len(chunk.values) >= _MOST_GROUP_CELLS:
            yield joined(group)
    if group:
        yield joined(group)


def _about(site: Site) -> dict[str, Any]:
    return {
        "station": site.name,
        "latitude": site.latitude,
        "longitude": site.longitude,
        "elevation": site.elevation,
        "timezone": _zone_name(site),
    }


def _zone_name(site: Site) -> str:
    """Name the zone as Arrow does: "Africa/Cairo", "UTC" or "+02:00"."""
    name = str(site.timezone)
    if isinstance(site.timezone, timezone) and name != "UTC":
        return name.removeprefix("UTC")
    return name


# Workbooks


def write_xlsx(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write a workbook. It has no time zones, so `time` is the local clock's, and the last column its offset in h."""
    workbook = _Workbook(export, out)
    for chunk in chunks:
        workbook.add(chunk)
    workbook.finish()


class _Workbook:
    """Fills one sheet after another with an export's rows."""

    def __init__(self, export: Rows, out: BinaryIO) -> None:
        self._export = export
        self._book = extra("xlsx", "xlsxwriter").Workbook(out, {"constant_memory": True, "use_zip64": True})
        self._time_pattern = _time_pattern(export)
        self._time_format = self._book.add_format({"num_format": self._time_pattern})
        self._bold = self._book.add_format({"bold": True})
        self._sheet = self._add_sheet("data")
        self._next_row = 1

    def add(self, chunk: Chunk) -> None:
        export = self._export
        columns = [
            flag_words(column, values) if column.kind == "flags" else values.tolist()
            for column, values in zip(export.columns, chunk.values, strict=True)
        ]
        if export.every in DATED_ROWS:
            days_since_1970 = dates(export, chunk.time_ms).astype(float)
        else:
            offsets_s = export.calendar.offsets(chunk.time_ms // MS_PER_S)
            days_since_1970 = (chunk.time_ms / MS_PER_S + offsets_s) / DAY_S
            columns.append((offsets_s / HOUR_S).tolist())
        times = (days_since_1970 + _SPREADSHEET_DAY_OF_1970).tolist()
        for time, *cells in zip(times, *columns, strict=True):
            self._add_row(time, cells)

    def finish(self) -> None:
        """Add the sheet that describes the station and the units, and close the workbook."""
        sheet = self._book.add_worksheet("about")
        sheet.set_column(0, 1, _ABOUT_COLUMN_WIDTH)
        entries = list(_about(self._export.site).items())
        if self._export.every in DATED_ROWS:
            entries.append(("every", self._export.every))
        entries += [(column.name, column.unit) for column in self._export.columns if column.unit]
        for row, (key, value) in enumerate(entries):
            sheet.write_string(row, 0, key, self._bold)
            if isinstance(value, str):
                sheet.write_string(row, 1, value)
            else:
                sheet.write_number(row, 1, value)
        self._book.close()

    def _add_sheet(self, name: str) -> Any:
        sheet = self._book.add_worksheet(name)
        titles = headings(self._export)
        units = ["", *(column.unit for column in self._export.columns)]
        if self._export.every not in DATED_ROWS:
            titles.append("utc_offset")
            units.append("h")
        for place, (title, unit) in enumerate(zip(titles, units, strict=True)):
            # The cell's format shows the unit, so that a program still finds the bare name.
            shown = f" ({_UNFIT_FOR_A_FORMAT.sub('', unit)[:_LONGEST_UNIT]})" if unit else ""
            look = self._book.add_format({"bold": True, "num_format": f'@"{shown}"'}) if unit else self._bold
            cell_width = len(self._time_pattern) if place == 0 else _LEAST_COLUMN_WIDTH
            sheet.set_column(place, place, max(len(title + shown), cell_width) + 2)
            sheet.write_string(0, place, title, look)
        sheet.freeze_panes(1, 1)
        return sheet

    def _add_row(self, time: float, cells: Sequence[float | str]) -> None:
        if self._next_row >= ROWS_IN_A_SHEET:
            self._sheet = self._add_sheet(f"data {len(self._book.worksheets()) + 1}")
            self._next_row = 1
        sheet = self._sheet
        row = self._next_row
        sheet.write_number(row, 0, time, self._time_format)
        for place, cell in enumerate(cells, start=1):
            if isinstance(cell, str):
                if cell:
                    sheet.write_string(row, place, cell)
            elif math.isfinite(cell):
                sheet.write_number(row, place, cell)
        self._next_row += 1


def _time_pattern(export: Rows) -> str:
    if export.every == "month":
        return "yyyy-mm"
    if export.every == "day":
        return "yyyy-mm-dd"
    if export.has_fractions:
        return "yyyy-mm-dd hh:mm:ss.000"
    return "yyyy-mm-dd hh:mm:ss"


# Parquet


def write_parquet(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write Parquet, with the station and each column's unit as metadata."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own pool keeps what has been freed
    arrow = extra("parquet", "pyarrow")
    parquet = extra("parquet", "pyarrow.parquet")
    schema = _arrow_schema(arrow, export)
    with parquet.ParquetWriter(out, schema, compression="zstd") as writer:
        for group in _groups(chunks):
            writer.write_batch(_arrow_batch(arrow, schema, export, group))
            del group  # before the next one is gathered


def _arrow_schema(arrow: Any, export: Rows) -> Any:
    time_type = arrow.date32() if export.every in DATED_ROWS else arrow.timestamp("ms", _zone_name(export.site))
    types = {"measure": arrow.float64(), "any": arrow.float64(), "count": arrow.int64(), "flags": arrow.string()}
    fields = [arrow.field("time", time_type)]
    for column in export.columns:
        fields.append(arrow.field(column.name, types[column.kind], metadata={"unit": column.unit}))
    about = _about(export.site) | {"every": export.every}
    return arrow.schema(fields, {key: str(value) for key, value in about.items()})


def _arrow_batch(arrow: Any, schema: Any, export: Rows, chunk: Chunk) -> Any:
    """Make the columns from their buffers. `arrow.array` would import pandas, which takes 50 MiB."""
    times = dates(export, chunk.time_ms).astype(np.int32) if export.every in DATED_ROWS else chunk.time_ms
    buffers = [[None, times], *map(_arrow_buffers, export.columns, chunk.values)]
    arrays = [
        arrow.Array.from_buffers(kind, len(times), [None if one is None else arrow.py_buffer(one) for one in its])
        for kind, its in zip(schema.types, buffers, strict=True)
    ]
    return arrow.RecordBatch.from_arrays(arrays, schema=schema)


def _arrow_buffers(column: Column, values: Floats) -> list[Any]:
    """Give the bits that say which cells have a value, for texts where each begins, and then the values."""
    if column.kind == "flags":
        words = flag_words(column, values)  # in ASCII
        return [None, np.cumsum([0, *map(len, words)], dtype=np.int32), "".join(words).encode()]
    has_value = np.packbits(~np.isnan(values), bitorder="little")
    return [has_value, np.nan_to_num(values).astype(np.int64) if column.kind == "count" else values]


# NetCDF


def write_netcdf(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """Write a CF time series. `time` is each interval's end, in UTC."""
    netcdf = extra("netcdf", "netCDF4")
    chunk_rows = min(_NETCDF_CHUNK_ROWS, math.ceil(_MOST_GROUP_CELLS / (len(export.columns) + 1)))
    netcdf.set_chunk_cache(chunk_rows * np.dtype(float).itemsize, 1)  # by default it would keep years of each column
    with TemporaryDirectory() as folder:
        file = Path(folder, "export.nc")  # the library cannot write to a stream
        with netcdf.Dataset(file, "w") as dataset:
            _fill_dataset(dataset, export, chunks, chunk_rows)
        with file.open("rb") as written:
            shutil.copyfileobj(written, out)


def _fill_dataset(dataset: Any, export: Rows, chunks: Iterable[Chunk], chunk_rows: int) -> None:
    title = export.site.name
    dataset.setncatts({"Conventions": "CF-1.8", "featureType": "timeSeries", "title": title, "source": "solardaq"})
    dataset.setncatts({"timezone": _zone_name(export.site), "every": export.every})
    time = _add_time(dataset)
    _add_site(dataset, export.site)
    variables = [_add_column(dataset, column, export.every, chunk_rows) for column in export.columns]
    for chunk in _groups(chunks):
        rows = slice(len(time), len(time) + len(chunk.time_ms))
        time[rows] = chunk.time_ms / MS_PER_S
        for variable, column, values in zip(variables, export.columns, chunk.values, strict=True):
            variable[rows] = np.nan_to_num(values).astype("i4") if column.kind == "flags" else values


def _add_time(dataset: Any) -> Any:
    dataset.createDimension("time", None)
    time = dataset.createVariable("time", "f8", ["time"], chunksizes=[_NETCDF_CHUNK_ROWS])
    units = "seconds since 1970-01-01 00:00:00"
    time.setncatts({"standard_name": "time", "units": units, "calendar": "standard", "axis": "T"})
    time.comment = "The end of the interval"
    return time


def _add_site(dataset: Any, site: Site) -> None:
    for name, standard_name, unit, value in (
        ("lat", "latitude", "degrees_north", site.latitude),
        ("lon", "longitude", "degrees_east", site.longitude),
        ("alt", "altitude", "m", site.elevation),
    ):
        coordinate = dataset.createVariable(name, "f8")
        coordinate.setncatts({"standard_name": standard_name, "units": unit})
        coordinate[...] = value
    station = dataset.createVariable("station", str)
    station.cf_role = "timeseries_id"
    station[...] = np.array(site.name, object)


def _add_column(dataset: Any, column: Column, every: str, chunk_rows: int) -> Any:
    name = re.sub(r"\W", "_", column.name)
    while name in dataset.variables:
        name += "_"
    is_flags = column.kind == "flags"
    variable = dataset.createVariable(
        name,
        datatype="i4" if is_flags else "f8",
        dimensions=["time"],
        compression="zlib",
        chunksizes=[chunk_rows],
        fill_value=None if is_flags else np.nan,
    )
    variable.setncatts({"long_name": column.name, "coordinates": "lat lon alt station"})
    if is_flags:
        variable.flag_masks = np.array(list(column.bits), "i4")
        variable.flag_meanings = " ".join(column.names_of(sum(column.bits)))
        return variable

    unit_is_unknown = column.kind == "any" and not column.unit
    if not unit_is_unknown:
        variable.units = _CF_UNITS.get(column.unit, column.unit)
    if standard_name := _CF_NAMES.get(column.field, column.cf_name):
        variable.standard_name = standard_name
    if column.field in _CF_METHODS:
        method = "point" if every == "sample" else _CF_METHODS[column.field]
        variable.cell_methods = f"time: {method}"
    return variable
