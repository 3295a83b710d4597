import tomllib
from pathlib import Path

import pytest

from tests.support import daq


def written():
    return tomllib.loads(Path("station.toml").read_text("utf-8"))


def test_each_option_reaches_the_file():
    daq("init", "--name", "Lab", "--latitude", 47.1, "--longitude", 15.4, "--elevation", 344, "--timezone", "+01:00")
    site = {"name": "Lab", "latitude": 47.1, "longitude": 15.4, "elevation": 344, "timezone": "+01:00"}
    assert site.items() <= written()["station"].items()


@pytest.mark.parametrize(("latitude", "azimuth"), [(1, 180), (-1, 0)])
def test_the_collector_faces_the_equator(latitude, azimuth):
    daq("init", "--latitude", latitude)
    assert written()["collectors"]["roof"]["azimuth"] == azimuth


def test_each_wrong_value_is_named_by_its_option():
    said = daq("init", "--latitude", 91, "--longitude", 400, status=2).stderr
    assert "--latitude: must be from -90 to 90" in said
    assert "\n--longitude: must be from" in said
    assert not Path("station.toml").exists()
