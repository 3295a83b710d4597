"""The BSRN limits, at values worked by hand from their published form."""

import numpy as np
import pytest
from pytest import approx

from daq.models import limits


def test_bsrn_limits_at_sixty_degrees():
    assert limits.upper_limits("ghi", 60, 1400) == approx((1014.08, 781.26), abs=0.01)
    assert limits.upper_limits("dhi", 60, 1400) == approx((628.92, 487.04), abs=0.01)
    assert limits.upper_limits("dni", 60, 1400) == approx((1400, 1167.83), abs=0.01)
    assert limits.upper_limits("ghi", 120, 1400) == (100, 50)


def test_the_lowest_value_of_each_class_is_its_two_zero_offsets():
    assert limits.LOWEST_BY_CLASS == {"A": -(7 + 2), "B": -(15 + 4), "C": -(30 + 8)}


@pytest.mark.parametrize(
    ("diffuse", "zenith", "angle", "possible", "common"),
    [
        (True, 60, 0, 1014.08, 781.26),
        (False, 60, 0, 628.92 + 1400, 1730),
        (False, 60, 80, 628.92 + 1400, 781.26),
        (False, 90.9, 0, 1450, 1730),
        (False, 91, 0, 100, 50),
    ],
)
def test_limits_on_a_tilted_plane(diffuse, zenith, angle, possible, common):
    found = limits.upper_limits_on_plane(diffuse, zenith, angle, 1400)
    assert found.possible == approx(possible, abs=0.01)
    assert found.common == approx(common, abs=0.01)


@pytest.mark.parametrize(("zenith", "tolerance"), [(30, 0.08), (74.9, 0.08), (75, 0.15), (92.9, 0.15)])
def test_closure_allows_more_under_a_low_sun(zenith, tolerance):
    total = 100 * np.cos(np.radians(zenith)) + 200
    offsets = np.array([-1.02, -0.98, 0.98, 1.02]) * tolerance
    assert limits.fails_closure(total * (1 + offsets), 100, 200, zenith).tolist() == [True, False, False, True]


@pytest.mark.parametrize(("zenith", "highest"), [(74.9, 1.05), (75, 1.10), (92.9, 1.10)])
def test_the_diffuse_ratio_allows_more_under_a_low_sun(zenith, highest):
    dhi = 200 * (highest + np.array([-0.002, 0.002]))
    assert limits.fails_diffuse_ratio(200, dhi, zenith).tolist() == [False, True]


@pytest.mark.parametrize(("irradiance", "zenith", "applies"), [(50, 60, True), (49, 60, False), (50, 93, False)])
def test_the_comparisons_apply_from_50_watts_and_before_93_degrees(irradiance, zenith, applies):
    assert limits.fails_closure(500, 0, irradiance, zenith) == applies
    assert limits.fails_diffuse_ratio(irradiance, 500, zenith) == applies
