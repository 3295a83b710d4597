"""Clear minutes against pvlib, and sunshine against a pyrheliometer."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from daq import models
from daq.models.clouds import clear_steps


def test_clear_minutes_and_sunshine_on_a_real_month(reference_data):
    rows = pd.read_csv(reference_data / "irradiance/dtu_2016_05.csv.gz", index_col=0, parse_dates=True).tz_localize(
        "UTC"
    )
    place = pvlib.location.Location(55.79064, 12.52505, altitude=50)
    curve = place.get_clearsky(rows.index).ghi
    zenith = place.get_solarposition(rows.index).zenith.to_numpy()
    theirs = pvlib.clearsky.detect_clearsky(rows.GHI, curve).to_numpy()
    assert (models.clear_minutes(rows.GHI.to_numpy(), curve.to_numpy()) == theirs)[zenith < 85].all()
    sunny = models.is_sunny(rows.GHI.to_numpy(), zenith, rows.index.day_of_year.to_numpy())
    assert sunny.sum() == approx((rows.DNI > 120).sum(), rel=0.05)


MINUTES = np.arange(10)
FLAT = np.full(10, 800.0)
BUMP = np.where(MINUTES == 5, 1, 0)
ZIGZAG = MINUTES % 2


@pytest.mark.parametrize(
    ("measured", "curve", "is_clear"),
    [
        pytest.param(FLAT - 74, FLAT, True, id="74 darker"),
        pytest.param(FLAT - 76 + 2 * BUMP, FLAT, False, id="mean 76 darker"),
        pytest.param(FLAT + 73 + 3 * BUMP, FLAT, False, id="peak 76 brighter"),
        pytest.param(FLAT + 1.8 * ZIGZAG, FLAT, True, id="line 9.5 longer"),
        pytest.param(FLAT + 1.9 * ZIGZAG, FLAT, False, id="line 10.3 longer"),
        pytest.param(FLAT, FLAT + 1.15 * ZIGZAG, True, id="line 4.7 shorter"),
        pytest.param(FLAT, FLAT + 1.25 * ZIGZAG, False, id="line 5.4 shorter"),
        pytest.param(200 + 1.95 * BUMP, FLAT / 4, True, id="slopes scatter by 0.0049"),
        pytest.param(200 + 2.05 * BUMP, FLAT / 4, False, id="slopes scatter by 0.0051"),
        pytest.param(FLAT + 20 * MINUTES + 7.5 * BUMP, FLAT + 20 * MINUTES, True, id="a step of 7.5"),
        pytest.param(1000 + 20 * MINUTES + 8.5 * BUMP, 1000.0 + 20 * MINUTES, False, id="a step of 8.5"),
        pytest.param(FLAT / 800, FLAT * 0, False, id="night"),
        pytest.param(FLAT / 800, FLAT / 1600, True, id="dawn"),
    ],
)
def test_each_of_reno_and_hansens_limits(measured, curve, is_clear):
    assert models.clear_minutes(measured, curve).tolist() == [is_clear] * 10


def test_the_curve_is_scaled_to_the_clear_minutes():
    curve = np.repeat([400.0, 1000.0], 10)  # only the first ten are within 75 W/m² before it is scaled
    assert models.clear_minutes(0.85 * curve, curve).all()


def test_too_few_steps_are_not_clear():
    assert not clear_steps(FLAT[:9], FLAT[:9], 1).any()
    assert not clear_steps(FLAT[:5], FLAT[:5], 5).any()


@pytest.mark.parametrize(
    ("minutes", "index", "is_clear"),
    [
        (1, [1] * 10, True),
        (2, [1] * 14 + [0.5], False),
        (2, [1] * 15, True),
        (10, [1, 1, 1.019], True),
        (10, [1, 1, 1.021], False),
        (30, [1, 1, 1.039], True),
        (30, [1, 1, 1.041], False),
        (60, [1, 1, 0.5], False),
        (10, [0.76] * 3, True),
        (10, [0.74] * 3, False),
        (10, [1.26] * 3, False),
    ],
)
def test_longer_steps_are_clear_when_bright_and_steady_for_half_an_hour(minutes, index, is_clear):
    curve = np.full(len(index), 800.0)
    assert clear_steps(curve * index, curve, minutes).tolist() == [is_clear] * len(index)


@pytest.mark.parametrize(
    ("zenith", "day", "site", "threshold"),
    [
        (0, 182.5, {}, 0.67 * 1080),
        (0, 73, {}, (0.73 + 0.06 * 0.309) * 1080),
        (60, 365, {}, 0.79 * 1080 * 0.42045),
        (0, 365, {"a": 0.6, "b": -0.1}, 0.5 * 1080),
    ],
)
def test_the_threshold_of_sunshine(zenith, day, site, threshold):
    assert models.is_sunny(threshold + np.array([-0.1, 0.1]), zenith, day, **site).tolist() == [False, True]


def test_a_sun_under_three_degrees_never_shines():
    assert models.is_sunny(500, np.array([86.9, 87, 120]), 1).tolist() == [True, False, False]
