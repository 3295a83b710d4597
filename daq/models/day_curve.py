"""El-Adawi's curve of a clear day, and its peak from a two-stream atmosphere."""

import numpy as np

from daq.common.arrays import Floats, Values, ratio
from daq.models.sun import zero_at_night
from daq.models.times import Times, is_numeric, unix_seconds

OPTICAL_THICKNESS = 0.64


def el_adawi(hour: Times, sunrise: Times, sunset: Times, peak: Values) -> Floats:
    """Compute the global irradiance through a clear day from its peak.

    hour: the time of day, as a number or as a time that `sun_position` takes [h or any other unit, or a time].
    sunrise: on the same clock [as `hour`].
    sunset: on the same clock [as `hour`].
    peak: the irradiance at noon [W/m²].
    Returns: the global horizontal irradiance, which is 0 outside the day [W/m²].
    Source: El-Adawi et al., Prediction of the daily global solar irradiance received on a horizontal surface.

    >>> print(el_adawi(np.array([7, 9, 12]), sunrise=6, sunset=18, peak=900).round(2))
    [ 92.73 644.88 900.  ]
    """
    are_numbers = [is_numeric(hour), is_numeric(sunrise), is_numeric(sunset)]
    if not all(are_numbers):
        if any(are_numbers):
            raise ValueError("Give `hour`, `sunrise` and `sunset` all as numbers, or all as times.")
        hour = unix_seconds(hour)
        sunrise = unix_seconds(sunrise)
        sunset = unix_seconds(sunset)
    from_noon = np.subtract(hour, np.add(sunrise, sunset) / 2)
    inside = np.subtract(sunset, hour) * np.subtract(hour, sunrise)
    return np.asarray(peak * np.where(inside <= 0, 0, np.exp(-ratio(from_noon**2, inside))))


def el_adawi_peak(
    noon_zenith: Values,
    dni_extra: Values,
    optical_thickness: Values = OPTICAL_THICKNESS,
    scattering: float = 0.5,
    reflectivity: float = 0.4,
) -> Floats:
    """Compute the global irradiance at noon under a two-stream atmosphere.

    noon_zenith: the sun's zenith angle at noon [°].
    dni_extra: the irradiance above the atmosphere, facing the sun [W/m²].
    optical_thickness: τ, of the atmosphere. The default is solved from the paper's two peaks [1].
    scattering: ω0, the share of the extinction that is scattering [0 to 1].
    reflectivity: R, of the ground [0 to 1].
    Returns: the global horizontal irradiance, which is 0 in polar night [W/m²].
    Source: El-Adawi et al., Prediction of the daily global solar irradiance received on a horizontal surface,
        with (C + A)² under the root where it prints (C − A)².

    >>> print(f"{el_adawi_peak(noon_zenith=14.35, dni_extra=1000, optical_thickness=0.5):.0f}")
    708
    """
    mu = np.maximum(np.cos(np.radians(noon_zenith)), 1e-6)
    a = (2 - scattering) / (2 * mu)
    b = scattering
    c = 2 - scattering
    d = scattering / (2 * mu)
    root = np.sqrt((c + a) ** 2 - 4 * b * d)
    gamma_plus = (c - a + root) / 2
    gamma_minus = (c - a - root) / 2
    up = gamma_plus + a - b * reflectivity
    down = gamma_minus + a - b * reflectivity
    share = mu * root * np.exp(gamma_minus * optical_thickness) / (up - down * np.exp(-root * optical_thickness))
    return np.asarray(zero_at_night(share * dni_extra, noon_zenith))
