"""Each key of a collector, away from its default. The truth is pvlib's, a handbook's, or worked by hand."""

import json
from pathlib import Path

import numpy as np
import pvlib
import pytest
from pytest import approx

from daq.station.load import load_station
from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import GIZA, HEATER, HEATER_CHANNELS, Bench, bulk, daq, export

MORNING, NOON = "2026-06-21T08:00+03:00", "2026-06-21T12:00+03:00"
AT_AIR_TEMPERATURE = {"inlet": 20, "outlet": 30, "flow": 1, "air": 25}
STEADY = {"inlet": 45, "outlet": 55, "flow": 1.5, "air": 20, "poa": 900}
CERTIFICATE_IAM = [1, 0.99, 0.97, 0.94, 0.90, 0.82, 0.65, 0.32, 0]


def loop(start, minutes, values, channels=None, site=None, **keys):
    channels = LOOP_CHANNELS | (channels or {})
    return import_minutes(start, minutes, channels, values, site, collectors={"c": LOOP | keys})


def sun_at(middles):
    return pvlib.solarposition.spa_python(middles, GIZA["latitude"], GIZA["longitude"])


def day():
    return export("--every", "day").iloc[0]


def certificate_modifier(angle):
    return pvlib.iam.interp(angle, np.arange(0, 91, 10), [1, *CERTIFICATE_IAM])


@pytest.mark.parametrize(
    ("keys", "albedo", "modifier"),
    [
        ({}, 0.7, lambda angle: 1),
        ({"iam": CERTIFICATE_IAM}, 0.2, certificate_modifier),
        ({"b0": 0.15}, 0.05, lambda angle: pvlib.iam.ashrae(angle, 0.15)),
    ],
    ids=["albedo", "iam", "b0"],
)
@pytest.mark.parametrize("dhi", [None, 90])
def test_transposed_irradiance_has_the_grounds_share_and_both_modifiers(keys, albedo, modifier, dhi):
    values = AT_AIR_TEMPERATURE | {"poa": 520, "dhi": dhi or 0}
    keys = keys | {"tilt": 50, "azimuth": 140, "kd": 0.8}
    if dhi:
        keys["diffuse"] = "dhi"
    middles = loop(MORNING, 60, values, {"poa": "ghi", "dhi": "dhi"}, {"albedo": albedo}, **keys)

    sun = sun_at(middles)
    sky = pvlib.irradiance.erbs(520, sun.zenith, middles)
    if dhi:
        sky = pvlib.irradiance.complete_irradiance(sun.zenith, ghi=520 + 0 * sun.zenith, dhi=dhi)
    plane = pvlib.irradiance.get_total_irradiance(
        50, 140, sun.zenith, sun.azimuth, sky.dni, 520, sky.dhi, albedo=albedo
    )
    angle = pvlib.irradiance.aoi(50, 140, sun.zenith, sun.azimuth)
    effective = plane.poa_direct * modifier(angle) + 0.8 * plane.poa_diffuse
    # Ours are interpolated between every 10°, as a certificate's are.
    assert export().c_power_predicted.to_numpy() == approx(2 * 0.739 * effective.to_numpy(), rel=0.006)


@pytest.mark.parametrize(("diffuse", "beam_share"), [({}, 0.85), ({"diffuse": "sky"}, 0.6)])
def test_the_modifiers_apply_to_irradiance_that_was_measured_in_the_plane(diffuse, beam_share):
    values = AT_AIR_TEMPERATURE | {"poa": 500, "sky": 200}
    sun = sun_at(loop(MORNING, 60, values, {"sky": "poa_diffuse"}, iam=CERTIFICATE_IAM, **diffuse))
    beam_modifier = certificate_modifier(pvlib.irradiance.aoi(30, 180, sun.zenith, sun.azimuth)).to_numpy()
    effective = 500 * (beam_share * beam_modifier + (1 - beam_share) * 0.91)
    assert export().c_power_predicted.to_numpy() == approx(2 * 0.739 * effective, rel=0.003)


@pytest.mark.parametrize(
    ("keys", "density", "heat_capacity"),
    [
        ({"fluid": "water"}, 998.2, 4181),  # at 20 and 50 °C, by IAPWS
        ({"fluid": "water", "flow_meter": "outlet"}, 971.8, 4181),  # at 80 and 50 °C
        ({"fluid": {"density": [[100, 900], [0, 1100]], "heat_capacity": [[0, 3000], [100, 4000]]}}, 1060, 3500),
    ],
)
def test_density_is_taken_at_the_meter_and_heat_capacity_at_the_mean(keys, density, heat_capacity):
    loop(NOON, 3, STEADY | {"inlet": 20, "outlet": 80, "flow": 6}, **keys)
    assert export().c_power[1] == approx(1e-4 * density * heat_capacity * 60, rel=0.002)


@pytest.mark.parametrize(("glycol", "density", "heat_capacity"), [("propylene", 1032, 3710), ("ethylene", 1052, 3520)])
def test_glycol_carries_less_heat(glycol, density, heat_capacity):  # 40 % by mass at 20 °C
    loop(NOON, 3, STEADY | {"inlet": 19, "outlet": 21, "flow": 6}, fluid={"glycol": glycol, "fraction": 0.4})
    assert export().c_power[1] == approx(1e-4 * density * heat_capacity * 2, rel=0.008)


def test_heat_capacity_takes_power_while_the_fluid_warms_but_not_with_the_pump_off():
    rise = 0.6 * np.arange(6)  # 0.01 K/s
    values = {"inlet": 20 + rise, "outlet": 30 + rise, "air": 25 + rise, "poa": 800, "flow": [1, 1, 1, 1, 0.021, 0.019]}
    loop(NOON, 6, values, kd=1, a5=7000)
    steady, warming = 2 * 0.739 * 800, 2 * (0.739 * 800 - 70)
    assert export().c_power_predicted.tolist() == approx([steady, warming, warming, warming, warming, steady])


def test_a_pump_that_is_off_is_predicted_no_loss():
    loop(NOON, 3, STEADY | {"flow": 0, "poa": 10})
    assert export().c_power_predicted.tolist() == [0, 0, 0]


@pytest.mark.parametrize(("keys", "share"), [({}, 0.10), ({"tolerance": "4%"}, 0.04)])
def test_a_declared_flow_is_doubted_more_unless_its_tolerance_is_stated(keys, share):
    exact = {"quantity": "temperature", "tolerance": 0}
    loop(NOON, 10, STEADY, {"inlet": exact, "outlet": exact}, flow=1.5, **keys)
    assert day().c_q_uncertainty == approx(share * day().c_q, rel=1e-4)


@pytest.mark.parametrize(
    ("sun", "share"),
    [
        ({"quantity": "poa"}, 0.10),
        ({"quantity": "poa", "sensor": {"type": "pyranometer", "model": "CMP 11"}}, 0.02),
        ({"quantity": "poa", "sensor": {"type": "pyranometer", "model": "CMP 11", "iso_class": "B"}}, 0.05),
        ({"quantity": "ghi", "tolerance": "12%"}, 0.13),
    ],
)
def test_efficiency_is_as_uncertain_as_the_pyranometer_and_the_transposition(sun, share):
    exact = {"quantity": "temperature", "tolerance": 0}
    loop(NOON, 10, STEADY, {"inlet": exact, "outlet": exact, "poa": sun}, flow=1.5, tolerance="0%")
    assert day().c_efficiency_uncertainty == approx(share * day().c_efficiency, rel=1e-4)


def test_thermocouples_bring_their_types_tolerance():
    couples = {
        "inlet": {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "T"}},
        "outlet": {"quantity": "temperature", "sensor": {"type": "thermocouple", "kind": "K"}},
    }
    loop(NOON, 10, STEADY, couples, flow=1.5, tolerance="0%")
    assert day().c_q_uncertainty == approx(day().c_q * np.hypot(1.0, 2.2) / 10, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "keys", "hours"),
    [
        ({}, {}, 1),
        ({"poa": 790}, {}, 0),
        ({"air": 4.5}, {}, 0),
        ({"wind": 10.5}, {}, 0),
        ({"wind": np.nan}, {}, 1),
        ({"inlet": np.linspace(45, 54, 60)}, {}, 1),
        ({"inlet": np.linspace(45, 56, 60)}, {}, 0),
        ({"flow": [1.5] * 53 + [np.nan] * 7}, {}, 0),
        ({}, {"tilt": 90, "azimuth": 0}, 0),
        ({"shade": [0] * 59 + [1]}, {}, 1),
        ({"shade": [0] * 59 + [1]}, {"shaded": "shade"}, 0),
        ({"poa": 790, "sky": 180}, {"diffuse": "sky"}, 1),
        ({"sky": 310}, {"diffuse": "sky"}, 0),
    ],
)
def test_the_power_check_takes_only_hours_that_the_standard_accepts(change, keys, hours):
    channels = {"wind": "wind_speed", "shade": "other", "sky": "poa_diffuse"}
    loop(NOON, 60, STEADY | {"wind": 9.5, "shade": 0, "sky": 100} | change, channels, **keys)
    assert day().c_power_check_hours == hours


def test_the_safety_factor_lowers_the_estimate():
    loop(NOON, 60, STEADY, kd=1, safety_factor=0.75)
    estimate = 2 * (0.739 * 900 - 3.51 * 30 - 0.017 * 30**2)
    assert json.loads(daq("power-check", "--json").stdout)["ratio"] == approx(1050 / (0.75 * estimate))


def test_a_tanks_mass_target_and_losses():
    heater = HEATER | {"water_mass": 100, "target_temperature": 45, "area": 1.5, "eta0": 0.7, "a1": 8}
    values = {"tank": np.linspace(25, 35, 61), "air": 15, "poa": 600}
    import_minutes(NOON, 61, HEATER_CHANNELS, values, collectors={"c": heater})
    stagnation = 15 + 0.7 * 600 / 8
    predicted_rise = (stagnation - 25) * (1 - np.exp(-1.5 * 8 * 3600 / 418600))
    assert day().c_q == approx(4.186)
    assert day().c_solar_fraction == approx(0.5)
    assert day().c_q_predicted == approx(0.4186 * predicted_rise, rel=1e-4)


def test_a_months_solar_fraction_is_weighted_by_each_days_demand():
    hours = np.arange(1, 2881) / 60
    tank = np.interp(hours, [9, 15, 20, 23, 33, 39], [20, 30, 30, 30, 30, 60])
    values = {"tank": tank, "air": 20, "poa": np.nan}
    import_minutes("2026-06-21T00:00+03:00", 2880, HEATER_CHANNELS, values, collectors={"c": HEATER})
    assert export("--every", "month").c_solar_fraction[0] == approx((10 + 30) / (40 + 30))


def test_an_hourly_mean_of_ghi_is_shared_out_as_the_clear_sky_is():
    middles = loop("2026-06-21T06:00+03:00", 120, AT_AIR_TEMPERATURE | {"poa": 0}, {"poa": "ghi"})
    place = pvlib.location.Location(GIZA["latitude"], GIZA["longitude"])
    ghi = place.get_clearsky(middles, "simplified_solis").ghi.to_numpy()
    heat = []
    for step in (1, 60):
        values = AT_AIR_TEMPERATURE | {"poa": ghi.reshape(-1, step).mean(axis=1)}
        tables = {"site": {"database": f"{step}.db"}, "collectors": {"c": LOOP | {"tilt": 60, "azimuth": 90}}}
        import_minutes("2026-06-21T06:00+03:00", 120, LOOP_CHANNELS | {"poa": "ghi"}, values, step=step, **tables)
        heat.append(day().c_q_predicted)
    assert heat[1] == approx(heat[0], rel=0.03)


def test_efficiency_counts_only_the_heat_of_minutes_that_have_irradiance():
    loop(NOON, 10, STEADY | {"poa": [900] * 5 + [np.nan] * 5})
    assert day().c_q == approx(1050 * 600e-6)
    assert day().c_efficiency == approx(1050 / 1800)


def test_a_record_that_is_mostly_missing_counts_only_for_its_samples():
    signals = STEADY | {"inlet": lambda now: 45 if 0 < now % 60 <= 20 else np.nan}
    Bench(NOON, LOOP_CHANNELS, signals, bulk("10s"), collectors={"c": LOOP}).run(60)
    assert day().c_q == approx(1050 * 20e-6)


def test_no_warming_is_taken_across_a_gap():
    for start, shift in ((NOON, 0), ("2026-06-21T12:30+03:00", 20)):
        loop(
            start,
            3,
            {"inlet": 20 + shift, "outlet": 30 + shift, "air": 25 + shift, "poa": 800, "flow": 1},
            kd=1,
            a5=7000,
        )
    assert export().c_power_predicted.tolist() == approx([2 * 0.739 * 800] * 6)


def test_each_probe_adds_its_own_tolerance_by_its_weight():
    channels = HEATER_CHANNELS | {"low": {"quantity": "temperature", "tolerance": 4}}
    heater = HEATER | {"tank": ["tank", "low"], "tank_weights": [3, 1], "tolerance": "0%"}
    import_minutes(NOON, 5, channels, {"tank": 30, "low": 30, "air": 30, "poa": 0}, collectors={"c": heater})
    assert day().c_q_uncertainty == approx(1.507 * np.hypot(0.375, 1) * 0.2**0.5, rel=1e-3)


def test_a_poa_sensor_without_a_plane_takes_its_collectors():
    loop(NOON, 3, STEADY, tilt=45, azimuth=200)
    assert load_station(Path("station.toml")).channels["poa"].plane == (45, 200)


@pytest.mark.parametrize(("step", "hours"), [(6, 1), (10, 0)])
def test_the_power_check_needs_ten_records_an_hour(step, hours):
    import_minutes(NOON, 60, LOOP_CHANNELS, STEADY, step=step, collectors={"c": LOOP})
    assert day().c_power_check_hours == hours
