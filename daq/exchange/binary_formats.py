"""An export as a workbook, Parquet or NetCDF."""

import math
import re
import shutil
from collections.abc import Iterable
from datetime import timezone
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np

from daq.common.arrays import Ints
from daq.common.extras import extra
from daq.common.flags import Flag, flag_names
from daq.common.quantities import QUANTITIES
from daq.exchange.columns import Column
from daq.exchange.export import Chunk
from daq.exchange.text_formats import Rows, flag_words, stamps
from daq.station.station import Site

ROWS_IN_A_SHEET = 1_048_576

_CF_NAMES = {  # of computed columns
    "solar_zenith": "solar_zenith_angle",
    "ghi_clear": "surface_downwelling_shortwave_flux_in_air_assuming_clear_sky",
    "sunshine_duration": "duration_of_sunshine",
}
_CF_UNITS = {
    "W/m²": "W m-2",
    "MJ/m²": "MJ m-2",
    "°C": "degree_Celsius",
    "°": "degree",
    "m/s": "m s-1",
    "L/min": "L min-1",
    "%": "percent",
}
_CF_METHODS = {"value": "mean", "minimum": "minimum", "maximum": "maximum", "std": "standard_deviation", "sum": "sum"}


def _about(site: Site) -> dict[str, Any]:
    place = {key: getattr(site, key) for key in ("latitude", "longitude", "elevation")}
    return {"station": site.name, **place, "timezone": zone_name(site)}


def zone_name(site: Site) -> str:
    name = str(site.timezone)
    return name.removeprefix("UTC") or name if isinstance(site.timezone, timezone) else name


def dates(export: Rows, time: Ints) -> Any:
    """Of days, or of the first days of months."""
    return np.array(stamps(export, time)).astype("M8[M]" if export.every == "month" else "M8[D]").astype("M8[D]")


def write_xlsx(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """A spreadsheet has no time zones, so `time` is the local clock's, and the last column its offset in hours."""
    book = extra("xlsx", "xlsxwriter").Workbook(out, {"constant_memory": True, "use_zip64": True})
    shape = {"day": "yyyy-mm-dd", "month": "yyyy-mm"}.get(
        export.every, "yyyy-mm-dd hh:mm:ss" + ".000" * export.has_fractions
    )
    date_format = book.add_format({"num_format": shape})
    bold = book.add_format({"bold": True})
    by_day = len(shape) <= 10

    def add_sheet() -> Any:
        sheet = book.add_worksheet(f"data {len(book.worksheets()) + 1}" if book.worksheets() else "data")
        for place, title in enumerate(
            ["time", *(column.name for column in export.columns), *["utc_offset"] * (not by_day)]
        ):
            sheet.set_column(place, place, max(len(title), 10 if place else len(shape)) + 2)
            sheet.write_string(0, place, title, bold)
        sheet.freeze_panes(1, 1)
        return sheet

    sheet, row = add_sheet(), 0
    for time, values, _ in chunks:
        offsets = export.calendar.offsets(time // 1000)
        days = (dates(export, time).astype(float) if by_day else (time / 1000 + offsets) / 86400) + 25569  # from 1900
        cells = [
            flag_words(own) if c.kind == "flags" else own.tolist()
            for c, own in zip(export.columns, values, strict=True)
        ]
        for day, *line in zip(days.tolist(), *cells, *[(offsets / 3600).tolist()] * (not by_day), strict=True):
            sheet, row = (sheet, row + 1) if row + 1 < ROWS_IN_A_SHEET else (add_sheet(), 1)
            sheet.write_number(row, 0, day, date_format)
            for place, cell in enumerate(line, 1):
                if isinstance(cell, str):
                    cell and sheet.write_string(row, place, cell)
                elif math.isfinite(cell):
                    sheet.write_number(row, place, cell)
    about = book.add_worksheet("about")
    about.set_column(0, 1, 28)
    for row, (key, value) in enumerate(
        [*_about(export.site).items(), *((c.name, c.unit) for c in export.columns if c.unit)]
    ):
        about.write_string(row, 0, key, bold)
        (about.write_string if isinstance(value, str) else about.write_number)(row, 1, value)
    book.close()


def write_parquet(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    arrow = extra("parquet", "pyarrow")
    parquet = extra("parquet", "pyarrow.parquet")
    by_day = export.every in ("day", "month")
    kinds = {"flags": arrow.string(), "count": arrow.int64()}
    fields = [
        arrow.field(c.name, kinds.get(c.kind, arrow.float64()), metadata={"unit": c.unit}) for c in export.columns
    ]
    time_kind = arrow.date32() if by_day else arrow.timestamp("ms", zone_name(export.site))
    layout = arrow.schema(
        [("time", time_kind), *fields], {key: str(value) for key, value in _about(export.site).items()}
    )
    with parquet.ParquetWriter(out, layout, compression="zstd") as writer:
        waiting = []
        for time, values, _ in chunks:
            cells = [
                arrow.array(flag_words(own) if c.kind == "flags" else own, from_pandas=True).cast(field.type)
                for c, own, field in zip(export.columns, values, fields, strict=True)
            ]
            waiting.append(
                arrow.record_batch(
                    [arrow.array(dates(export, time) if by_day else time, time_kind), *cells], schema=layout
                )
            )
            if sum(map(len, waiting)) > 50_000:
                writer.write_table(arrow.Table.from_batches(waiting))
                waiting = []
        writer.write_table(arrow.Table.from_batches(waiting, layout))


def write_netcdf(export: Rows, chunks: Iterable[Chunk], out: BinaryIO) -> None:
    """A CF time series. `time` is each interval's end, in UTC."""
    netcdf, site = extra("netcdf", "netCDF4"), export.site
    with TemporaryDirectory() as folder:
        with netcdf.Dataset(file := Path(folder, "export.nc"), "w") as data:
            data.setncatts(
                {"Conventions": "CF-1.8", "featureType": "timeSeries", "title": site.name, "source": "solardaq"}
            )
            data.createDimension("time", None)
            time = data.createVariable("time", "f8", ["time"], chunksizes=[4096])
            time.setncatts(
                {
                    "standard_name": "time",
                    "units": "seconds since 1970-01-01 00:00:00",
                    "calendar": "standard",
                    "axis": "T",
                }
            )
            time.comment = "The end of the interval"
            for name, standard, unit in (
                ("lat", "latitude", "degrees_north"),
                ("lon", "longitude", "degrees_east"),
                ("alt", "altitude", "m"),
            ):
                (place := data.createVariable(name, "f8")).setncatts({"standard_name": standard, "units": unit})
                place[...] = getattr(site, "elevation" if name == "alt" else standard)
            (station := data.createVariable("station", str)).cf_role = "timeseries_id"
            station[...] = np.array(site.name, object)
            variables = [_cf_variable(data, column, export.every) for column in export.columns]
            for ends, values, _ in chunks:
                rows = slice(len(time), len(time) + len(ends))
                time[rows] = ends / 1000
                for variable, column, own in zip(variables, export.columns, values, strict=True):
                    variable[rows] = np.nan_to_num(own).astype("i4") if column.kind == "flags" else own
        with file.open("rb") as written:
            shutil.copyfileobj(written, out)


def _cf_variable(data: Any, column: Column, every: str) -> Any:
    name = re.sub(r"\W", "_", column.name)
    is_flags = column.kind == "flags"
    while name in data.variables:
        name += "_"
    variable = data.createVariable(
        name,
        "i4" if is_flags else "f8",
        ["time"],
        "zlib",
        1,
        chunksizes=[4096],
        fill_value=None if is_flags else np.nan,
    )
    variable.setncatts({"long_name": column.name, "coordinates": "lat lon alt station"})
    if is_flags:
        variable.setncatts({"flag_masks": np.array(list(Flag), "i4"), "flag_meanings": " ".join(flag_names(sum(Flag)))})
        return variable
    if column.unit or column.kind != "any":
        variable.units = _CF_UNITS.get(column.unit, column.unit or "1")
    standard_name = QUANTITIES[column.quantity].cf_name if column.quantity else _CF_NAMES.get(column.field)
    if standard_name:
        variable.standard_name = standard_name
    if column.field in _CF_METHODS:
        variable.cell_methods = f"time: {'point' if every == 'sample' else _CF_METHODS[column.field]}"
    return variable
