"""Error statistics, against sums worked by hand."""

import numpy as np
from pytest import approx

from daq import models


def test_error_statistics_worked_by_hand():
    found = models.error_statistics([3, 4, 8, np.nan, 1], [2, 4, 6, 5, np.nan])
    assert found == approx(
        {"count": 3, "mean": 4, "mbe": 1, "mae": 1, "rmse": (5 / 3) ** 0.5, "mape": 100 * (1 / 2 + 1 / 3) / 3}
        | {"mbe_percent": 25, "mae_percent": 25, "rmse_percent": 25 * (5 / 3) ** 0.5}
        | {"r": 10 / 112**0.5, "r_squared": 100 / 112, "r2": 1 - 5 / 8, "d": 1 - 5 / 45}
    )
    assert np.isnan(models.error_statistics([], [])["rmse"])


def test_errors_of_both_signs_cancel_only_in_the_bias():
    found = models.error_statistics([1, 7], [4, 6])
    assert found["mbe"] == -1
    assert found["mae"] == 2
    assert found["mbe_percent"] == -20
    assert found["mae_percent"] == 40


def test_a_measured_zero_is_left_out_of_mape_only():
    found = models.error_statistics([5, 1.5], [0, 1])
    assert found["mape"] == 50
    assert found["count"] == 2
