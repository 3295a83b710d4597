"""`daq predict`, the settings of the clear sky, and what the adaptive model learns."""

import io
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks import accuracy, sites, sky_years
from daq import models
from daq.common.clock import ManualClock
from daq.prediction.sky import Air, Sky
from daq.station.clear_sky import SKY_MODELS, ClearSky
from daq.station.load import load_station
from daq.station.station import Site, Station
from daq.views.status import StatusReader
from tests.prediction.clear_days import clear_days, import_days, import_rows, learned_from
from tests.support import GIZA, Bench, at, bulk, channels_of, daq, export, write_station

SHEBIN = ("--latitude", 30.54, "--longitude", 31, "--timezone", "+02:00")


def predict(*options):
    return pd.read_csv(io.StringIO(daq("predict", *options).stdout))


def true_sky(time, water=1.5):
    zenith = models.sun_position(time, GIZA["latitude"], GIZA["longitude"]).zenith
    return models.adaptive(zenith, models.extraterrestrial_normal(models.solar_day_of_year(time, 31)), 19, water).ghi


def test_predict_gives_the_papers_noon_without_a_station():
    rows = predict(*SHEBIN, "--date", "2026-06-21", "--model", "hottel", "--every", "1min", "--solar-constant", 1353)
    assert list(rows) == ["time", "solar_zenith", "ghi", "dni", "dhi", "poa"]
    assert len(rows) == 1440
    assert rows.time[0] == "2026-06-21T00:00:00+02:00"
    assert rows.ghi.max() == approx(927.7, abs=0.2)
    assert rows.poa.tolist() == approx(rows.ghi.tolist(), abs=0.002)


def test_predict_extraterrestrial_sums_to_g0_and_el_adawi_takes_a_peak():
    rows = predict("--latitude", 30.08, "--longitude", 31, "--date", "2026-07-17", "--model", "extraterrestrial")
    assert rows.ghi.sum() * 600e-6 == approx(40.47 * 1361 / 1367, rel=0.002)
    rows = predict("--latitude", 0, "--longitude", 1.9, "--date", "2026-03-20", "--peak", 900, "--every", "1h")
    assert rows.ghi[[5, 7, 9, 12]].tolist() == approx([0, 92.73, 644.88, 900], abs=1)


def test_predict_on_a_southern_plane_equals_pvlib_and_a_short_day_is_short():
    write_station(site={"latitude": -33.9, "longitude": 151.2, "timezone": "Australia/Sydney", "elevation": 40})
    rows = predict("--date", "2026-10-04", "--linke-turbidity", 4, "--tilt", 40)
    times = pd.DatetimeIndex(pd.to_datetime(rows.time, utc=True))
    place = pvlib.location.Location(-33.9, 151.2, altitude=40)
    sun = place.get_solarposition(times)
    sky = place.get_clearsky(times, linke_turbidity=4, dni_extra=1363.5)
    plane = pvlib.irradiance.get_total_irradiance(40, 0, sun.zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi, albedo=0.2)
    assert len(rows) == 23 * 6
    assert rows.poa.tolist() == approx(plane.poa_global.tolist(), abs=1)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ((), "Or give --latitude"),
        (("--latitude", 3), "--longitude"),
        (("--latitude", "nan", "--longitude", 0), "not a number"),
        ((*SHEBIN, "--model", "hottel", "--peak", 900), "--model el-adawi"),
        ((*SHEBIN, "--timezone", "Africa/Kairo"), "Africa/Cairo"),
        ((*SHEBIN, "--every", "1ms"), "whole seconds"),
    ],
)
def test_predict_explains_a_bad_call(options, cure):
    assert cure in daq("predict", *options, status=2).stderr


@given(
    latitude=st.floats(-90, 90),
    longitude=st.floats(-180, 180),
    elevation=st.floats(-500, 9000),
    start=st.integers(-(10**9), 4 * 10**9),
    water=st.floats(0.01, 12) | st.just(math.nan),
    clarity=st.floats(-0.25, 0.25),
    turbidity=st.floats(1, 10),
    thickness=st.floats(0, 5),
)
def test_every_model_is_sane_anywhere(latitude, longitude, elevation, start, water, clarity, turbidity, thickness):
    site = Site(**GIZA | {"latitude": latitude, "longitude": longitude, "elevation": elevation})
    clear_sky = ClearSky(linke_turbidity=turbidity, optical_thickness=thickness)
    station = Station(file=Path(), site=site, clear_sky=clear_sky, devices={}, channels={}, collectors={})
    time = start + np.arange(0, 86400, 600)
    extra = models.extraterrestrial_normal(models.solar_day_of_year(time, longitude))
    for model in SKY_MODELS:
        sky = Sky(station, time, np.zeros_like(time), Air(water, clarity), model)
        values = np.array([sky.clear("ghi"), sky.clear("dni"), sky.clear("dhi"), sky.clear_on(70, 90)])
        assert (values >= -1e-9).all()
        assert (values[1] <= extra + 1e-9).all()
        assert not values[:, sky.zenith >= 90].any()


@settings(max_examples=15)
@given(
    st.integers(-90, 90),
    st.integers(-180, 180),
    st.dates().map(lambda day: f"2026-{day:%m}-15"),
    st.sampled_from(list(SKY_MODELS)),
)
def test_one_instant_has_one_answer_in_every_time_zone(latitude, longitude, date, model):
    place = ("--latitude", latitude, "--longitude", longitude, "--date", date, "--model", model, "--every", "15min")
    one, other = (predict(*place, "--timezone", zone) for zone in ("Asia/Kathmandu", "America/New_York"))
    one, other = (rows.set_index(pd.to_datetime(rows.pop("time"), utc=True)) for rows in (one, other))
    both = one.index.intersection(other.index)
    assert len(both) > 50
    assert one.loc[both].equals(other.loc[both])


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("Lyngby, May 2016", 3),
        ("Lyngby, March 2025", 4.3),
        ("Tucson, one day", 5),
        ("Alamosa, one day", 5),
    ],
)
@pytest.mark.long
def test_adaptive_on_real_skies(reference_data, name, most):
    _, with_air, alone, atlas, hottel = accuracy.scores(Path(), sites.SITES[name])
    assert with_air < most
    assert alone < hottel
    if "Lyngby" in name:
        assert with_air < atlas
        assert alone < 1.05 * atlas


@pytest.mark.parametrize("step", [60, 600, 3600])
def test_it_learns_from_earlier_days_only(step):
    learned = learned_from([1.06] * 8, step)
    assert learned[0] == approx(1)
    assert learned[7] == approx(1.06, abs=0.012)


def test_it_learns_a_hazy_site_too():
    assert learned_from([0.92] * 30, 600).iloc[-1] == approx(0.92, abs=0.02)


@pytest.mark.parametrize(
    "later",
    [
        [lambda minute: np.where(abs(minute - 700) < 20, 0.85, 0.5 + 0.2 * np.sin(minute))] * 14,  # few clear minutes
        [1, 0.88, 1, 0.9, 1, 0.85, 0.8] * 2,  # thin cloud
        [0.0] * 4 + [np.nan] * 3,  # a dead sensor
        [0.8] * 5 + [0.5],  # snow on the dome
    ],
)
@pytest.mark.long
def test_it_is_not_dragged_along(later):
    assert learned_from([1.0] * 10 + later).iloc[-1] == approx(1, abs=0.015)


def warnings_on(day):
    status = StatusReader(load_station(Path("station.toml")), ManualClock(at(f"2026-03-{day}T09:00+02:00"))).read()
    return status.as_json()["warnings"]


def test_it_follows_a_dimming_sky_and_the_status_says_when_that_has_gone_far():
    assert learned_from([1.0] * 10 + list(np.linspace(1, 0.85, 15)), 600).iloc[-1] == approx(0.86, abs=0.025)
    assert warnings_on(14) == []
    assert warnings_on(25)[0].startswith("Clean the dome")


def test_it_learns_the_shape_of_a_sensor_that_reads_high_at_noon_and_low_by_evening():
    rows = clear_days([1.0] * 8, 600)
    rows["ghi"] *= 0.95 + 0.12 * rows.ghi / rows.ghi.max()
    import_rows(rows)
    last_day = export("--from", "2026-03-08").query("solar_zenith < 75")
    assert (last_day.ghi_clear / last_day.ghi - 1).abs().max() < 0.02


def solis_days(aerosols, pressure=101325):
    """Make days of five-minute records by pvlib's Solis model, each with its own aerosol depth."""
    time = pd.date_range("2026-03-01T00:05+02:00", periods=288 * len(aerosols), freq="5min")
    sun = pvlib.solarposition.get_solarposition(time - pd.Timedelta("150s"), 30.033, 31.217, method="ephemeris")
    sky = pvlib.clearsky.simplified_solis(sun.apparent_elevation, np.repeat(aerosols, 288), 2, pressure, 1385)
    return sky[["ghi", "dni"]].set_axis(time).rename_axis("time").reset_index()


def test_the_beam_shows_todays_haze_and_a_stalled_tracker_or_a_dirty_dome_does_not_change_it():
    rows = solis_days([0.05, 0.05, 0.05, 0.25, 0.25, 0.05])
    day = np.arange(len(rows)) // 288
    truth = rows.ghi.groupby(day).sum() * 300e-6
    rows.loc[day == 4, "ghi"] *= 0.8
    rows.loc[day == 5, "dni"] = 3
    import_rows(rows, channels_of(ghi="ghi", dni="dni"))
    clear = export("--every", "day").ghi_clear_sum
    assert truth[3] < 0.92 * truth[2]
    assert clear[2] == approx(truth[2], rel=0.005)
    assert truth[3] < clear[3] < 0.94 * clear[2]  # the haze of Solis absorbs more than that of the real sites
    assert truth[4] < clear[4] < 0.94 * clear[2]
    assert clear[5] > 0.93 * truth[5]
    before = export().ghi_clear
    daq("recompute", "--from", "2026-03-04T13:00", "--to", "2026-03-04T14:00")
    assert export().ghi_clear.tolist() == approx(before.tolist(), abs=2e-6)


@pytest.mark.parametrize(("hectopascals", "counted"), [(960, 960), (500, 1011)])
def test_a_plausible_pressure_is_used(hectopascals, counted):
    import_rows(clear_days([1.0], 600).assign(p=hectopascals), channels_of(ghi="ghi", p="pressure"))
    noon = export().sort_values("ghi").iloc[-1]
    usual, thin = (
        pvlib.clearsky.simplified_solis(90 - noon.solar_zenith, 0.08, 2, 100 * pressure)["ghi"]
        for pressure in (1011, counted)
    )
    assert noon.ghi_clear / noon.ghi == approx(thin / usual, abs=0.0005)


@pytest.mark.long
@pytest.mark.parametrize(("case", "most"), [(0, 3.8), (1, 2.6), (2, 3.3)])
def test_adaptive_over_whole_years(reference_data, case, most):
    found = sky_years.scores(Path(), *sky_years.CASES[case])
    assert found.adaptive < min(most, found.atlas)
    assert found.worst_bias < 3


def test_a_correction_of_the_past_reaches_the_days_that_learned_from_it():
    assert learned_from([1.1] * 3 + [0.3] * 3).iloc[-1] > 1.06
    before = export("--from", "2026-03-06").ghi_clear
    daq("note", "wrong sensor", "--mask", "ghi", "--from", "2026-03-01", "--to", "2026-03-03")
    assert export("--from", "2026-03-06").ghi_clear.sum() == approx(before.sum() / 1.085, rel=0.02)


@pytest.mark.parametrize("beam", [{}, {"dni": "dni"}], ids=["alone", "with dni"])
@pytest.mark.long
def test_live_and_recomputed_numbers_are_the_same_and_follow_the_humidity(beam):
    signals = {
        "ghi": lambda now: 1.05 * float(true_sky(now - 300)),
        "dni": lambda now: (1.2 - now % 86400 / 4e5) * min(float(true_sky(now - 300)) * 4, 800),
        "air": lambda now: 25 + 5 * math.sin(now / 14000),
        "rh": lambda now: 20 if now < at("2026-03-03T00:00+02:00") else 90,
    }
    channels = {"ghi": "ghi", "air": "temp_air", "rh": "relative_humidity"} | beam
    site = bulk("10min", "10min") | {"commit_interval": "0s"}
    bench = Bench("2026-03-01T03:00+02:00", channels, signals, site).run(30 * 3600)
    bench.run(36 * 3600)
    live = export()
    noon = predict("--date", "2026-03-02", "--every", "5min").ghi.max()
    daq("recompute")
    assert export().ghi_clear.tolist() == approx(live.ghi_clear.tolist(), abs=2e-6)
    peaks = live.groupby(live.time.str[:10]).ghi_clear.max()
    assert peaks.iloc[1] == approx(noon, rel=0.003)
    assert beam or peaks.iloc[1] > 1.05 * peaks.iloc[2]


# The keys of [clear_sky]. Those for sunshine and clear days are in tests/analysis/test_days.py.


def stored_noon(**clear_sky):
    """Give the stored clear sky at solar noon on 1 March, and the cosine of the zenith then."""
    import_days([1.0], step=600, clear_sky=clear_sky)
    zenith = pvlib.solarposition.get_solarposition(pd.Timestamp("2026-03-01T12:05+02:00"), 30.033, 31.217).zenith
    return export().ghi_clear.max(), math.cos(math.radians(zenith.iloc[0]))


DISTANCE_FACTOR = 1.0185  # of extraterrestrial irradiance on 1 March, at 0.9909 astronomical units


@pytest.mark.parametrize(("turbidity", "solar_constant"), [(5.5, 1361), (2, 1410)])
def test_ineichen_takes_linke_turbidity_and_solar_constant(turbidity, solar_constant):
    ghi, cosine = stored_noon(model="ineichen", linke_turbidity=turbidity, solar_constant=solar_constant)
    zenith = math.degrees(math.acos(cosine))
    air_mass = pvlib.atmosphere.get_relative_airmass(zenith)
    expected = pvlib.clearsky.ineichen(zenith, air_mass, turbidity, 19, solar_constant * DISTANCE_FACTOR)["ghi"]
    assert ghi == approx(expected, rel=0.003)


@pytest.mark.parametrize(
    ("climate", "r0", "r1", "rk"), [("tropical", 0.95, 0.98, 1.02), ("subarctic-summer", 0.99, 0.99, 1.01)]
)
def test_hottel_takes_the_climate(climate, r0, r1, rk):
    ghi, cosine = stored_noon(model="hottel", climate=climate)
    beam = r0 * 0.13001 + r1 * 0.75542 * math.exp(-rk * 0.38547 / cosine)  # Hottel's constants at 19 m
    diffuse = 0.271 - 0.294 * beam
    assert ghi == approx(1361 * DISTANCE_FACTOR * cosine * (beam + diffuse), rel=0.003)


def test_compare_recovers_the_optical_thickness_that_el_adawi_was_given():
    default, _ = stored_noon(model="el-adawi")
    Path("station.db").unlink()
    thin, _ = stored_noon(model="el-adawi", optical_thickness=0.3)
    assert thin > 1.05 * default
    rows = clear_days([1.0], step=600)
    Path("station.db").unlink()
    import_rows(rows.assign(ghi=rows.ghi * thin / rows.ghi.max()))
    assert json.loads(daq("compare", "--json").stdout)["optical_thickness"] == approx(0.3, abs=0.02)


def test_the_adaptive_model_learns_from_the_chosen_channel():
    rows = clear_days([1.0] * 8, step=600)
    channels = channels_of(ghi="ghi", bright="ghi")
    import_rows(rows.assign(bright=1.06 * rows.ghi), channels, clear_sky={"channel": "bright"})
    last_day = export("--every", "day").iloc[-1]
    assert last_day.ghi_clear_sum / last_day.ghi_sum == approx(1.06, abs=0.012)
    assert last_day.clearness_index == approx(last_day.bright_sum / last_day.g0, rel=0.001)
