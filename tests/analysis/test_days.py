"""Each day's sunshine and clearness."""

import numpy as np
import pytest
from pytest import approx

from daq import models
from tests.prediction.clear_days import import_days
from tests.support import export


def test_days_carry_sunshine_and_clearness_unless_daylight_is_missing():
    import_days(
        [1.0, 0.3, lambda minute: np.where(minute < 720, 1, 0.3), lambda minute: np.where(minute < 720, 1, np.nan)]
    )
    days = export("--every", "day")
    month = export("--every", "month").iloc[0]
    assert days.g0[0] == approx(models.daily_extraterrestrial(30.033, 60))
    assert days.sunshine_duration.tolist() == approx([11, 0, 5.4, np.nan], abs=0.2, nan_ok=True)
    assert days.clearness_index[:3].tolist() == approx((days.ghi_sum / days.g0)[:3].tolist(), abs=1e-5)
    assert month.clear_days == 1
    assert month.cloudy_days == 2
    assert month.sunshine_duration == approx(days.sunshine_duration.sum())
    assert month.g0 == approx(days.g0[:3].sum() + 0.48 * days.g0[3], rel=0.005)  # the last until just before noon
    assert month.clearness_index == approx(days.ghi_sum.sum() / month.g0, abs=1e-5)


@pytest.mark.parametrize(("clear_sky", "clear_days"), [({}, 1), ({"clear_day_index": 0.6}, 2)])
def test_clear_day_index_decides_which_days_are_clear(clear_sky, clear_days):
    import_days([1.0, 0.7, 0.3], step=600, clear_sky=clear_sky)
    assert export("--every", "month").clear_days[0] == clear_days


# A clear sky gives about 1080 W/m² × cos(zenith)^1.25, and the threshold on 1 March is A + 0.51 B of that.
@pytest.mark.parametrize(("threshold", "is_sunny"), [([0.2, 0], True), ([0.2, 0.9], False), ([0.7, -0.9], True)])
def test_sunshine_threshold_decides_whether_a_dim_day_is_sunny(threshold, is_sunny):
    import_days([0.4], step=600, clear_sky={"sunshine_threshold": threshold})
    assert export("--every", "day").sunshine_duration[0] == approx(11 if is_sunny else 0, abs=0.5)


def test_g0_is_in_proportion_to_the_solar_constant():
    import_days([1.0], step=600, clear_sky={"solar_constant": 1400})
    assert export("--every", "day").g0[0] == approx(models.daily_extraterrestrial(30.033, 60) * 1400 / 1361)


def test_hourly_records_give_no_sunshine_duration():
    import_days([1.0], step=3600)
    assert np.isnan(export("--every", "day").sunshine_duration[0])
