"""Typical years and weather from satellites: EPW, PVGIS and CAMS."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

from drivers.common.tables.cells import Row
from drivers.common.tables.errors import TableError
from drivers.common.tables.formats import Format
from drivers.common.tables.known.translation import Field, Translation, clock, number_after, zone_name
from drivers.common.tables.limits import MIB
from drivers.common.tables.site import StatedSite
from drivers.common.tables.source import TextFile
from drivers.common.tables.stamps import DAY_S, HOUR_S, LARGEST_OFFSET_S, MINUTE_S


def _cells(line: str, separator: str) -> Row:
    return [cell.strip(' "') for cell in line.split(separator)]


def _rows_below(text: TextFile, header_lines: int, separator: str) -> Iterator[Row]:
    for number, line in enumerate(text.lines()):
        yield _cells(line, separator) if number >= header_lines else []


# EnergyPlus weather

_EPW_FIELDS = {
    6: Field(("temp_air", "Dry Bulb Temperature"), "°C", codes=(99.9,)),
    7: Field(("temp_dew", "Dew Point Temperature"), "°C", codes=(99.9,)),
    8: Field(("relative_humidity",), "%", codes=(999,)),
    9: Field(("pressure", "Atmospheric Station Pressure"), "Pa", codes=(999999,)),
    12: Field(("dw_ir", "Horizontal Infrared Radiation Intensity"), "W/m²", codes=(9999,)),
    13: Field(("ghi", "Global Horizontal Radiation"), "W/m²", codes=(9999,)),
    14: Field(("dni", "Direct Normal Radiation"), "W/m²", codes=(9999,)),
    15: Field(("dhi", "Diffuse Horizontal Radiation"), "W/m²", codes=(9999,)),
    20: Field(("wind_direction",), codes=(999,)),
    21: Field(("wind_speed",), "m/s", codes=(999,)),
}
_EPW_BY_PVGIS = ["unknown", "ECMWF/ERA"]  # as its country and source


def epw(text: TextFile, head: list[str]) -> Translation | None:
    header = [_cells(line.rstrip(", "), ",") for line in head]
    titles = [row[0].upper() for row in header]
    if titles[0] != "LOCATION" or "DATA PERIODS" not in titles:
        return None
    last = titles.index("DATA PERIODS")
    try:
        latitude, longitude, zone_h, elevation = map(float, header[0][-4:])
        rows_an_hour = int(header[last][2])
        offset_s = round(zone_h * HOUR_S)
        if abs(offset_s) > LARGEST_OFFSET_S or rows_an_hour < 1:
            raise ValueError
    except (ValueError, IndexError, OverflowError):
        raise TableError("Its EPW line LOCATION or DATA PERIODS is damaged. Fetch the file again.") from None
    widths = [line.count(",") + 1 for line in head[last + 1 :]]

    def stamp_of(row: Row) -> datetime:
        minutes = 60 if rows_an_hour == 1 else int(row[4])  # hourly files write 0 or 60
        if not 0 < minutes <= 60:
            raise ValueError
        return clock(*row[:3], int(row[3]) - 1) + timedelta(minutes=minutes)

    name = header[0][1]
    return Translation(
        format=Format.EPW,
        fields=_EPW_FIELDS,
        rows=lambda: _rows_below(text, last + 1, ","),
        share_read=lambda: text.progress,
        site=StatedSite(None if name == "unknown" else name, latitude, longitude, elevation, zone_name(offset_s)),
        width=max(max(widths, key=widths.count, default=0), max(_EPW_FIELDS) + 1),
        stamp_of=stamp_of,
        utc_offset_s=0 if header[0][3:5] == _EPW_BY_PVGIS else offset_s,  # PVGIS names a zone, but keeps to UTC
        stamps="end",
        interval_s=HOUR_S / rows_an_hour,
    )


# PVGIS

_LARGEST_JSON = 64 * MIB  # twenty years take a third of it
_PVGIS_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d):(\d\d)(\d\d)")
_PVGIS_PARTS = ("Gb(i)", "Gd(i)", "Gr(i)")  # of G(i), which a file with these lacks
_PVGIS_COLUMNS = {
    "G(h)": ("ghi", "W/m²"),
    "Gb(n)": ("dni", "W/m²"),
    "Gd(h)": ("dhi", "W/m²"),
    "G(i)": ("poa", "W/m²"),
    "Gb(i)": ("poa_direct", "W/m²"),
    "Gd(i)": ("poa_sky_diffuse", "W/m²"),
    "Gr(i)": ("poa_ground_diffuse", "W/m²"),
    "IR(h)": ("dw_ir", "W/m²"),
    "T2m": ("temp_air", "°C"),
    "RH": ("relative_humidity", "%"),
    "WS10m": ("wind_speed", "m/s"),
    "WD10m": ("wind_direction", ""),
    "SP": ("pressure", "Pa"),
    "P": ("power", "W"),
}


def pvgis(text: TextFile, head: list[str]) -> Translation | None:
    header_at = next((n for n, line in enumerate(head) if re.match(r"time(\(UTC\))?,", line)), None)
    if header_at is None or not head[0].startswith("Latitude (decimal degrees):"):
        return None
    above = head[:header_at]
    site = StatedSite(
        None, number_after("Latitude", above), number_after("Longitude", above), number_after("Elevation", above)
    )
    is_level = any(re.match(r"Slope:\s*0 deg", line) for line in above)

    def rows() -> Iterator[Row]:
        for row in _rows_below(text, header_at + 1, ","):
            yield [] if row and row[0][:1].isalpha() else row  # a legend follows the table

    offset_h = number_after("Irradiance Time Offset", above) or 0
    return _pvgis(_cells(head[header_at], ","), rows, lambda: text.progress, site, offset_h, is_level)


def pvgis_json(path: Path) -> Translation:
    if path.stat().st_size > _LARGEST_JSON:
        raise TableError(f"It is a JSON file of more than {_LARGEST_JSON // MIB} MiB. Fetch it as CSV.")
    try:
        document = json.loads(path.read_bytes())
        inputs, outputs = document["inputs"], document["outputs"]
        hours = outputs.get("hourly") or outputs["tmy_hourly"]
        header = sorted(hours[0], key=lambda title: not title.startswith("time"))
        rows = [[str(hour.get(title, "")) for title in header] for hour in hours]
        place = inputs["location"]
        site = StatedSite(None, float(place["latitude"]), float(place["longitude"]), float(place["elevation"]))
        offset_h = float(place.get("irradiance_time_offset") or 0)
        is_level = inputs.get("mounting_system", {}).get("fixed", {}).get("slope", {}).get("value") == 0
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise TableError("It is JSON, but no whole hourly series of PVGIS. Fetch it again, or as CSV.") from None
    return _pvgis(header, lambda: rows, lambda: 1, site, offset_h, is_level)


def _pvgis(
    header: Row,
    rows: Callable[[], Iterable[Row]],
    share_read: Callable[[], float],
    site: StatedSite,
    offset_h: float,
    is_level: bool,
) -> Translation:
    """A value is for one moment, `offset_h` after its stamp. It stands for the hour of the clock in which that lies."""
    parts = [header.index(title) for title in _PVGIS_PARTS if title in header]
    lacks_sum = len(parts) == len(_PVGIS_PARTS) and "G(i)" not in header
    titles = [*header, "G(i)"] if lacks_sum else header
    known = _PVGIS_COLUMNS | ({"G(i)": ("ghi", "W/m²"), "Gd(i)": ("dhi", "W/m²")} if is_level else {})

    def with_sum(row: Row) -> Row:
        if len(row) != len(header):
            return row[: len(header)] if len(row) == len(titles) else row  # so that it is not taken for a whole one
        try:
            return [*row, str(round(sum(float(row[place]) for place in parts), 6))]
        except ValueError:
            return [*row, ""]

    def stamp_of(row: Row) -> datetime:
        stamp = _PVGIS_STAMP.fullmatch(row[0])
        if not stamp:
            raise ValueError
        return (clock(*stamp.groups()) + timedelta(hours=offset_h)).replace(minute=0, second=0, microsecond=0)

    return Translation(
        format=Format.PVGIS,
        fields={
            n: Field((known[title][0], title), known[title][1]) for n, title in enumerate(titles) if title in known
        },
        rows=(lambda: map(with_sum, rows())) if lacks_sum else rows,
        share_read=share_read,
        site=site,
        width=len(titles),
        stamp_of=stamp_of,
        utc_offset_s=0,
        stamps="start",
        interval_s=HOUR_S,
    )


# CAMS Radiation and McClear

_CAMS_HEADER = "# Observation period;"
_CAMS_PERIOD = re.compile(r"period: 0 year ([01]) month (\d+) day (\d+) h (\d+) min")
_CAMS_NAMES = {
    "GHI": "ghi",
    "BNI": "dni",
    "DHI": "dhi",
    "BHI": "bhi",
    "TOA": "ghi_extra",
    "Clear sky GHI": "ghi_clear",
    "Clear sky BNI": "dni_clear",
    "Clear sky DHI": "dhi_clear",
    "Clear sky BHI": "bhi_clear",
}


def cams(text: TextFile, head: list[str]) -> Translation | None:
    header_at = next((n for n, line in enumerate(head) if line.startswith(_CAMS_HEADER)), None)
    above = "\n".join(head[:header_at])
    period = _CAMS_PERIOD.search(above)
    if header_at is None or not period:
        return None
    if "Time reference: Universal time" not in above:
        raise TableError("Its times are not in universal time. Fetch it from CAMS again, with that time reference.")
    unit = re.search(r'uom:"+([^"]+)"', above)
    months, days, hours, minutes = map(int, period.groups())
    interval_s = days * DAY_S + hours * HOUR_S + minutes * MINUTE_S
    stamp_length = len("2026-06" if months else "2026-06-21" if days else "2026-06-21T12:00:00")
    header = _cells(head[header_at], ";")
    return Translation(
        format=Format.CAMS,
        fields={
            place: Field((_CAMS_NAMES[title], title), unit[1] if unit else "Wh/m²")
            for place, title in enumerate(header)
            if title in _CAMS_NAMES
        },
        rows=lambda: _rows_below(text, header_at + 1, ";"),
        share_read=lambda: text.progress,
        site=StatedSite(
            latitude=number_after("# Latitude", head),
            longitude=number_after("# Longitude", head),
            elevation=number_after("# Altitude", head),
        ),
        width=len(header),
        stamp_of=lambda row: row[0][:stamp_length],
        utc_offset_s=0,
        stamps="start",
        interval_s=interval_s or None,
    )
