"""A station file that is allowed, but probably has a slip."""

from pathlib import Path

import pytest

from daq.station.load import load_station
from tests.support import CMP3, HEATER, HEATER_CHANNELS, ROOT, channels_of, daq, write_station


def warnings_of(site=None, channels=None, **keys):
    channels = channels_of(**HEATER_CHANNELS | {"poa": "ghi"} | (channels or {}))
    devices = {"devices": {"box": {"driver": "dcon", "port": "none"}}} if "a" in channels else {}
    file = write_station(site=site, channels=channels, collectors={"roof": HEATER | keys}, **devices)
    return " ".join(load_station(file).warnings())


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"azimuth": 0}, "To face the equator, write 180"),
        ({"site": {"latitude": -30}}, "To face the equator, write 0"),
        ({"water_mass": 0.15}, "0.15 kg for 7.56 m²"),
        ({"area": 20000}, "It is in m²"),
        ({"a1": 80}, "Most have 1 to 8"),
        ({"channels": {"poa": {"quantity": "ghi", "sensor": CMP3 | {"sensitivity": 70.4}}}}, "write 14.2"),
        (
            {"channels": {key: {"quantity": "temperature", "device": "box", "input": 3} for key in "ab"}},
            "a and b read the same input",
        ),
    ],
)
def test_a_slip_is_named(slip, words):
    assert words in warnings_of(**slip)


@pytest.mark.parametrize(
    "keys", [{}, {"azimuth": 90}, {"azimuth": 0, "tilt": 0}, {"azimuth": 0, "site": {"latitude": 1}}]
)
def test_a_usual_station_has_no_warning(keys):
    assert warnings_of(**keys) == ""


@pytest.mark.parametrize("file", sorted((ROOT / "config").glob("*.toml")), ids=lambda file: file.stem)
def test_no_example_has_one(file):
    assert not [warning for warning in load_station(file).warnings() if "usual" in warning or "same input" in warning]


def test_an_import_shows_them():
    warnings_of(azimuth=0)
    Path("a.csv").write_text("time,air\n2025-03-01T10:00Z,20\n")
    assert "faces the pole" in daq("import", "a.csv").stderr
