"""El-Adawi's curve and peak, against check values and the equations that the peak solves."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from daq import models


def test_el_adawis_check_values():
    noon = 21.5 - models.declination(99)
    extra = models.extraterrestrial_normal(99, 1353)
    assert np.cos(np.radians(noon)) == approx(0.96880, abs=5e-6)
    assert models.el_adawi_peak(noon, np.array([1, extra]), 0.5) == approx([0.70799, 953.7], rel=5e-5)
    assert models.el_adawi(np.array([5, 6, 7, 9, 12, 18]), 6, 18, 900) == approx(
        [0, 0, 92.73, 644.88, 900, 0], abs=0.005
    )


@pytest.mark.parametrize(
    ("thickness", "scattering", "reflectivity"), [(0.64, 0.5, 0.4), (0.3, 0.9, 0.1), (2, 0.2, 0.8)]
)
def test_the_peak_solves_the_two_stream_equations(thickness, scattering, reflectivity):
    # With depth, d(down) = −A·down + B·up and d(up) = −D·down + C·up. The ground sends up R·down.
    mu = 0.5
    rates = np.array([[(scattering - 2) / (2 * mu), scattering], [-scattering / (2 * mu), 2 - scattering]])
    down_at_top, _ = expm(-rates * thickness) @ [1, reflectivity]
    assert models.el_adawi_peak(60, 1, thickness, scattering, reflectivity) == approx(mu / down_at_top)


def test_the_default_thickness_lies_between_those_of_the_papers_two_peaks():
    assert (
        models.el_adawi_peak(14, 1353, 0.659) < models.el_adawi_peak(14, 1353) < models.el_adawi_peak(14, 1353, 0.623)
    )


def test_there_is_no_peak_in_polar_night():
    assert models.el_adawi_peak(np.array([90, 100]), 1361).tolist() == [0, 0]


def test_the_curve_takes_any_unit_of_time():
    assert models.el_adawi(9 / 24, 6 / 24, 18 / 24, 900) == approx(644.88, abs=0.005)
