"""What the lines above a table say of its site and its units."""

from pathlib import Path

import pytest

from drivers.common.tables.columns import unit_in
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.site import StatedSite
from drivers.common.tables.whole_file import TableFile

LIMA = StatedSite(latitude=-12.05, longitude=-77.04, elevation=154)


@pytest.mark.parametrize(
    ("above", "site"),
    [
        ("#Latitude;-12.05;\n#Longitude;-77.04;\n#Altitude;154;", LIMA),
        ("LATITUDE:;-12,05\nLONGITUDE:;-77,04\nALTITUDE:;154", LIMA),
        ("Latitude: 12.05° S\nLongitude = 77.04 W\nElevation (m): 154", LIMA),
        ("latitude;longitude;elevation\n-12.05;-77.04;154", LIMA),
        ("Lat: -12.05\nLon: -77.04\nElevation: 505 ft", LIMA._replace(elevation=None)),
        ("Latitude: 12°03' S\nLongitude: 77°02' W", StatedSite()),
        ("Latitude: 1203.0\nLongitude: 7702.4", StatedSite()),
        ("Latitude (south): 12.05\nLongitude (west): 77.04", StatedSite()),
    ],
)
def test_the_site_is_read_where_it_is_plain(above, site, tmp_path: Path):
    path = tmp_path / "file.csv"
    rows = "".join(f"2024-06-21 {hour}:00;20.5;61\n" for hour in range(10, 20))
    path.write_text(f"{above}\n\nTime;Air;RH\n{rows}", "utf-8")
    assert TableFile(path, ReadOptions()).site == site


def test_a_time_after_a_comma_is_not_the_whole_unit():
    assert unit_in("Light [umol/m2,sec]") == "umol/m2,sec"
    assert unit_in("Sun (W/m2, min)") == "W/m2"
