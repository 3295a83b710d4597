"""A finding needs evidence that weather cannot imitate. What is only possible is a note."""

import json

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from tests.prediction.clear_days import clear_days, import_rows
from tests.support import GIZA, channels_of, daq

FALL = [1.0] * 4 + list(np.linspace(1, 0.8, 20))


def sunny(brightness, step=600):
    """Give days at Giza, and the sun's place by pvlib."""
    rows = clear_days(brightness, step)
    middles = pd.DatetimeIndex(rows.time) - pd.Timedelta(seconds=step / 2)
    sun = pvlib.solarposition.get_solarposition(middles, GIZA["latitude"], GIZA["longitude"], method="ephemeris")
    return rows, sun.reset_index(drop=True)


def diagnosed(rows, **channels):
    import_rows(rows, channels_of(ghi="ghi", **channels))
    result = json.loads(daq("diagnose", "--json").stdout)
    return result["findings"], " ".join(result["notes"])


def leaning(rows, sun, degrees, azimuth):
    dhi = 0.15 * rows.ghi
    dni = (rows.ghi - dhi) / np.maximum(np.cos(np.radians(sun.zenith)), 0.05)
    facing = pvlib.irradiance.aoi_projection(degrees, azimuth, sun.zenith, sun.azimuth).clip(0)
    return rows.assign(ghi=dhi + dni * facing, dni=dni, dhi=dhi)


@pytest.mark.parametrize("after", [pytest.param([], marks=pytest.mark.long), [1.0] * 4], ids=["stays", "rained out"])
def test_growing_haze_is_only_a_note(after):
    rows, sun = sunny([1.0] * len(FALL + after))
    air_mass = pvlib.atmosphere.get_relative_airmass(sun.zenith.clip(upper=89))
    found, notes = diagnosed(rows.assign(ghi=rows.ghi * np.repeat(FALL + after, 144) ** (0.7 * air_mass)))
    assert found == []
    assert "only haze" in notes
    assert "wipe the dome" in notes


def test_dirt_that_is_still_there_dims_a_low_sun_no_more_than_a_high_one():
    [found], _ = diagnosed(sunny(FALL)[0])
    assert (found["kind"], found["is_over"]) == ("soiling", False)
    assert found["size"] == approx(20, abs=1)


def test_a_hill_in_the_east_is_no_wrong_clock_and_no_lean():
    rows, sun = sunny([1.0] * 8, step=300)
    is_hidden = (sun.azimuth < 180) & (sun.elevation < 6)
    found, notes = diagnosed(rows.assign(ghi=rows.ghi.mask(is_hidden, rows.ghi / 25)))
    assert found == []
    assert "Hills" in notes


@pytest.mark.long
def test_a_clock_that_is_too_little_off_to_report_is_no_lean():
    rows, _ = sunny([1.0] * 8, step=60)
    assert diagnosed(rows.assign(ghi=rows.ghi.shift(7, fill_value=0)))[0] == []


@pytest.mark.long
def test_a_season_of_summer_time_is_one_finding_though_twilight_wanders():
    rows, _ = sunny([1.0] * 60, step=300)
    late = np.repeat([0] * 6 + [11] * 16 + [13] * 16 + [11] * 16 + [0] * 6, 288)
    [found], _ = diagnosed(rows.assign(ghi=rows.ghi.to_numpy()[np.arange(len(rows)) - late]))
    assert (found["start"][:10], found["end"][:10]) == ("2026-03-07", "2026-04-24")
    assert "summer time" in found["message"]


@pytest.mark.long
@pytest.mark.parametrize(("degrees", "azimuth", "note"), [(4, 180, "may lean 4."), (25, 90, "too much to believe")])
def test_a_lean_to_the_south_in_one_season_or_a_huge_one_is_a_note(degrees, azimuth, note):
    found, notes = diagnosed(leaning(*sunny([1.0] * 6), degrees, azimuth), dni="dni", dhi="dhi")
    assert "tilt" not in [finding["kind"] for finding in found]
    assert note in notes


@pytest.mark.long
def test_a_lean_to_the_south_in_all_seasons_is_one_finding():
    [found], _ = diagnosed(leaning(*sunny([1.0] * 300, step=1800), 4, 180), dni="dni", dhi="dhi")
    assert found["summary"].endswith("to the south.")
    assert found["size"] == approx(4, abs=0.5)


@pytest.mark.long
def test_a_daily_dropout_is_no_shade():
    rows, _ = sunny([lambda minute: np.where(abs(minute - 610) < 15, 0, 1)] * 12)
    found, notes = diagnosed(rows)
    assert "shading" not in [finding["kind"] for finding in found]
    assert "drops out" in notes


def test_a_week_of_afternoon_cloud_is_no_shade():
    random = np.random.default_rng(0)

    def building_up(minute):
        cloud = np.interp(minute, [780, 900], [1, 0.4]) * random.uniform(0.7, 1.1, len(minute))
        return np.where(minute > 780, cloud, 1)

    found, notes = diagnosed(sunny([building_up] * 8)[0])
    assert found == []
    assert "cloud at the same time" in notes
