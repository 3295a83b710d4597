"""Records that are made again after their samples have gone."""

import pytest
from pytest import approx

from tests.support import Bench, daq, sql


@pytest.mark.parametrize(("gain", "expected"), [(2, (42, 40, 44, 2, 60)), (-1, (-21, -22, -20, 1, 60))])
def test_a_summary_without_its_samples_follows_a_gain_in_its_extremes_and_spread(gain, expected):
    Bench("2025-03-11T12:00+02:00", {"t": "temperature"}, {"t": lambda now: 20 + 2 * (now % 2)}).run(60)
    sql("DELETE FROM scans")
    daq("calibrate", "t", "--from", "2025-03-11", "--gain", gain)
    [record] = sql("SELECT value, minimum, maximum, std, count FROM readings")
    assert record == approx(expected)
