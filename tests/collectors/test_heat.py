"""Measured and predicted heat, through the daemon."""

import math

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk, export

MORNING = "2026-01-15T09:00+02:00"
MJ_PER_KELVIN = 360 * 4186e-6


def ramp(*points):
    """Straight lines through (hour on 15 January, value)."""
    hours, values = zip(*points, strict=True)
    return lambda now: float(np.interp((now - at("2026-01-15T00:00+02:00")) / 3600, hours, values))


def heater(start, signals, site=None, channels=HEATER_CHANNELS, **keys):
    return Bench(
        start, channels, {"air": 25, "poa": 800} | signals, bulk() | (site or {}), collectors={"c": HEATER | keys}
    )


def today():
    return export("--every", "day").iloc[0]


def test_the_papers_january_day_in_giza():
    tank = ramp((4, 12), (6.7, 10.63), (7, 10.63), (15, 30.56), (19, 28))
    sun = ramp((8.99, 0), (9, 500), (15, 500), (15.01, 0))
    heater("2026-01-15T04:00+02:00", {"tank": tank, "poa": sun}).run(15 * 3600)
    day = today()
    assert day.c_q == approx(30.03, abs=0.005)
    assert day.c_solar_fraction == approx(0.4037, abs=0.005)
    assert day.c_q_drawn == approx(0, abs=0.005)
    assert day.c_efficiency == approx(30.03 / (7.56 * day.poa_sum), rel=1e-3)
    assert export().c_power[400] == approx(30.03e6 / (8 * 3600), rel=1e-3)


def test_the_prediction_check_value():
    heater(MORNING, {"tank": 20}).run(4 * 3600 + 60)
    assert today().c_q_predicted == approx(46.14, abs=0.005)
    assert export().c_power_predicted[1] == approx(7.56 * (0.6 * 800 + 5 * 5), rel=1e-3)


def test_the_tank_is_the_weighted_mean_of_its_sensors():
    signals = {"tank": ramp((9, 20), (10, 40)), "low": 20}
    channels = HEATER_CHANNELS | {"low": "temperature"}
    heater("2026-01-15T08:59+02:00", signals, None, channels, tank=["tank", "low"], tank_weights=[1, 3]).run(3660)
    assert today().c_q == approx(5 * MJ_PER_KELVIN)


@pytest.mark.parametrize(("sample", "record"), [("1min", "1min"), ("5s", "5s"), ("1min", "10min")])
def test_water_drawn_off_is_neither_a_loss_nor_a_fault(sample, record):
    def tank(now):  # follows the model, but for a shower that takes 6 K in ten minutes
        if now > state[0]:
            rate = 7.56 * (480 - 5 * (state[1] - 25)) / (MJ_PER_KELVIN * 1e6)
            if 1800 < now - at(MORNING) <= 2400:
                rate -= 0.01
            state[:] = now, state[1] + rate * (now - state[0])
        return state[1] + noise.normal(0, 0.02)

    state, noise = [at(MORNING), 40], np.random.default_rng(0)
    heater(MORNING, {"tank": tank}, bulk(sample, record)).run(5400)
    day = today()
    assert day.c_q_drawn == approx(6 * MJ_PER_KELVIN, rel=0.1)
    assert day.c_q == approx(day.c_q_predicted, rel=0.05)


def test_a_covered_collector_is_not_excused_as_a_draw():
    heater(MORNING, {"tank": ramp((9, 50), (12, 47))}).run(3 * 3600)
    day = today()
    assert day.c_q == 0
    assert day.c_q_drawn == 0
    assert day.c_q_predicted > 20


@pytest.mark.parametrize(
    ("noise", "resolution", "step"), [(0.3, 0.01, 1), (0.1, 0.1, 60), (0.1, 1, 60), (0, 0.0625, 10)]
)
def test_noise_and_coarse_sensors_draw_no_water(noise, resolution, step):
    time = np.arange(0, 8 * 3600, step)
    tank = 45 + 5 * np.sin(time / 7000) + np.random.default_rng(3).normal(0, noise, len(time))
    readings = np.round(tank / resolution) * resolution
    values = {"tank": readings, "air": 25, "poa": 500}
    import_minutes("2026-01-15T08:00+02:00", 480, HEATER_CHANNELS, values, step=step / 60, collectors={"c": HEATER})
    assert today().c_q_drawn == 0


def test_without_irradiance_nothing_is_predicted_from_it():
    heater(MORNING, {"tank": ramp((9, 20), (10, 26)), "poa": math.nan}).run(3600)
    day = today()
    assert day.c_q == approx(5.9 * MJ_PER_KELVIN)
    assert day[["c_q_predicted", "c_efficiency", "poa_sum"]].isna().all()
    assert day.c_q_predicted_coverage == 0
    assert day.c_q_clear > 0


def test_heat_gained_during_an_outage_counts_but_inflates_no_efficiency():
    bench = heater(MORNING, {"tank": ramp((9, 20), (12, 38))}).run(3600)
    bench.clock.advance(3600)
    bench.run(3600)
    day = today()
    assert day.c_q == approx(17.9 * MJ_PER_KELVIN)
    assert day.c_efficiency == approx(6 * MJ_PER_KELVIN * 1e6 / 3600 / (7.56 * 800), rel=1e-4)
    assert day.c_q_coverage == approx(118 / 1440, abs=1e-6)


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone", "date", "azimuth"),
    [
        (-33.9, 151.2, "+10:00", "2026-06-21", 0),
        (78.2, 15.6, "+01:00", "2026-06-21", 180),
        (1.3, 103.8, "+08:00", "2026-03-20", 90),
    ],
)
def test_horizontal_irradiance_is_transposed_anywhere(latitude, longitude, zone, date, azimuth):
    start = f"{date}T10:00{zone}"
    channels = LOOP_CHANNELS | {"poa": "ghi"}
    signals = {"inlet": 20, "outlet": 30, "flow": 1, "air": 25, "poa": 400}
    site = bulk() | {"latitude": latitude, "longitude": longitude, "timezone": zone}
    Bench(start, channels, signals, site, collectors={"c": LOOP | {"azimuth": azimuth, "kd": 1}}).run(1800)
    rows = export()
    middle = pd.DatetimeIndex(pd.to_datetime(rows.time)) - pd.Timedelta("30s")
    sun = pvlib.solarposition.spa_python(middle, latitude, longitude)
    parts = pvlib.irradiance.erbs(400, sun.zenith, middle)
    poa = pvlib.irradiance.get_total_irradiance(
        30, azimuth, sun.zenith, sun.azimuth, parts.dni, 400, parts.dhi, albedo=0.2
    )
    assert rows.solar_zenith.to_numpy() == approx(sun.zenith.to_numpy(), abs=0.02)
    assert rows.c_power_predicted.to_numpy() == approx(2 * 0.739 * poa.poa_global.to_numpy(), rel=0.005)


@pytest.mark.parametrize(("date", "gain"), [("2026-06-21", 23.5), ("2026-12-21", 0)])
def test_polar_day_and_polar_night(date, gain):
    start = f"{date}T00:00Z"
    site = {"latitude": 80, "longitude": 0, "timezone": "UTC"} | bulk("30min", "30min")
    heater(start, {"tank": lambda now: 10 + (now - at(start)) / 3600, "poa": 200}, site).run(86400)
    day = today()
    assert day.c_q == approx(gain * MJ_PER_KELVIN)
    assert (day.ghi_clear_sum > 0) == bool(gain)


def test_the_clear_sky_of_an_hour_is_the_mean_of_its_minutes():
    curves = []
    for record in ("1min", "1h"):
        Bench(
            "2026-01-15T06:00+02:00", {"x": "other"}, {"x": 1}, bulk("1min", record) | {"database": f"{record}.db"}
        ).run(7200)
        curves.append(export("--every", "hour").ghi_clear.tolist())
    assert curves[1] == approx(curves[0], abs=1e-5)
    assert 0 < curves[0][0] < 2  # the sun rises at 06:55


def test_flow_power_comes_from_samples_not_from_means():
    def pumping(now):
        return now % 60 < 30

    signals = {
        "inlet": 20,
        "outlet": lambda now: 30 if pumping(now) else 20,
        "flow": lambda now: 6 if pumping(now) else 0,
    }
    Bench(MORNING, LOOP_CHANNELS, signals | {"air": 20, "poa": 900}, collectors={"c": LOOP}).run(60)
    assert export().c_power[0] == approx(0.1 * 4200 * 10 / 2)  # the means would give half of it


def test_the_data_sheets_power_and_the_days_figures():
    signals = {"inlet": 65, "outlet": 75, "air": 20, "poa": 1000, "sky": 150}
    channels = {name: kind for name, kind in LOOP_CHANNELS.items() if name != "flow"} | {"sky": "poa_diffuse"}
    loop = LOOP | {"flow": 1.2, "diffuse": "sky", "daily_demand": 10}
    Bench("2026-01-15T11:00+02:00", channels, signals, bulk(), collectors={"c": loop}).run(3600)
    assert export().c_power_predicted.to_numpy() == approx(2 * 511, abs=1)
    day = today()
    assert day.c_q == approx(3.024)
    assert day.c_efficiency == approx(0.42)
    assert day.c_solar_fraction == approx(0.3024)
    assert 0 < day.c_q_clear < day.c_q_predicted


def test_negative_heat_counts_and_a_stalled_pump_shows():
    signals = {
        "inlet": 30,
        "outlet": 29,
        "air": 20,
        "poa": 800,
        "flow": lambda now: 6 if now <= at(MORNING) + 600 else 0,
    }
    Bench(MORNING, LOOP_CHANNELS, signals, bulk(), collectors={"c": LOOP}).run(1200)
    assert today().c_q == approx(-420 * 600 / 1e6)
    assert export().iloc[-1][["c_power", "c_power_predicted"]].tolist() == [0, approx(1097, abs=1)]
