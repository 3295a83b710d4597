"""Alarms, through the daemon."""

import math
import shutil
from types import SimpleNamespace

import pytest

from tests.alarms.support import by_minute, tank_at
from tests.daemon.support import LIVE, NOON, counter
from tests.support import HEATER, HEATER_CHANNELS, Bench, alarms, at, daq, events, sql


@pytest.mark.parametrize(
    ("temperatures", "alarm", "name"),
    [
        ((90, 96, 94, 96, 93, 89, 89), None, "stagnation roof"),
        ((6, 2.5, 3.5, 2.5, 4, 6, 6), None, "frost roof"),
        ((50, 61, 59, 61, 59, 57, 57), {"above": 60, "hysteresis": 2}, "threshold tank above"),
        ((9, 11, 9, 9, 9, 11, 11), {"below": 10, "after": "1min"}, "threshold tank below"),
        ((50, math.nan, math.nan, math.nan, math.nan, 50, 50), None, "value-stale tank"),
    ],
)
def test_an_alarm_is_raised_once_outlasts_a_restart_and_clears_once(temperatures, alarm, name):
    bench = tank_at(*temperatures, alarm=alarm).run(240)
    assert alarms() == [name]
    assert "ALARM" in daq("status").stdout
    bench.run(240)
    assert alarms() == []
    assert len(events("alarm")) == 1
    assert len(events("alarm-cleared")) == 1


def minutes_of(kind):
    """The minutes after noon at which there are events of this kind."""
    return [(time - at(NOON)) / 60 for (time,) in sql("SELECT time FROM events WHERE kind = ? ORDER BY id", kind)]


def layered_tank(top, middle, bottom, air, **tables):
    channels = {"poa": HEATER_CHANNELS["poa"], "air": "temp_air"} | dict.fromkeys(["a", "b", "c"], "temperature")
    signals = {"poa": 0, "air": air, "a": bottom, "b": top, "c": middle}
    return Bench(NOON, channels, signals, LIVE, collectors={"roof": HEATER | {"tank": ["a", "b", "c"]}}, **tables)


def pumped_loop(inlet, outlet, air, **keys):
    channels = {"poa": "poa", "air": "temp_air", "inlet": "temperature", "outlet": "temperature", "flow": "flow"}
    signals = {"poa": 0, "air": air, "inlet": inlet, "outlet": outlet, "flow": 1}
    plane = {"area": 2, "tilt": 30, "azimuth": 180, "eta0": 0.7, "a1": 4}
    sensors = {"inlet": "inlet", "outlet": "outlet", "flow": "flow", "ambient": "air", "irradiance": "poa"}
    return Bench(NOON, channels, signals, LIVE, collectors={"loop": {"type": "flow"} | plane | sensors | keys})


def test_stagnation_is_judged_by_the_hottest_sensor():
    layered_tank(top=97, middle=80, bottom=60, air=30).run(60)
    [message] = events("alarm")
    assert "roof is at 97 °C" in message


def test_a_dead_sensor_does_not_hide_stagnation():
    layered_tank(top=97, middle=80, bottom=math.nan, air=30).run(60)
    assert "stagnation roof" in alarms()


@pytest.mark.parametrize(("bottom", "air", "coldest"), [(2, 10, "2.0 °C"), (20, 1, "1.0 °C")])
def test_frost_is_judged_by_the_coldest_of_water_and_air(bottom, air, coldest):
    layered_tank(top=40, middle=30, bottom=bottom, air=air).run(60)
    [message] = events("alarm")
    assert f"It is {coldest} at roof" in message


@pytest.mark.parametrize(("inlet", "outlet"), [(60, 97), (97, 60)])
def test_either_end_of_a_loop_can_stagnate(inlet, outlet):
    pumped_loop(inlet, outlet, air=30).run(60)
    assert alarms() == ["stagnation loop"]


@pytest.mark.parametrize(
    ("keys", "expected"), [({}, ["frost loop"]), ({"fluid": {"glycol": "propylene", "fraction": 0.4}}, [])]
)
def test_only_a_loop_without_glycol_can_freeze(keys, expected):
    pumped_loop(inlet=10, outlet=12, air=-5, **keys).run(60)
    assert alarms() == expected


@pytest.mark.parametrize(
    ("settings", "temperatures"),
    [
        ({"stagnation": 70}, (69, 71, 66, 66, 64, 64)),
        ({"stagnation": 120}, (119, 121, 116, 116, 114, 114)),
        ({"frost": 8}, (9, 7, 9.5, 9.5, 10.5, 10.5)),
        ({"frost": -5}, (-4, -6, -3.5, -3.5, -2.5, -2.5)),
    ],
)
def test_a_collectors_limits_are_those_of_the_station_file_and_clear_5_k_and_2_k_inside(settings, temperatures):
    tank_at(*temperatures, alarms=settings).run(360)
    assert minutes_of("alarm") == [2]
    assert minutes_of("alarm-cleared") == [6]


@pytest.mark.parametrize(
    ("quantity", "alarm", "values"),
    [
        ("other", {"above": 200}, (199, 201, 197, 197, 195, 195)),
        ("other", {"below": -200}, (-199, -201, -197, -197, -195, -195)),
        ("other", {"above": 10}, (9, 11, 9.9, 9.9, 9.7, 9.7)),
        ("temperature", {"above": 10}, (9, 11, 9.7, 9.7, 9.4, 9.4)),
        ("other", {"above": 200, "hysteresis": 30}, (199, 201, 171, 171, 169, 169)),
        ("other", {"below": 200, "hysteresis": 30}, (201, 199, 229, 229, 231, 231)),
        ("other", {"below": 200, "hysteresis": 0}, (201, 199, 199, 199, 200.5, 200.5)),
        ("other", {"above": 300, "below": 200}, (250, 199, 203, 203, 250, 250)),
    ],
)
def test_a_threshold_clears_by_its_hysteresis_or_else_by_2_percent_and_at_least_half_a_kelvin(quantity, alarm, values):
    Bench(NOON, {"x": {"quantity": quantity, "alarm": alarm}}, {"x": by_minute(*values)}, LIVE).run(360)
    assert minutes_of("alarm") == [2]
    assert minutes_of("alarm-cleared") == [6]


def test_a_threshold_must_be_passed_for_the_whole_of_after():
    tank_at(61, 61, 61, 50, 61, alarm={"above": 60, "after": "3min"}).run(600)
    assert minutes_of("alarm") == [8]


def test_an_alarm_that_comes_again_within_the_hour_clears_only_after_15_minutes():
    tank_at(96, 80, 80, 96, 80).run(21 * 60)
    assert minutes_of("alarm") == [1, 4]
    assert minutes_of("alarm-cleared") == [3, 20]


def test_an_alarm_clears_when_its_threshold_is_taken_out_of_the_station_file():
    tank_at(61, alarm={"above": 60}).run(60)
    assert alarms() == ["threshold tank above"]
    later = tank_at(61)
    later.clock.advance(60)
    later.run(60)
    assert alarms() == []


def test_low_disk_has_its_limit_in_mb_and_clears_a_fifth_above_it(monkeypatch):
    bench = counter(**LIVE)
    bench.tables["alarms"] = {"low_disk": 2000}
    free_mb = by_minute(2010, 1990, 2390, 2390, 2410, 2410)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free_mb(bench.clock.now()) * 1e6))
    bench.run(360)
    assert minutes_of("alarm") == [2]
    assert minutes_of("alarm-cleared") == [6]
