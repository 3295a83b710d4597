"""The daily models, against the papers' check values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from daq import models
from daq.models.daily import astronomy


@pytest.mark.parametrize(
    ("model", "preset", "latitude", "day", "weather", "expected"),
    [
        ("hassan", "port-said", 31.26, 17, {"temp_mean": 14}, 11.94),
        ("hassan", "suez", 29.97, 198, {"temp_mean": 28}, 28.85),
        ("hassan", "suez", 29.97, 198, {"temp_mean": -1}, np.nan),
        ("el-metwally", "egypt", 30.08, 198, {"sunshine": 0.8 * 13.733}, 0.6552 * 40.47),
        ("el-metwally", "egypt", 30.08, 198, {"sunshine": 0}, 0),
        ("robaa", "north-egypt", 30.08, 17, {"sunshine": 217 / 31}, 12.77),
        ("robaa", (13.7,), 30.08, 198, {"sunshine": 372 / 31}, 26.64),
        ("regression", "qena", 26.2, 198, {"temp_mean": 33, "relative_humidity": 25}, 7720.5 * 0.0036),
        ("angstrom", "el-metwally", -20, 246, {"sunshine": 11.66 / 2}, 32.16 * (0.228 + 0.527 / 2)),
        ("allen", "hargreaves-coast", -20, 246, {"temp_max": 29, "temp_min": 20}, 32.16 * 0.19 * 3),
        ("annandale", "inland", -20, 246, {"temp_max": 29, "temp_min": 20, "elevation": 1000}, 32.16 * 0.48 * 1.027),
        ("goodin", (0.7, 2, 1), -20, 246, {"temp_max": 36.08, "temp_min": 20}, 32.16 * 0.7 * (1 - np.exp(-1))),
    ],
)
def test_daily_models(model, preset, latitude, day, weather, expected):
    found = models.daily_irradiation(model, preset, latitude, day, solar_constant=1367, **weather)
    assert found == approx(expected, abs=0.008, nan_ok=True)


@pytest.mark.parametrize(
    ("model", "preset", "cause"), [("x", "", "angstrom"), ("robaa", "x", "north-egypt"), ("robaa", "egypt", "sunshine")]
)
def test_a_daily_model_says_what_it_lacks(model, preset, cause):
    with pytest.raises(ValueError, match=cause):
        models.daily_irradiation(model, preset, 30, 1)


def test_the_presets_are_the_published_coefficients():
    assert models.DAILY_PRESETS == {
        "angstrom": {"el-metwally": (0.228, 0.527), "egypt": (0.3647, 0.3505), "matruh": (0.508, 0.186)},
        "el-metwally": {"egypt": (0.713,)},
        "robaa": {"north-egypt": (13.7,), "egypt": (14.4,)},
        "hassan": {"port-said": (0.00034, 0.83609, 0.51841), "suez": (0.00082, 0.52864, 0.51990)},
        "allen": {"hargreaves-inland": (0.16, 0.5), "hargreaves-coast": (0.19, 0.5)},
        "annandale": {"inland": (0.16,), "coast": (0.19,)},
        "goodin": {},
        "regression": {"qena": (-688.023, 0.807, -17.437, -0.466), "marsa-matruh": (1159.357, 0.525, 3.7, -3.157)},
    }


def test_each_day_has_the_length_of_its_month():
    dates = pd.date_range("2026-01-01", "2026-12-31")
    assert astronomy(30, dates, 0, 1361)["month_length"].tolist() == dates.days_in_month.tolist()
    assert astronomy(30, 366, 0, 1361)["month_length"] == 31


def test_the_site_is_at_sea_level_unless_given():
    found = models.daily_irradiation("annandale", "inland", -20, 246, temp_max=29, temp_min=20)
    assert found == approx(0.16 * 3 * models.daily_extraterrestrial(-20, 246))


def test_hassan_is_defined_from_0_degrees():
    found = models.daily_irradiation("hassan", "suez", -20, 246, solar_constant=1367, temp_mean=0)
    assert found == approx(0.5199 * 32.16, abs=0.005)


def test_robaa_is_defined_while_the_sun_rises():
    assert models.daily_irradiation("robaa", "egypt", 66, 355, sunshine=0) > 0
    assert np.isnan(models.daily_irradiation("robaa", "egypt", 67, 355, sunshine=0))


def test_polar_night_has_no_irradiation():
    assert models.daily_irradiation("angstrom", "egypt", 80, 355, sunshine=0) == 0
    assert models.daily_irradiation("goodin", (0.7, 2, 1), 80, 355, temp_max=5, temp_min=0) == 0
