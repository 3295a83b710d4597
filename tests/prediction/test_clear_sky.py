"""`daq predict`, `daq compare`, and what the adaptive model learns."""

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

from benchmarks import accuracy, sites
from daq import models
from daq.prediction.sky import Air, Sky
from daq.station.clear_sky import SKY_MODELS, ClearSky
from daq.station.station import Site, Station
from tests.support import GIZA, Bench, at, bulk, channels_of, daq, export, write_station

SHEBIN = ("--latitude", 30.54, "--longitude", 31, "--timezone", "+02:00")


def predict(*options):
    return pd.read_csv(io.StringIO(daq("predict", *options).stdout))


def true_sky(time, water=1.5):
    zenith = models.sun_position(time, GIZA["latitude"], GIZA["longitude"]).zenith
    return models.adaptive(zenith, models.extraterrestrial_normal(models.solar_day_of_year(time, 31)), 19, water).ghi


def import_days(brightness, step=60, start="2026-03-01T00:00+02:00"):
    """Days that are the station's prior times `brightness`, each a number or a function of the minute."""
    write_station(site={"timezone": "+02:00"}, channels=channels_of(ghi="ghi"))
    time = at(start) + np.arange(step, 86400 * len(brightness) + 1, step)
    station = Station(Path(), Site(**GIZA), ClearSky(), {}, {}, {})
    prior = Sky(station, time.astype(int), np.full(len(time), step)).ghi_clear
    minutes = np.arange(0, 86400, step) / 60
    factor = np.concatenate([day(minutes) if callable(day) else np.full(len(minutes), day) for day in brightness])
    pd.DataFrame({"time": pd.to_datetime(time, unit="s", utc=True), "ghi": prior * factor}).to_csv(
        "in.csv", index=False
    )
    daq("import", "in.csv")
    return export("--every", "day").ghi_clear_sum / (prior.reshape(len(brightness), -1).sum(axis=1) * step / 1e6)


def test_predict_gives_the_papers_noon_without_a_station():
    rows = predict(*SHEBIN, "--date", "2026-06-21", "--model", "hottel", "--every", "1min", "--solar-constant", 1353)
    assert list(rows) == ["time", "solar_zenith", "ghi", "dni", "dhi", "poa"]
    assert (len(rows), rows.time[0], rows.ghi.max()) == (1440, "2026-06-21T00:00:00+02:00", approx(927.7, abs=0.2))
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
    assert (len(rows), rows.poa.tolist()) == (23 * 6, approx(plane.poa_global.tolist(), abs=1))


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
    *(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 9000), st.integers(-(10**9), 4 * 10**9)),
    *(st.floats(0.01, 12) | st.just(math.nan), st.floats(-0.25, 0.25), st.floats(1, 10), st.floats(0, 5)),
)
def test_every_model_is_sane_anywhere(latitude, longitude, elevation, start, water, clarity, turbidity, thickness):
    site = Site(**GIZA | {"latitude": latitude, "longitude": longitude, "elevation": elevation})
    station = Station(Path(), site, ClearSky(linke_turbidity=turbidity, optical_thickness=thickness), {}, {}, {})
    time = start + np.arange(0, 86400, 600)
    extra = models.extraterrestrial_normal(models.solar_day_of_year(time, longitude))
    for model in SKY_MODELS:
        sky = Sky(station, time, 0 * time, Air(water, clarity), model)
        values = np.array([*map(sky.clear, ("ghi", "dni", "dhi")), sky.clear_on(70, 90)])
        assert (values >= -1e-9).all()
        assert (values[1] <= extra + 1e-9).all()
        assert not values[:, sky.zenith >= 90].any()


@settings(max_examples=15)
@given(
    st.integers(-90, 90),
    st.integers(-180, 180),
    st.dates().map(lambda day: f"2026-{day:%m}-15"),
    st.sampled_from(SKY_MODELS),
)
def test_one_instant_has_one_answer_in_every_time_zone(latitude, longitude, date, model):
    place = ("--latitude", latitude, "--longitude", longitude, "--date", date, "--model", model, "--every", "15min")
    one, other = (predict(*place, "--timezone", zone) for zone in ("Asia/Kathmandu", "America/New_York"))
    one, other = (rows.set_index(pd.to_datetime(rows.pop("time"), utc=True)) for rows in (one, other))
    assert len(both := one.index.intersection(other.index)) > 50
    assert one.loc[both].equals(other.loc[both])


@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("Lyngby, May 2016", 3),
        pytest.param("Lyngby, March 2025", 4.3, marks=pytest.mark.long),
        ("Tucson, one day", 5),
        ("Alamosa, one day", 5),
    ],
)
def test_adaptive_on_real_skies(reference_data, name, most):
    _, with_air, alone, atlas, hottel = accuracy.scores(Path(), sites.SITES[name])
    assert with_air < most
    assert alone < hottel
    if "Lyngby" in name:
        assert (with_air < atlas, alone < 1.05 * atlas) == (True, True)


@pytest.mark.parametrize("step", [60, 600, 3600])
def test_it_learns_from_earlier_days_only(step):
    learned = import_days([1.06] * 8, step)
    assert (learned[0], learned[7]) == (approx(1), approx(1.06, abs=0.012))


def test_it_learns_a_hazy_site_too():
    assert import_days([0.92] * 30, 600).iloc[-1] == approx(0.92, abs=0.02)


@pytest.mark.parametrize(
    "later",
    [
        [lambda minute: np.where(abs(minute - 700) < 20, 0.85, 0.5 + 0.2 * np.sin(minute))] * 14,  # few clear minutes
        [1, 0.88, 1, 0.9, 1, 0.85, 0.8] * 2,  # thin cloud
        [0.0] * 4 + [np.nan] * 3,  # a dead sensor
        pytest.param(list(np.linspace(1, 0.85, 30)), marks=pytest.mark.long),  # soiling
    ],
)
def test_it_is_not_dragged_along(later):
    assert import_days([1.0] * 10 + later).iloc[-1] == approx(1, abs=0.015)


def test_a_correction_of_the_past_reaches_the_days_that_learned_from_it():
    assert import_days([1.1] * 3 + [0.3] * 3).iloc[-1] > 1.06
    before = export("--from", "2026-03-06").ghi_clear
    daq("note", "wrong sensor", "--mask", "ghi", "--from", "2026-03-01", "--to", "2026-03-03")
    assert export("--from", "2026-03-06").ghi_clear.sum() == approx(before.sum() / 1.085, rel=0.02)


def test_live_and_recomputed_numbers_are_the_same_and_follow_the_humidity():
    signals = {
        "ghi": lambda now: 1.05 * float(true_sky(now - 300)),
        "air": lambda now: 25 + 5 * math.sin(now / 14000),
        "rh": lambda now: 20 if now < at("2026-03-03T00:00+02:00") else 90,
    }
    channels = {"ghi": "ghi", "air": "temp_air", "rh": "relative_humidity"}
    site = bulk("10min", "10min") | {"commit_interval": "0s"}
    bench = Bench("2026-03-01T03:00+02:00", channels, signals, site).run(30 * 3600)
    bench.run(36 * 3600)
    live, noon = export(), predict("--date", "2026-03-02", "--every", "5min").ghi.max()
    daq("recompute")
    assert export().ghi_clear.tolist() == approx(live.ghi_clear.tolist(), abs=2e-6)
    peaks = live.groupby(live.time.str[:10]).ghi_clear.max()
    assert peaks.iloc[1] == approx(noon, rel=0.003)
    assert peaks.iloc[1] > 1.05 * peaks.iloc[2]


def test_compare_ranks_the_models_and_agrees_with_pandas(reference_data):
    sites.imported(Path("station.toml"), sites.SITES["Lyngby, May 2016"])
    clear = json.loads(daq("compare", "--from", "2016-05-11", "--json").stdout)
    scores = {entry["model"]: entry for entry in clear["models"]}
    assert (clear["models"][0]["model"], clear["models"][-1]["model"]) == ("adaptive", "extraterrestrial")
    assert scores["hottel"]["rmse_percent"] == approx(11.2, abs=0.5)
    assert scores["el-adawi-peak"]["misfit_median"] < 16
    rows = export("--to", "2016-05-09").query("ghi_clear > 0").dropna(subset="sun")
    days = rows.groupby(rows.time.str[:10])[["sun", "ghi_clear"]].mean()
    found = json.loads(daq("compare", "--all", "--every", "day", "--to", "2016-05-09", "--json").stdout)
    assert [day["measured"] for day in found["periods"]] == approx(days.sun.tolist(), rel=0.002)
    adaptive = next(entry for entry in found["models"] if entry["model"] == "adaptive")
    assert (adaptive["count"], adaptive["mbe"]) == (9, approx((days.ghi_clear - days.sun).mean(), rel=0.002))
    assert all(
        word in daq("compare", "--every", "month").stdout for word in ("RMSE", "MAPE", "2016-05", "optical_thickness")
    )
    assert "2016-05-01 to" in daq("compare", "--from", "2020-01-01", status=2).stderr


def test_days_carry_sunshine_and_clearness_unless_daylight_is_missing():
    import_days(
        [1.0, 0.3, lambda minute: np.where(minute < 720, 1, 0.3), lambda minute: np.where(minute < 720, 1, np.nan)]
    )
    days, month = export("--every", "day"), export("--every", "month").iloc[0]
    assert days.g0[0] == approx(models.daily_extraterrestrial(30.033, 60))
    assert days.sunshine_duration.tolist() == approx([11, 0, 5.4, np.nan], abs=0.2, nan_ok=True)
    assert days.clearness_index[:3].tolist() == approx((days.ghi_sum / days.g0)[:3].tolist(), abs=1e-5)
    assert (month.clear_days, month.cloudy_days, month.sunshine_duration) == (
        1,
        2,
        approx(days.sunshine_duration.sum()),
    )
    assert month.clearness_index == approx(days.ghi_sum[:3].sum() / days.g0[:3].sum(), abs=1e-5)
