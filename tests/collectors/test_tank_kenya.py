"""A real heater in Kenya, with one probe that fails now and then. The rises are those in the data's README."""

import pytest
from pytest import approx

from benchmarks import sites
from tests.support import channels_of, write_station

KIAMBU = {"latitude": -1.17, "longitude": 36.83, "elevation": 1700, "timezone": "+03:00"}
HEATER = {"type": "storage", "area": 1.566, "tilt": 15, "azimuth": 0, "water_mass": 150, "eta0": 0.99, "a1": 2.7}


@pytest.fixture(scope="module")
def days(reference_data, tmp_path_factory):
    file = write_station(
        tmp_path_factory.mktemp("kenya") / "station.toml",
        KIAMBU,
        channels=channels_of(tank="temperature", outlet="temperature", feed="temp_air", light="ghi"),
        collectors={"c": HEATER | {"tank": ["tank"], "ambient": "feed", "irradiance": "light"}},
    )
    sites.daq(file, "import", reference_data / "years/kenya_heater_2024.csv.gz", "--timezone", "+03:00")
    return sites.export(file, "--every", "day")


@pytest.mark.parametrize(("date", "rise"), [("2024-06-12", 8.3), ("2024-05-30", 14.1)])
def test_a_day_with_a_dip_gives_the_tanks_rise(days, date, rise):
    assert days.c_q[date] == approx(rise, rel=0.15)
    assert "dip" in days.c_q_basis[date]


def test_no_day_has_an_efficiency_above_one(days):
    assert days.c_efficiency.count() > 25
    assert days.c_efficiency.max() <= 1


def test_no_day_has_drawn_less_than_nothing(days):
    assert days.c_q_drawn.min() >= 0
