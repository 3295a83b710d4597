"""A pyranometer that lies in another plane than its collector."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from daq.station.load import load_station
from tests.collectors.support import LOOP, LOOP_CHANNELS, import_minutes
from tests.support import GIZA, channels_of, daq, export, sql, write_station

START = "2026-03-20T05:00+02:00"
MINUTES = 14 * 60
STEADY = {"inlet": 40, "outlet": 50, "flow": 0.3, "air": 20}


def pvlib_day(tilt, azimuth, clearness=0.7):
    """Give pvlib's irradiance on a plane by minute, and the angle of incidence."""
    time = pd.date_range(START, periods=MINUTES, freq="min") + pd.Timedelta("30s")
    sun = pvlib.solarposition.get_solarposition(time, GIZA["latitude"], GIZA["longitude"])
    ghi = clearness * 1370 * np.cos(np.radians(sun.zenith)).clip(0)
    sky = pvlib.irradiance.erbs(ghi, sun.zenith, time)
    day = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.zenith, sun.azimuth, sky.dni, ghi, sky.dhi, albedo=0.3
    )
    day["angle"] = pvlib.irradiance.aoi(tilt, azimuth, sun.zenith, sun.azimuth)
    return day.reset_index(drop=True)


def import_day(sensor, readings, diffuse=None, database="station.db", **collector):
    """Import a day, and give the irradiance on the collector. `diffuse` is a channel's table and its readings."""
    channels = LOOP_CHANNELS | {"poa": {"quantity": "poa"} | sensor}
    values = STEADY | {"poa": readings}
    if diffuse:
        channels["sky"], values["sky"] = diffuse
        collector["diffuse"] = "sky"
    site = {"albedo": 0.3, "database": database}
    import_minutes(START, MINUTES, channels, values, site, collectors={"c": LOOP | collector})
    return np.array(sql("SELECT irradiance FROM collector_records ORDER BY time", file=database), float)[:, 0]


def warnings(sensor, **collectors):
    channels = channels_of(**LOOP_CHANNELS | {"poa": {"quantity": "poa"} | sensor})
    tables = {name: LOOP | keys for name, keys in collectors.items()}
    return load_station(write_station(channels=channels, collectors=tables)).warnings()


@pytest.mark.parametrize("has_diffuse", [False, True])
def test_a_level_sensor_gives_what_it_would_as_ghi(has_diffuse):
    level = pvlib_day(0, 0).poa_global
    days = []
    for sensor, kind in (({"tilt": 0}, "poa_diffuse"), ({"quantity": "ghi"}, "dhi")):
        import_day(sensor, level, (kind, 0.4 * level) if has_diffuse else None, f"{kind}.db", tilt=60, b0=0.1)
        days.append(export("--every", "day").iloc[0][["c_q_predicted", "c_efficiency", "c_efficiency_uncertainty"]])
    assert days[0].tolist() == days[1].tolist()


@pytest.mark.parametrize(
    ("sensor", "plane", "clearness"),
    [
        ({"tilt": 20, "azimuth": 180}, (20, 180), 0.7),
        ({"tilt": 90, "azimuth": 200}, (90, 200), 0.4),
        ({"tilt": 20}, (20, 170), 0.7),
        ({"azimuth": 130}, (55, 130), 0.7),
    ],
)
def test_the_collector_gets_what_pvlib_gives_it(sensor, plane, clearness):
    seen = pvlib_day(*plane, clearness)
    found = import_day(sensor, seen.poa_global, tilt=55, azimuth=170)
    truth = pvlib_day(55, 170, clearness).poa_global
    is_facing = seen.angle < 65
    assert found[is_facing] == approx(truth[is_facing].to_numpy(), rel=0.01, abs=3)


def test_a_diffuse_sensor_beside_it_tells_a_bright_overcast_from_sun():
    seen = pvlib_day(20, 180).poa_global
    found = import_day({"tilt": 20}, seen, ("poa_diffuse", seen), tilt=90)
    on_wall, on_sensor = (
        pvlib.irradiance.isotropic(tilt, 1) + pvlib.irradiance.get_ground_diffuse(tilt, 1, 0.3) for tilt in (90, 20)
    )
    assert found[420] == approx(seen[420] * on_wall / on_sensor, rel=1e-4)


def test_a_diffuse_sensor_in_a_third_plane_is_not_used():
    seen = pvlib_day(20, 180).poa_global
    found = import_day({"tilt": 20}, seen, ({"quantity": "poa_diffuse", "tilt": 90}, seen), tilt=90)
    assert found[420] == approx(pvlib_day(90, 180).poa_global[420], rel=0.01)
    assert "Channel sky is not in the plane of poa" in load_station(Path("station.toml")).warnings()[-1]


def test_a_sensor_that_the_sun_has_left_gives_nothing_rather_than_too_little():
    seen, truth = pvlib_day(60, 90), pvlib_day(60, 270).poa_global
    found = import_day({"tilt": 60, "azimuth": 90}, seen.poa_global, tilt=60, azimuth=270)
    assert np.isnan(found[(seen.angle > 90) & (truth > 200)]).all()
    assert np.nanmax(np.abs(found - truth)) < 50
    assert found[0] == 0  # at night


def test_a_reading_that_no_sky_explains_gives_nothing():
    readings = np.where(np.arange(MINUTES) == 120, 1000, 100)  # at 7:00, with the sun low in the east
    found = import_day({"tilt": 20}, readings, tilt=30)
    assert np.isnan(found[119:122]).tolist() == [False, True, False]


def test_the_power_check_counts_the_hours_of_strong_sun_on_the_collector():
    seen = pvlib_day(60, 100, clearness=0.78)
    found = import_day({"tilt": 60, "azimuth": 100}, seen.poa_global)
    strong_hours = (found.reshape(-1, 60).mean(axis=1) >= 800).sum()
    assert strong_hours > 0
    assert json.loads(daq("power-check", "--json").stdout)["hours"] == strong_hours


def test_two_collectors_share_a_sensor_that_lies_in_the_plane_of_the_first():
    roof, wall = pvlib_day(30, 180).poa_global, pvlib_day(90, 180).poa_global
    collectors = {"roof": LOOP, "wall": LOOP | {"tilt": 90}}
    import_minutes(START, MINUTES, LOOP_CHANNELS, STEADY | {"poa": roof}, {"albedo": 0.3}, collectors=collectors)
    day = export("--every", "day").iloc[0]
    assert day.wall_efficiency / day.roof_efficiency == approx(roof.sum() / wall.sum(), rel=0.01)


def test_the_warning_names_both_planes_and_only_the_collector_that_differs():
    (warning,) = warnings({}, roof={}, wall={"tilt": 90})
    assert "poa is taken to have tilt 30 and azimuth 180, but collector wall has 90 and 180" in warning


@pytest.mark.parametrize(
    ("sensor", "collector"),
    [
        ({"tilt": 30}, {"azimuth": 100}),
        ({"tilt": 30, "azimuth": 360}, {"azimuth": 0}),
        ({"tilt": 0, "azimuth": 90}, {"tilt": 0}),
        ({"quantity": "ghi"}, {}),
    ],
)
def test_the_same_plane_in_other_words_and_ghi_get_no_warning(sensor, collector):
    assert [warning for warning in warnings(sensor, c=collector) if "faces the pole" not in warning] == []


def test_the_tilted_sensor_in_graz_explains_its_level_one(reference_data):
    plant = pd.read_csv(reference_data / "collector/fhw_2017-05-01_02.csv", sep=";")
    channels = LOOP_CHANNELS | {"poa": {"quantity": "poa", "tilt": 30, "azimuth": 180}}
    site = {"latitude": 47.047201, "longitude": 15.436428, "elevation": 344, "timezone": "UTC"}
    values = STEADY | {"poa": plant.rd_gti}
    import_minutes("2017-04-30T23:00Z", len(plant), channels, values, site, collectors={"c": LOOP | {"tilt": 0}})
    found = np.array(sql("SELECT irradiance FROM collector_records ORDER BY time"), float)[:, 0]
    assert np.nansum(found) == approx(plant.rd_ghi.clip(0).sum(), rel=0.05)
