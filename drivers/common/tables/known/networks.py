"""The files of the measuring networks BSRN, SOLRAD, SRML and USCRN."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta

from drivers.common.tables.cells import Row
from drivers.common.tables.errors import TableError
from drivers.common.tables.formats import Format
from drivers.common.tables.known.translation import Field, Translation, clock, zone_name
from drivers.common.tables.site import StatedSite
from drivers.common.tables.source import TextFile
from drivers.common.tables.stamps import HOUR_S, MINUTE_S

_DAY_MINUTES = 24 * 60


def _split_lines(text: TextFile, header_lines: int) -> Iterator[Row]:
    for number, line in enumerate(text.lines()):
        yield line.replace("\0", " ").split() if number >= header_lines else []


# BSRN's station-to-archive format. Of its "logical records", 0004 has the site, and 0100 the basic measurements.

_BSRN_RECORD = re.compile(r"\*[UC](\d{4})")
_BSRN_FIRST_CELLS = 10  # a row takes two lines
_BSRN_SECOND_CELLS = 11
_BSRN_POSITION_LINE = 5  # of record 0004
_BSRN_FIELDS = {
    2: Field(("ghi",), "W/m²"),
    6: Field(("dni",), "W/m²"),
    10: Field(("dhi",), "W/m²"),
    14: Field(("dw_ir", "lwd"), "W/m²"),
    18: Field(("temp_air",), "°C", codes=(-99.9,)),
    19: Field(("relative_humidity",), "%", codes=(-99.9,)),
    20: Field(("pressure",), "hPa"),
}


def bsrn(text: TextFile, head: list[str]) -> Translation | None:
    month_line = re.fullmatch(r"\*[UC]0001\s+(\d+)\s+(\d\d?)\s+(\d{4})\s+\d+\s*", "\n".join(head[:2]))
    if not month_line:
        return None
    station, month, year = month_line.groups()

    def stamp_of(row: Row) -> datetime:
        if not 0 <= int(row[1]) < _DAY_MINUTES:
            raise ValueError
        return clock(year, month, row[0]) + timedelta(minutes=int(row[1]))

    return Translation(
        format=Format.BSRN,
        fields=_BSRN_FIELDS,
        rows=lambda: _bsrn_rows(text),
        share_read=lambda: text.progress,
        site=_bsrn_site(text, f"BSRN station {station}"),
        stamp_of=stamp_of,
        utc_offset_s=0,
        stamps="start",
    )


def _bsrn_record(text: TextFile, number: str) -> Iterator[Row | None]:
    """Give the cells of one record's lines, after a None for each line before them."""
    is_within = False
    for line in text.lines():
        if start := _BSRN_RECORD.match(line):
            if is_within:
                return
            is_within = start[1] == number
        yield line.split() if is_within and not start else None


def _bsrn_rows(text: TextFile) -> Iterator[Row]:
    first: Row = []
    has_record = False
    for cells in _bsrn_record(text, "0100"):
        has_record |= cells is not None
        if len(first) == _BSRN_FIRST_CELLS and cells and len(cells) == _BSRN_SECOND_CELLS:
            yield from (first + cells, [])
            first = []
            continue
        if first:
            yield first
        first = cells or []
        if not first:
            yield []
    if not has_record:
        raise TableError("It lacks record 0100, which holds BSRN's measurements. Fetch the file again.")
    if first:
        yield first


def _bsrn_site(text: TextFile, name: str) -> StatedSite:
    lines = [cells for cells in _bsrn_record(text, "0004") if cells is not None]
    try:
        from_south_pole, from_date_line, elevation = map(float, lines[_BSRN_POSITION_LINE][:3])
    except (IndexError, ValueError):
        return StatedSite(name)
    return StatedSite(name, round(from_south_pole - 90, 3), round(from_date_line - 180, 3), elevation)


# SOLRAD

_SOLRAD_SITE = re.compile(r"\s*(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+(-?\d+)\s+(-?\d\d?)\s+version\s+\d+\s*")
_SOLRAD_WIDTH = 22
_SOLRAD_WIDTH_WITH_INFRARED = 31


def _is_one(flag: str) -> bool:
    return flag == "1"


def solrad(text: TextFile, head: list[str]) -> Translation | None:
    site = _SOLRAD_SITE.fullmatch("".join(head[1:2]))
    if not site:
        return None
    latitude, longitude, elevation, zone_h = map(float, site.groups())
    fields = {
        8: Field(("ghi", "dw_psp"), "W/m²", is_bad=_is_one),
        10: Field(("dni", "direct"), "W/m²", is_bad=_is_one),
        12: Field(("dhi", "diffuse"), "W/m²", is_bad=_is_one),
        14: Field(("uvb",), is_bad=_is_one),
    }
    has_infrared = any(len(line.split()) == _SOLRAD_WIDTH_WITH_INFRARED for line in head)
    if has_infrared:
        fields[18] = Field(("dw_ir", "dpir"), "W/m²", is_bad=_is_one)
    return Translation(
        format=Format.SOLRAD,
        fields=fields,
        rows=lambda: _split_lines(text, header_lines=2),
        share_read=lambda: text.progress,
        site=StatedSite(head[0].strip(), latitude, -abs(longitude), elevation, zone_name(round(zone_h * HOUR_S))),
        width=_SOLRAD_WIDTH_WITH_INFRARED if has_infrared else _SOLRAD_WIDTH,
        stamp_of=lambda row: clock(row[0], *row[2:6]),
        utc_offset_s=0,
        stamps="end",
    )


# The University of Oregon's SRML. Its columns are headed by numbers: three digits for what, and one for the instrument.

_SRML_HEADER = re.compile(r"\s*\d{5}\s+(19|20)\d\d(\s+\d{4}\s+0)+\s*")
_SRML_OFFSET_S = -8 * HOUR_S
_SRML_ELEMENTS = {
    "100": ("ghi", "W/m²"),
    "201": ("dni", "W/m²"),
    "300": ("dhi", "W/m²"),
    "920": ("wind_direction", ""),
    "921": ("wind_speed", "m/s"),
    "930": ("temp_air", "°C"),
    "931": ("temp_dew", "°C"),
    "933": ("relative_humidity", "%"),
    "937": ("temp_cell", "°C"),
}


def srml(text: TextFile, head: list[str]) -> Translation | None:
    if not _SRML_HEADER.fullmatch(head[0]):
        return None
    header = head[0].split()
    station, year = header[:2]
    fields: dict[int, Field] = {}
    for place in range(2, len(header), 2):
        element = header[place]
        quantity, unit = _SRML_ELEMENTS.get(element[:3], ("element", ""))
        names = (f"{quantity}_{element[3] if element[:3] in _SRML_ELEMENTS else element}", element)
        is_first = element[:3] in _SRML_ELEMENTS and all(field.names[0] != quantity for field in fields.values())
        fields[place] = Field((quantity, *names) if is_first else names, unit, is_bad=lambda flag: flag == "99")

    def stamp_of(row: Row) -> datetime:
        day = clock(year, 1, 1) + timedelta(days=int(row[0]) - 1)
        hours, minutes = divmod(int(row[1]), 100)
        if day.year != int(year) or minutes >= 60 or not 0 <= hours * 60 + minutes <= _DAY_MINUTES:
            raise ValueError
        return day + timedelta(hours=hours, minutes=minutes)

    return Translation(
        format=Format.SRML,
        fields=fields,
        rows=lambda: _split_lines(text, header_lines=1),
        share_read=lambda: text.progress,
        site=StatedSite(f"SRML station {station}", timezone=zone_name(_SRML_OFFSET_S)),
        width=len(header),
        stamp_of=stamp_of,
        utc_offset_s=_SRML_OFFSET_S,
        stamps="end",
    )


# USCRN. Each row begins with the station, UTC, the local time, a version, the longitude and the latitude.

_USCRN_ROW = re.compile(r"\s*\d{5}(\s+\d{8}\s+\d{4}){2}\s+\S+(\s+-?\d+\.\d+){2}\s")


def _is_not_zero(flag: str) -> bool:
    return flag != "0"


_USCRN_GHI = Field(("ghi", "SOLAR_RADIATION", "SOLARAD"), "W/m²", is_bad=_is_not_zero)
_USCRN_HUMIDITY = Field(("relative_humidity", "RH_HR_AVG"), "%", is_bad=_is_not_zero)
_USCRN_AIR = Field(("temp_air", "AIR_TEMPERATURE", "T_HR_AVG"), "°C")
_USCRN_WIND = Field(("wind_speed", "WIND_1_5"), "m/s", codes=(-99,), is_bad=_is_not_zero)
_USCRN_PRODUCTS = {  # by their width: the interval, and the fields
    23: (5 * MINUTE_S, {8: _USCRN_AIR, 10: _USCRN_GHI, 15: _USCRN_HUMIDITY, 21: _USCRN_WIND}),
    38: (HOUR_S, {9: _USCRN_AIR, 13: _USCRN_GHI, 26: _USCRN_HUMIDITY}),
}


def _uscrn_time(date: str, time: str) -> datetime:
    if len(date + time) != len("202606211200"):
        raise ValueError
    return clock(date[:4], date[4:6], date[6:], time[:2], time[2:])


def uscrn(text: TextFile, head: list[str]) -> Translation | None:
    first = next((line.split() for line in head if _USCRN_ROW.match(line) and len(line.split()) in _USCRN_PRODUCTS), [])
    try:
        offset = _uscrn_time(*first[3:5]) - _uscrn_time(*first[1:3]) if first else None
    except ValueError:
        return None
    if offset is None:
        return None
    interval_s, fields = _USCRN_PRODUCTS[len(first)]
    zone = zone_name(round(offset.total_seconds()))
    return Translation(
        format=Format.USCRN,
        fields=fields,
        rows=lambda: _split_lines(text, header_lines=0),
        share_read=lambda: text.progress,
        site=StatedSite(f"USCRN station {first[0]}", float(first[7]), float(first[6]), timezone=zone),
        width=len(first),
        stamp_of=lambda row: _uscrn_time(row[1], row[2]),
        utc_offset_s=0,
        stamps="end",
        interval_s=interval_s,
    )
