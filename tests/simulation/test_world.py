"""The made-up weather and heater behind `daq demo` and `daq simulate`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station
from tests.support import ROOT


@pytest.mark.parametrize("midnight", ["2026-03-09T00:00", "2026-07-20T00:00"])
def test_a_heaters_days_join_without_a_jump(midnight):
    station = load_station(ROOT / "config/okayama.toml")
    time = station.calendar.parse(midnight)
    names = ("tank_top", "tank_mid", "tank_low", "air")
    yesterday, today = SimulatedWorld(station), SimulatedWorld(station)
    before = [yesterday(name, time - 1) for name in names]
    assert [today(name, time + 1) for name in names] == approx(before, abs=0.2)


def test_a_tanks_probes_are_listed_from_the_top_down():
    station = load_station(ROOT / "config/okayama.toml")
    world, morning = SimulatedWorld(station), station.calendar.parse("2026-07-20T10:00")
    assert world("tank_top", morning) > world("tank_mid", morning) + 0.5
    assert world("tank_mid", morning) > world("tank_low", morning) + 0.5


def metered_day(*edits):
    """Give each minute's values of the metered example, with some of its text replaced."""
    text = (ROOT / "config/metered-heater.toml").read_text("utf-8")
    for old, new in edits:
        text = text.replace(old, new)
    Path("station.toml").write_text(text, "utf-8")
    station = load_station(Path("station.toml"))
    world, midnight = SimulatedWorld(station), station.calendar.parse("2026-04-10T00:00")
    times = midnight + 30 + 60 * np.arange(1440)
    return pd.DataFrame({name: [world(name, time) for time in times] for name in station.channels})


def test_at_night_a_heaters_meters_account_for_its_tank():
    evening = metered_day()[19 * 60 :]
    tank = evening[["tank_top", "tank_mid", "tank_low"]].mean(axis=1)
    stored = 200 * 4180 * (tank.iloc[-1] - tank.iloc[0])
    drawn = (evening.tap * 4180 * (evening.hot - evening.mains)).sum()
    assert drawn == approx(60 * evening.element.sum() - stored, rel=0.15)


def test_a_metered_household_draws_by_day_while_the_collector_warms_its_water():
    day = metered_day()[9 * 60 : 15 * 60]
    assert day.tap.sum() > 10
    assert (day.outlet - day.inlet).mean() > 5


def test_a_relay_is_only_ever_off_or_on():
    day = metered_day(
        ('backup = "element"', 'backup = { on = "element", power = 1500 }'),
        (', unit = "W" }\nquantity = "power"', ' }\nquantity = "other"'),
    )
    assert set(day.element) == {0, 1}


def test_a_constant_cold_temperature_is_what_fills_the_tank():
    assert metered_day(('cold = "mains"', "cold = 7")).inlet.min() == approx(7, abs=0.3)


def test_a_heater_without_parameters_still_warms_up():
    day = metered_day(("eta0 = 0.72", ""), ("a1 = 4.8", ""))
    assert day.tank_low[15 * 60] > day.tank_low[6 * 60] + 10
