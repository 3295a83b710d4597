"""The simulated heater obeys physics that is worked out here by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from daq.simulation import taps
from daq.simulation.heater import Conditions, Element, Heater, as_probed, run_heater

WATER = 4180  # J/(kg K)
MINUTES = np.arange(1440)
SUNNY_DAY = 900 * np.sin(np.pi * (MINUTES - 360) / 720).clip(0)


def day(irradiance=0.0, air=20.0, mains=20.0, drawn=0.0, timer=True):
    return Conditions(60, *(np.broadcast_to(value, 1440) for value in (irradiance, air, mains, drawn, timer)))


def family():
    return taps.drawn_in_day(taps.FAMILY, np.arange(1441) * 60.0, np.random.default_rng(3))


@pytest.mark.parametrize("water_mass", [15, 200])
def test_the_energy_balance_closes_in_every_step(water_mass):
    books = run_heater(Heater(water_mass=water_mass, element=Element()), day(SUNNY_DAY, mains=11.0, drawn=family()))
    assert books.stored == approx(books.collected + books.backup - books.lost - books.drawn, abs=0.01)


def test_in_steady_sun_the_collector_follows_its_certificate():
    books = run_heater(Heater(area=3, eta0=0.65, a1=6), day(800.0, air=10.0, drawn=0.6))
    mean_fluid = (books.inlet[-1] + books.outlet[-1]) / 2
    assert books.collected[-1] / 60 == approx(3 * (0.65 * 800 - 6 * (mean_fluid - 10)), rel=0.02)


def test_the_loop_runs_as_a_thermosiphon_does():
    books = run_heater(Heater(), day(SUNNY_DAY))
    assert 8 < books.outlet[720] - books.inlet[720] < 20  # K
    assert not books.loop_flow[-120:].any()


def test_a_heavy_collector_gives_its_heat_later():
    light, heavy = (run_heater(Heater(collector_capacity=capacity), day(SUNNY_DAY)) for capacity in (3000, 20_000))
    assert heavy.collected[:600].sum() < 0.95 * light.collected[:600].sum()


def test_an_idle_tank_cools_by_its_loss():
    books = run_heater(Heater(water_mass=150, tank_loss=3), day(air=10.0, mains=60.0))
    assert books.layers[-1].mean() == approx(10 + 50 * math.exp(-3 * 86400 / (150 * WATER)), abs=0.3)


def test_a_draw_takes_hot_water_and_cools_only_the_bottom():
    mains, drawn = np.where(MINUTES == 0, 60.0, 10.0), np.where((MINUTES > 0) & (MINUTES <= 5), 10.0, 0)
    books = run_heater(Heater(tank_loss=0), day(mains=mains, drawn=drawn))
    assert books.drawn.sum() == approx(50 * WATER * 50, rel=0.001)
    assert books.temperature_at(0.05)[10] < 30
    assert books.temperature_at(0.6)[10] == approx(60, abs=0.2)


def test_an_element_heats_the_water_above_it_to_its_setting():
    books = run_heater(Heater(element=Element(power=3000, height=0.75, setting=50)), day())
    assert books.backup.max() == 3000 * 60
    assert books.temperature_at(0.9)[120] == approx(50, abs=2)
    assert books.temperature_at(0.4)[120] == approx(20, abs=0.2)


def test_a_timer_holds_the_element_back():
    books = run_heater(Heater(element=Element()), day(timer=MINUTES >= 600))
    assert np.flatnonzero(books.backup)[0] == 600


def test_a_draw_has_its_time_amount_and_rate():
    habit = taps.Draw(hour=2, litres=25, rate=10, hour_spread=0, litres_spread=0)
    litres = taps.drawn_in_day([habit], np.arange(1441) * 60.0, np.random.default_rng(0))
    assert litres[119:124] == approx([0, 10, 10, 5, 0])


def test_probes_differ_a_little_from_the_truth_and_from_each_other():
    random = np.random.default_rng(0)
    readings = np.array([as_probed(np.zeros(500), random) for _ in range(30)])
    assert 0.1 < readings.mean(axis=1).std() < 0.2
    assert 0.01 < readings[0].std() < 0.05
