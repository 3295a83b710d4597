import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from daq.common.errors import InputError
from daq.station.calendar import Calendar, parse_zone
from daq.station.load import find_station_file, load_station
from drivers.common import schema, units
from tests.support import ROOT, at, daq, write_station

GIZA = (ROOT / "config" / "giza.toml").read_text("utf-8")
PUMPED = (ROOT / "config" / "pumped.toml").read_text("utf-8")


def problems(text, *edits):
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    Path("station.toml").write_text(text, "utf-8")
    with pytest.raises(InputError) as error:
        load_station(Path("station.toml"))
    return [line.strip() for line in str(error.value).splitlines()[1:]]


@pytest.mark.parametrize("file", sorted((ROOT / "config").glob("*.toml")), ids=lambda file: file.stem)
def test_the_examples_load_without_warnings(file):
    station = load_station(file)
    assert station.channels
    assert station.database.parent == file.parent
    assert station.warnings() == []


def test_all_errors_come_at_once_each_with_its_key_and_cure():
    found = problems(
        GIZA,
        ("latitude =", "lattitude ="),
        ("Africa/Cairo", "Africa/Kairo"),
        ('driver = "dcon"', 'driver = "dcom"'),
        ("profile =", 'parity = "X"\nprofile ='),
        ('input = "irradiance"', 'input = "iradiance"'),
        ("sensitivity =", "sensitivty ="),
        ('quantity = "temp_air"', 'quantity = "air_temp"'),
        ('"tank_low"]', '"tank_lo"]'),
        ("eta0 = 0.55", "eta0 = 55"),
    )
    assert found == [
        'station.lattitude: unknown key. Did you mean "latitude"?',
        'station.timezone: "Africa/Kairo" is not a time zone. Did you mean "Africa/Cairo"?',
        'devices.logger.driver: "dcom" is not valid. Did you mean "dcon"?',
        'devices.smp.parity: "X" is not valid. Choose from "N", "E", "O".',
        'channels.ghi.sensor.sensitivty: unknown key. Did you mean "sensitivity"?',
        'channels.poa.input: "iradiance" is not an input of the device\'s profile. Did you mean "irradiance"?',
        'channels.air.quantity: "air_temp" is not a quantity. Did you mean "temp_air"?',
        'collectors.roof.tank[1]: "tank_lo" is not a channel in this file. Did you mean "tank_low"?',
        "collectors.roof.eta0: must be from 0 to 1; found 55.",
    ]


@pytest.mark.parametrize(
    ("text", "old", "new", "expected"),
    [
        (GIZA, "[station]", "[staton]", 'staton: unknown table. Did you mean "station"?'),
        (GIZA, "latitude = 30.033", 'latitude = "30.033"', "station.latitude: must be a number"),
        (GIZA, "latitude = 30.033", "latitude = nan", "station.latitude: must be a number"),
        (GIZA, "latitude = 30.033", "latitude = 30,033", "line 6"),
        (GIZA, 'timezone = "Africa/Cairo"', "", "station.timezone: is missing"),
        (GIZA, '"1s"', '"50ms"', "station.sample_interval: must be at least 0.1s"),
        (GIZA, '"1min"', '"7s"', 'Did you mean "6s"?'),
        (GIZA, '"1min"', '"soon"', "is not a duration"),
        (GIZA, 'device = "logger"', 'device = "loger"', 'channels.ghi.device: "loger" is not a device'),
        (GIZA, "input = 0\n", "", "channels.ghi.input: is missing"),
        (GIZA, "input = 0", "input = 99", "channels.ghi.input: must be from 0 to 15"),
        (GIZA, "[channels.poa]", '[channels."=poa"]', "cannot be a name"),
        (GIZA, "[channels.ghi]", "[channels.roof_power]", "computed column"),
        (GIZA, 'ambient = "air"', 'ambient = "ghi"', 'channel "ghi" measures "ghi"'),
        (GIZA, 'quantity = "ghi"', 'quantity = "flow"', 'a pyranometer does not measure "flow"'),
        (GIZA, "water_mass = 360", "water_mass = 360\ntank_weights = [1]", "tank_weights: needs 2 values"),
        (GIZA, "/dev/ttyUSB0", "http://192.0.2.1", "devices.logger.port"),
        (GIZA, 'kind = "T"', 'kind = "T", cold_junction = "tank_top"', "itself depends on a channel"),
        (GIZA, 'quantity = "temp_air"', 'quantity = "temp_air"\nunit = "Kelvn"', "channels.air.unit"),
        (PUMPED, "address = 2", "address = 1", "is also that of smp"),
        (PUMPED, 'unit = "degC"', 'unit = "mV"', "Add a `sensor`"),
        (PUMPED, 'order = "CDAB"', 'order = "cdab"', 'Did you mean "CDAB"?'),
        (PUMPED, "fraction = 0.4", "fraction = 40", "fluid.fraction: must be from 0 to 0.6"),
        (PUMPED, "iam = [1, ", "iam = [", "a list of 9 values"),
        (
            PUMPED,
            '"degC" }\nquantity = "temperature"',
            '"mV" }\nquantity = "temperature"\nsensor = {type = "thermocouple", kind = "K"}',
            "sensor.cold_junction: is missing",
        ),
    ],
    ids=lambda value: value[:24] if len(value) < 200 else "",
)
def test_a_mistake_is_explained(text, old, new, expected):
    assert any(expected in line for line in problems(text, (old, new)))


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("cp1252"),
    ],
    ids=["bom", "utf16", "utf16be", "utf16-unmarked", "ansi"],
)
def test_files_saved_by_notepad_load(encode):
    Path("station.toml").write_bytes(encode(GIZA.replace("\n", "\r\n")))
    assert load_station(Path("station.toml")).collectors == load_station(ROOT / "config/giza.toml").collectors


def test_a_name_in_an_unknown_code_page_is_not_guessed():
    Path("station.toml").write_bytes(GIZA.replace("Giza roof", "Dach Süd").encode("cp1252"))
    assert "line 5 is in a legacy code page" in daq("check", status=2).stderr


junk = st.recursive(
    st.one_of(st.integers(), st.floats(), st.booleans(), st.text(max_size=5)),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["type", "x"]), inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.parametrize("example", ["giza", "pumped"])
@given(data=st.data(), value=junk)
def test_any_value_anywhere_loads_or_is_explained(tmp_path_factory, example, data, value):
    with schema.open_toml(ROOT / "config" / f"{example}.toml") as document:
        table = document
        key = data.draw(st.sampled_from(sorted(table)))
        while isinstance(table[key], dict) and data.draw(st.integers(0, 5)):
            table = table[key]
            key = data.draw(st.sampled_from(sorted(table)))
        table[key] = value
    file = write_station(tmp_path_factory.mktemp("junk") / "station.toml", **document)
    try:
        assert load_station(file).site.name
    except InputError as error:
        assert len(str(error).splitlines()) > 1  # noqa: PT017


def test_the_file_is_found_by_option_then_environment_then_folder(monkeypatch):
    write_station()
    assert find_station_file() == Path("station.toml")
    monkeypatch.setenv("DAQ_CONFIG", "other.toml")
    assert find_station_file() == Path("other.toml")
    assert find_station_file(Path("given.toml")) == Path("given.toml")
    assert "cannot read other.toml" in daq("status", status=2).stderr
    assert "Test" in daq("--config", "station.toml", "status").stdout


def test_a_high_site_and_a_lost_minus_sign_are_mentioned():
    file = write_station(
        site={"elevation": 3400, "longitude": 105.9, "timezone": "America/Denver"}, clear_sky={"model": "hottel"}
    )
    height, longitude = load_station(file).warnings()
    assert "2500 m" in height
    assert "west is negative" in longitude


@pytest.mark.parametrize(
    ("spelling", "target", "value", "expected"),
    [
        ("W/m^2", "W/m²", 5, 5),
        ("kW m-2", "W/m²", 1.2, 1200),
        ("Deg C", "°C", 5, 5),
        ("ºC", "°C", 5, 5),
        ("K", "°C", 300, 26.85),
        ("degF", "°C", 212, 100),
        ("m3/s", "L/min", 0.001, 60),
        ("m³/h", "L/min", 6, 100),
        ("km/h", "m/s", 36, 10),
        ("μV", "mV", 1500, 1.5),
        ("10 µV", "mV", 150, 1.5),
        ("fraction", "%", 0.4, 40),
    ],
)
def test_units_as_people_spell_them(spelling, target, value, expected):
    gain, offset = units.conversion(spelling, target)
    assert value * gain + offset == approx(expected)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Vienna", "2026-03-29", 23),
        ("Europe/Vienna", "2026-10-25", 25),
        ("Africa/Cairo", "2026-04-24", 23),  # here midnight itself is skipped
        ("Africa/Cairo", "2026-10-29", 25),
        ("Australia/Lord_Howe", "2026-10-04", 23.5),
        ("Australia/Lord_Howe", "2026-04-05", 24.5),
        ("+05:45", "2026-01-01", 24),
    ],
)
def test_days_are_local_and_their_hours_fill_them(zone, day, hours):
    calendar = Calendar(parse_zone(zone))
    start, end = calendar.parse(day), calendar.parse(day, whole_day=True)
    assert end - start == hours * 3600
    assert all(calendar.local(edge).minute == 0 for _, edge in calendar.spans(start, end, "hour"))
    assert str(calendar.day_of(end)) == str(calendar.day_of(start + 1)) == day


def test_times_are_local_unless_they_carry_an_offset():
    calendar = Calendar(parse_zone("Asia/Tokyo"))
    assert calendar.parse("2026-06-21 09:00") == calendar.parse("2026-06-21T02:00+02:00") == at("2026-06-21T00:00Z")


def test_init_writes_a_valid_file_and_overwrites_nothing():
    daq("init", "--name", 'Cape "Town"', "--latitude", -33.9, "--longitude", 18.4, "--timezone", "Africa/Johannesburg")
    station = load_station(Path("station.toml"))
    assert station.site.name == 'Cape "Town"'
    assert station.site.latitude == -33.9
    assert station.database.name == "station.db"
    assert station.collectors["roof"].azimuth == 0
    assert "already exists" in daq("init", status=2).stderr
    assert "--latitude: must be from -90 to 90" in daq("init", "--config", "b.toml", "--latitude", 91, status=2).stderr
    assert not Path("b.toml").exists()
