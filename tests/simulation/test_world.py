"""The made-up weather and heater behind `daq demo` and `daq simulate`."""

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
