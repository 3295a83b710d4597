"""Times and dates of Python, numpy and pandas, as arguments of the models."""

from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from daq import models, open_station
from daq.models import atmosphere
from daq.models.clearsky import hottel_climate
from daq.models.sun import mean_solar_seconds
from tests.support import GIZA, at, daq, write_station

NOON = pd.Timestamp("2026-06-21T13:00", tz="Africa/Cairo")
NOON_SECONDS = 1782036000
UNITS = ("s", "ms", "us", "ns")
# What takes a day of the year, with its other arguments.
OF_A_DAY = {
    "declination": models.declination,
    "extraterrestrial_normal": models.extraterrestrial_normal,
    "day_length": lambda day: models.day_length(50, day),
    "daily_extraterrestrial": lambda day: models.daily_extraterrestrial(50, day),
    "daily_irradiation": lambda day: models.daily_irradiation("robaa", "egypt", 30, day, sunshine=9),
    "usual_water": lambda day: atmosphere.usual_water(50, day, 0),
}


def seconds_of(time):
    return mean_solar_seconds(time, longitude=0)


@pytest.mark.parametrize(
    "time",
    [
        NOON_SECONDS,
        np.uint32(NOON_SECONDS),
        NOON,
        datetime(2026, 6, 21, 10, tzinfo=UTC),
        datetime(2026, 6, 21, 6, tzinfo=ZoneInfo("America/New_York")),
        datetime(2026, 6, 21, 15, 30, tzinfo=timezone(timedelta(hours=5.5))),
        np.datetime64("2026-06-21T10", "h"),
        np.datetime64("2026-06-21T10", "ns"),
    ],
    ids=repr,
)
def test_one_time_gives_one_number(time):
    assert seconds_of(time).tolist() == NOON_SECONDS


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize(
    "container",
    [
        pytest.param(lambda index: index, id="index"),
        pytest.param(pd.Series, id="series"),
        pytest.param(list, id="list"),
        pytest.param(lambda index: index.array, id="pandas array"),
        pytest.param(lambda index: index.to_pydatetime(), id="datetimes"),
        pytest.param(lambda index: index.tz_convert(None).to_numpy(), id="datetime64"),
        pytest.param(lambda index: pd.Series(index, dtype=f"timestamp[{index.unit}, tz=+03:00][pyarrow]"), id="arrow"),
    ],
)
def test_many_times_of_any_resolution_give_their_seconds_and_nat_gives_nan(container, unit):
    index = pd.DatetimeIndex([NOON, pd.NaT, NOON + pd.Timedelta(seconds=1)]).as_unit(unit)
    np.testing.assert_array_equal(seconds_of(container(index)), [NOON_SECONDS, np.nan, NOON_SECONDS + 1])


def test_a_list_may_mix_kinds_and_keeps_its_shape():
    mixed = [[NOON, NOON_SECONDS], [np.datetime64("2026-06-21T10:00"), None]]
    np.testing.assert_array_equal(seconds_of(mixed), [[NOON_SECONDS, NOON_SECONDS], [NOON_SECONDS, np.nan]])


def test_a_fraction_of_a_second_is_kept():
    assert seconds_of(pd.DatetimeIndex([NOON + pd.Timedelta(milliseconds=250)])) == NOON_SECONDS + 0.25


def test_the_repeated_hour_of_autumn_is_two_hours():
    first = datetime(2026, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    assert seconds_of([first, first.replace(fold=1)]).tolist() == [at("2026-10-25T00:30Z"), at("2026-10-25T01:30Z")]


def test_no_times_give_no_positions():
    assert models.sun_position(pd.DatetimeIndex([], tz="UTC"), 30, 31).zenith.shape == (0,)


@pytest.mark.parametrize("missing", [pd.NaT, np.datetime64("NaT", "s"), np.nan], ids=repr)
def test_a_missing_time_gives_nan_all_the_way_to_the_plane(missing):
    sun = models.sun_position(missing, 30, 31)
    assert np.isnan(sun).all()
    assert np.isnan(models.solar_day_of_year(missing, 31))
    assert np.isnan(models.extraterrestrial(sun.zenith, 1361)).all()
    assert np.isnan(models.erbs(500, sun.zenith, 1361).dhi)
    assert np.isnan(models.liu_jordan(models.ineichen(sun.zenith, 1361, 0), models.incidence(*sun, 30, 180), 30))


@pytest.mark.parametrize("unit", UNITS)
def test_a_time_without_a_zone_is_refused_with_the_cure(unit):
    index = pd.DatetimeIndex([pd.NaT, "2026-06-21T13:00"]).as_unit(unit)
    for time in (index, pd.Series(index), index[1], index[1].to_pydatetime(), list(index)):
        with pytest.raises(ValueError, match=r"has no time zone.*tz_localize.*tzinfo"):
            models.sun_position(time, 30, 31)


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9, -(10**9)])
def test_numbers_in_a_smaller_unit_are_refused(per_second):
    with pytest.raises(ValueError, match="cannot be Unix seconds"):
        models.sun_position(NOON_SECONDS * per_second, 30, 31)
    with pytest.raises(ValueError, match="cannot be Unix seconds"):
        models.solar_day_of_year(np.array([np.nan, NOON_SECONDS * per_second]), 31)


def test_seconds_are_taken_up_to_the_year_9999():
    assert models.solar_day_of_year(at("9999-12-31T12:00Z"), 0) == 365
    with pytest.raises(ValueError, match="cannot be Unix seconds"):
        models.solar_day_of_year(at("9999-12-31T12:00Z") + 86400, 0)


@pytest.mark.parametrize("other", ["2026-06-21T10:00Z", timedelta(hours=1), np.timedelta64(1, "h")], ids=repr)
def test_what_is_neither_a_time_nor_a_day_is_refused(other):
    with pytest.raises(TypeError, match="A time must be"):
        models.sun_position(other, 30, 31)
    with pytest.raises(TypeError, match="A day must be"):
        models.declination(other)


def test_a_date_is_no_time():
    with pytest.raises(TypeError, match="A time must be"):
        models.sun_position(date(2026, 6, 21), 30, 31)


@pytest.mark.parametrize(
    "day",
    [
        date(2024, 3, 1),
        datetime.fromisoformat("2024-03-01T23:59"),
        np.datetime64("2024-03-01"),
        np.datetime64("2024-03-01T23:59", "ns"),
        pd.Timestamp("2024-03-01T00:30+03:00"),
        pd.DatetimeIndex(["2024-03-01"]),
        pd.DatetimeIndex(["2024-03-01T00:30+03:00"]),
        pd.Series(pd.DatetimeIndex(["2024-03-01T23:30-08:00"])),
        [date(2024, 3, 1), 61, np.datetime64("2024-03-01")],
        pd.Series([61]),
    ],
    ids=lambda day: type(day).__name__,
)
def test_a_date_counts_as_the_day_that_it_shows(day):
    assert np.all(models.declination(day) == models.declination(31 + 29 + 1))


@pytest.mark.parametrize("name", OF_A_DAY)
def test_what_takes_a_day_takes_dates_and_nat_gives_nan(name):
    model = OF_A_DAY[name]
    dates = pd.DatetimeIndex(["2026-02-10", pd.NaT])
    for days in (dates, pd.Series(dates), dates.to_numpy(), list(dates)):
        assert model(days) == approx([float(model(41)), np.nan], nan_ok=True)


def test_sunshine_and_the_climate_take_dates():
    dates = pd.DatetimeIndex(["2026-01-01", "2026-07-01"])
    assert models.is_sunny(800, 0, dates).tolist() == [False, True]
    assert hottel_climate(45, dates).tolist() == ["midlatitude-winter", "midlatitude-summer"]


def test_the_day_curve_takes_times():
    hours = pd.DatetimeIndex(["2026-03-21T07:00+02:00", "2026-03-21T09:00+02:00"])
    sunrise = datetime(2026, 3, 21, 4, tzinfo=UTC)
    sunset = np.datetime64("2026-03-21T16:00")
    assert models.el_adawi(hours, sunrise, sunset, 900) == approx([92.73, 644.88], abs=0.005)
    with pytest.raises(ValueError, match="all as numbers, or all as times"):
        models.el_adawi(hours, 6, 18, 900)


def test_the_sun_over_a_stations_weather_agrees_with_pvlib():
    file = write_station(channels={"ghi": {"quantity": "ghi"}})
    times = pd.date_range("2026-06-21T08:00+03:00", periods=48, freq="10min")
    pd.DataFrame({"ghi": 300 + np.arange(48)}, times).to_csv("log.csv", index_label="time")
    daq("import", "log.csv")
    index = open_station(file).weather().index
    spa = pvlib.solarposition.spa_python(index, GIZA["latitude"], GIZA["longitude"])
    sun = models.sun_position(index, GIZA["latitude"], GIZA["longitude"])
    assert len(index) == 48
    assert sun.zenith == approx(spa.zenith.to_numpy(), abs=0.01)
    assert sun.azimuth == approx(spa.azimuth.to_numpy(), abs=0.1)
