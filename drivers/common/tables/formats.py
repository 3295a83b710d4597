"""What is special to the tables of certain loggers and networks."""

import re
from collections.abc import Sequence
from enum import StrEnum

from drivers.common import no_value
from drivers.common.tables import columns
from drivers.common.tables.cells import Row
from drivers.common.tables.columns import Column
from drivers.common.tables.site import StatedSite, site_in


class Format(StrEnum):
    """Who wrote a table, by the name that the user is shown."""

    TOA5 = "TOA5"
    HOBO = "HOBO"
    BENCHLINK = "BenchLink"
    MIDC = "MIDC"
    SURFRAD = "SURFRAD"
    BSRN = "BSRN"
    SOLRAD = "SOLRAD"
    SRML = "SRML"
    USCRN = "USCRN"
    EPW = "EPW"
    PVGIS = "PVGIS"
    CAMS = "CAMS"
    JSON_LINES = "JSON Lines"
    WORKBOOK = "exported workbook"
    PARQUET = "Parquet"
    NETCDF = "NetCDF"
    OTHER = "table"


NO_VALUE_CODES = {Format.TOA5: no_value.CAMPBELL_CODES}

# MIDC heads its time column with one of these, whose offsets from UTC are in hours.
MIDC_ZONES = {"est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9, "hst": -10}

_MARKS = {Format.TOA5: r'(?m)^"?toa5\b', Format.HOBO: "plot title|lgr s/n", Format.BENCHLINK: r"scan +control:"}

SURFRAD_HEADER_LINES = 2
SURFRAD_TIME_PLACES = range(6)
_SURFRAD_WIDTH = 48
_SURFRAD_SITE = re.compile(r"-?[\d.]+ -?[\d.]+ -?\d+ m version \d+")  # latitude, longitude and elevation
# Its files name no columns. These are their names, ours before SURFRAD's.
_SURFRAD_UNFLAGGED = ("year", "jday", "month", "day", "hour", "min", "dt", "solar_zenith zen")
_SURFRAD_FLAGGED = {  # with their units; each is followed by its flag
    "ghi dw_solar": "W/m²",
    "uw_solar": "W/m²",
    "dni direct_n": "W/m²",
    "dhi diffuse": "W/m²",
    "dw_ir": "W/m²",
    "dw_casetemp": "",
    "dw_dometemp": "",
    "uw_ir": "W/m²",
    "uw_casetemp": "",
    "uw_dometemp": "",
    "uvb": "",
    "par": "W/m²",
    "netsolar": "W/m²",
    "netir": "W/m²",
    "totalnet": "W/m²",
    "temp_air temp": "°C",
    "relative_humidity rh": "%",
    "wind_speed windspd": "m/s",
    "wind_direction winddir": "",
    "pressure": "hPa",
}


def format_of(preamble: list[str], header: list[Row]) -> Format:
    """Recognise a format by the lines above the data, of which `header` are those that head the columns."""
    text = "\n".join(preamble).lower()
    for table_format, mark in _MARKS.items():
        if re.search(mark, text):
            return table_format
    titles = {columns.key(cell) for row in header for cell in row}
    has_midc_dates = {"year", "doy"} <= titles or "date (mm/dd/yyyy)" in text
    if has_midc_dates and MIDC_ZONES.keys() & re.findall("[a-z]+", text):
        return Format.MIDC
    return Format.OTHER


def is_toa5_title(row: Row | tuple[str, ...]) -> bool:
    return row[0].upper() == "TOA5"


def is_surfrad(rows: list[Row], width: int) -> bool:
    if width < _SURFRAD_WIDTH or len(rows) < SURFRAD_HEADER_LINES:
        return False
    return bool(_SURFRAD_SITE.fullmatch(" ".join(rows[1]).strip().lower()))


def stated_site(table_format: Format, preamble: Sequence[Sequence[str]]) -> StatedSite:
    """Read the site from the cells above the data."""
    if table_format == Format.TOA5:
        return StatedSite(next((row[1] for row in preamble if len(row) > 1 and is_toa5_title(tuple(row))), "") or None)
    if table_format != Format.SURFRAD:
        return site_in(preamble)
    latitude, longitude, elevation = map(float, " ".join(preamble[1]).split()[:3])
    # All its stations are in the west, but only some files give the longitude a sign.
    return StatedSite(" ".join(preamble[0]).strip(), latitude, -abs(longitude), elevation)


def surfrad_columns(width: int) -> list[Column]:
    found: list[Column] = []

    def add(spaced_names: str, unit: str = "", flag_place: int | None = None) -> None:
        names = tuple(spaced_names.split())
        found.append(Column(len(found), title=names[0], names=names, unit=unit, flag_place=flag_place))

    for names in _SURFRAD_UNFLAGGED:
        add(names)
    for names, unit in _SURFRAD_FLAGGED.items():
        add(names, unit, flag_place=len(found) + 1)
        add(f"{found[-1].title}_flag")
    for place in range(len(found), width):  # some stations add further pairs
        has_flag = place % 2 == 0 and place + 1 < width
        found.append(Column(place, title="", names=(), flag_place=place + 1 if has_flag else None))
    return found
