"""Air heaters and mass flows, against PsychroLib."""

import json
from pathlib import Path

import numpy as np
import psychrolib
import pytest
from pytest import approx

from daq.alarms.conditions import _collector_conditions
from daq.common.errors import InputError
from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station
from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import ROOT, Bench, at, channels_of, daq, export, write_station

psychrolib.SetUnitSystem(psychrolib.SI)

NOON = "2026-01-15T11:00+02:00"
HEATER = LOOP | {"fluid": "air", "eta0": 0.6, "kd": 1, "a1": 7, "a2": 0}
DUCT = {"speed": "flow", "duct_area": 0.02}
STEADY = {"inlet": 35, "outlet": 60, "air": 30, "poa": 900}
EXAMPLE = ROOT / "config" / "air-heater.toml"


def true_power(pressure, humidity, at_meter=35, kg_per_s=None):
    """Of 0.04 m³/s, or of a mass."""
    ratio = psychrolib.GetHumRatioFromRelHum(30, humidity, pressure)
    dry_air = kg_per_s / (1 + ratio) if kg_per_s else 0.04 / psychrolib.GetMoistAirVolume(at_meter, ratio, pressure)
    return dry_air * (psychrolib.GetMoistAirEnthalpy(60, ratio) - psychrolib.GetMoistAirEnthalpy(35, ratio))


@pytest.mark.parametrize(
    ("quantity", "reading", "keys", "truth"),
    [
        ("flow", 2400, {}, {}),
        ("flow", 0, {"flow": 2400, "flow_meter": "outlet"}, {"at_meter": 60}),
        ("wind_speed", 2, {"flow": DUCT}, {}),
        ("mass_flow", 0.05, {}, {"kg_per_s": 0.05}),
    ],
)
def test_power_follows_pressure_and_humidity_and_else_the_elevation(quantity, reading, keys, truth):
    channels = LOOP_CHANNELS | {"flow": quantity, "p": "pressure", "rh": "relative_humidity"}
    values = STEADY | {"flow": reading, "p": [870, 870, np.nan], "rh": [80, 80, np.nan]}
    import_minutes(NOON, 3, channels, values, site={"elevation": 1000}, collectors={"c": HEATER | keys})
    measured, usual = true_power(87000, 0.8, **truth), true_power(89875, 0, **truth)
    assert list(export().c_power) == approx([measured, measured, usual], rel=1e-3)


@pytest.mark.parametrize(
    ("elevation", "reading", "pascals"), [(1000, 1013, 89875), (500, 1013, 95461), (0, 650, 65000)]
)
def test_a_pressure_reduced_to_sea_level_is_not_used_but_a_low_one_is(elevation, reading, pascals):
    channels, values = LOOP_CHANNELS | {"p": "pressure"}, STEADY | {"flow": 2400, "p": reading}
    import_minutes(NOON, 3, channels, values, site={"elevation": elevation}, collectors={"c": HEATER})
    assert list(export().c_power) == approx([true_power(pascals, 0)] * 3, rel=1e-3)


@pytest.mark.parametrize(("elevation", "is_doubted"), [(1000, True), (100, False)])
def test_check_doubts_a_pressure_that_is_reduced_to_sea_level(elevation, is_doubted):
    with Bench(NOON, {"p": "pressure"}, {"p": lambda now: 1013}, {"elevation": elevation}).running():
        assert ("too high for" in daq("check").stdout) == is_doubted


def test_a_liquid_may_have_a_mass_flow():
    channels = LOOP_CHANNELS | {"flow": "mass_flow"}
    fluid = {"density": [[0, 900]], "heat_capacity": [[0, 4200]]}
    import_minutes(NOON, 3, channels, STEADY | {"flow": 0.01}, collectors={"c": LOOP | {"fluid": fluid}})
    assert list(export().c_power) == approx([0.01 * 4200 * 25] * 3)


def test_a_steady_fan_is_not_stuck_but_a_steady_wind_is():
    channels = LOOP_CHANNELS | {"flow": "wind_speed", "wind": "wind_speed"}
    import_minutes(NOON, 180, channels, STEADY | {"flow": 2, "wind": 2}, collectors={"c": HEATER | {"flow": DUCT}})
    last = export("--stats").iloc[-1]
    assert "stuck" in last.wind_flags
    assert "stuck" not in str(last.flow_flags)


def test_a_duct_is_not_the_wind_and_air_neither_boils_nor_freezes():
    station = load_station(EXAMPLE)
    assert station.first("wind_speed") is None
    assert not list(_collector_conditions(station, {"inlet": -5, "outlet": 110, "air": -5}))


@pytest.mark.parametrize(("keys", "cure"), [({"flow": DUCT}, 'fluid = "air"'), ({"fluid": "air"}, "duct_area")])
def test_a_speed_needs_air_and_a_duct(keys, cure, tmp_path):
    write_station(channels=channels_of(**LOOP_CHANNELS | {"flow": "wind_speed"}), collectors={"c": LOOP | keys})
    with pytest.raises(InputError, match=cure):
        load_station(tmp_path / "station.toml")


@pytest.mark.long
def test_outdoor_air_at_one_flow_gives_eta0_and_keeps_a1():
    world = SimulatedWorld(load_station(EXAMPLE))
    start = "2026-03-01T00:00+05:45"
    times = at(start) + 300 * np.arange(1, 6 * 288 + 1) - 150
    names = {"inlet": "inlet", "outlet": "outlet", "air": "air", "poa": "poa", "flow": "anemometer"}
    values = {column: [world(name, time) for time in times] for column, name in names.items()}
    site = {"latitude": 27.7, "longitude": 85.32, "elevation": 1350, "timezone": "Asia/Kathmandu"}
    channels = LOOP_CHANNELS | {"flow": "wind_speed"}
    heater = HEATER | {"flow": DUCT, "eta0": 0.4, "a1": 7.5}
    import_minutes(start, 6 * 1440, channels, values, site=site, step=5, collectors={"c": heater})
    found = json.loads(daq("fit", "collector", "--json").stdout)
    assert found["parameters"]["eta0"] == approx(0.96 * 0.62, rel=0.02)  # the example's, with the simulator's wear
    assert found["parameters"]["a1"] == 7.5
    assert "a1" in found["undetermined"]
    daq("report", "-o", "report.html")
    assert "No line is fitted" in Path("report.html").read_text("utf-8")
