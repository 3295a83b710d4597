"""Heat from a solar collector."""

from collections.abc import Sequence

import numpy as np

from daq.common.arrays import Floats, Values, ratio
from daq.common.constants import J_PER_MJ

WATER_HEAT_CAPACITY = 4186.0  # J/(kg K)

_MODIFIER_ANGLES = (0, 10, 20, 30, 40, 50, 60, 70, 80, 90)  # °


def stored_heat(water_mass: float, start: Values, end: Values) -> Floats:
    """Compute the heat that takes a tank of water from one temperature to another.

    water_mass: in the tank [kg].
    start: the first temperature [°C].
    end: the last temperature [°C].
    Returns: Q, which is negative if the tank cooled [MJ].
    Source: Elbatawi, Mohri and Namba, Solar energy required and predicted in Okayama and Giza, without their factor Δt.

    Their January at Giza:

    >>> print(f"{stored_heat(water_mass=360, start=10.63, end=30.56):.2f}")
    30.03
    """
    return np.asarray(water_mass * WATER_HEAT_CAPACITY * np.subtract(end, start) / J_PER_MJ)


def solar_fraction(start: Values, peak: Values, target: float) -> Floats:
    """Compute the share of the way to its target temperature that the sun took a tank.

    start: the tank's temperature at sunrise [°C].
    peak: its highest temperature of the day [°C].
    target: the temperature at which the water is wanted [°C].
    Returns: the solar fraction, which is 1 for a tank that starts at its target or above [0 to 1].
    Source: Elbatawi, Mohri and Namba, Solar energy required and predicted in Okayama and Giza.

    Their January at Giza:

    >>> print(f"{solar_fraction(start=10.63, peak=30.56, target=60):.4f}")
    0.4037
    """
    share = np.clip(ratio(np.subtract(peak, start), np.subtract(target, start)), 0, 1)
    return np.where(np.greater_equal(start, target), 1.0, share)


def tank_response(seconds: Values, area: float, water_mass: float, a1: float) -> Floats:
    """Compute how far a mixed tank warms in a step, for each W/m² of net gain at the start of it.

    seconds: the length of the step [s].
    area: of the collector [m²].
    water_mass: in the tank [kg].
    a1: the heat loss coefficient [W/(m² K)].
    Returns: the rise in temperature over the net gain [K/(W/m²)].
    Source: the exact solution of the heat balance in `tank_temperature`.

    Without losses, 4186 J warm a kilogram by 1 K:

    >>> print(f"{tank_response(seconds=4186, area=1, water_mass=1, a1=0):.3f}")
    1.000
    """
    per_second = area / (water_mass * WATER_HEAT_CAPACITY)
    if a1 == 0:
        return np.multiply(seconds, per_second)
    return np.asarray(-np.expm1(np.multiply(seconds, -a1 * per_second)) / a1)


def tank_temperature(
    start: Values,
    irradiance: Values,
    ambient: Values,
    seconds: Values,
    *,
    area: float,
    water_mass: float,
    eta0: float,
    a1: float,
) -> Floats:
    """Predict the temperature of a mixed tank after a spell of steady weather.

    start: the tank's temperature before it [°C].
    irradiance: G, in the collector's plane [W/m²].
    ambient: Ta, the air's temperature [°C].
    seconds: the length of the spell [s].
    area: A, of the collector [m²].
    water_mass: M, in the tank [kg].
    eta0: η0, the efficiency without losses [0 to 1].
    a1: the heat loss coefficient [W/(m² K)].
    Returns: T, the tank's temperature after it [°C].
    Source: the exact solution of the heat balance M·c·dT/dt = A·(η0·G − a1·(T − Ta)).

    >>> print(f"{tank_temperature(20, 800, 25, 4 * 3600, area=7.56, water_mass=360, eta0=0.6, a1=5):.2f}")
    50.62
    """
    net_gain = np.multiply(eta0, irradiance) - a1 * np.subtract(start, ambient)
    return np.asarray(start + net_gain * tank_response(seconds, area, water_mass, a1))


def angle_modifier(angle: Values, table: Sequence[float]) -> Floats:
    """Interpolate the incidence angle modifier in a certificate's table.

    angle: of incidence [°].
    table: the modifier at 10°, 20° and so on to 90° [1].
    Returns: K(θ), which is 1 at 0°, and the table's last value beyond 90° [1].
    Source: ISO 9806's Kb(θ), in straight lines between the values.

    >>> print(f"{angle_modifier(55, [1, 0.99, 0.97, 0.94, 0.90, 0.82, 0.65, 0.32, 0]):.2f}")
    0.86
    """
    return np.asarray(np.interp(angle, _MODIFIER_ANGLES, [1, *table]))


def collector_power(
    beam: Values,
    diffuse: Values,
    excess_temperature: Values,
    *,
    eta0: float,
    a1: float,
    a2: float = 0,
    a5: float = 0,
    kb: Values = 1,
    kd: float = 1,
    warming: Values = 0,
) -> Floats:
    """Predict the power of a glazed collector from its certificate.

    beam: the beam irradiance in the collector's plane [W/m²].
    diffuse: the diffuse irradiance in that plane [W/m²].
    excess_temperature: the fluid's mean temperature less the air's [K].
    eta0: the efficiency for beam irradiance without losses [0 to 1].
    a1: the heat loss coefficient [W/(m² K)].
    a2: its rise with temperature [W/(m² K²)].
    a5: the effective heat capacity [J/(m² K)].
    kb: the incidence angle modifier for the beam [1].
    kd: that for diffuse irradiance [1].
    warming: the rise of the fluid's mean temperature [K/s].
    Returns: the power for each m² of gross area, which is negative where the losses are larger [W/m²].
    Source: the quasi-dynamic equation of ISO 9806:2017, without its terms for wind and long-wave radiation.

    A Solar Keymark data sheet prints 729 and 511 W/m² for this collector:

    >>> print(collector_power(850, 150, np.array([0, 50]), eta0=0.739, a1=3.51, a2=0.017, kd=0.91).round())
    [729. 511.]
    """
    gain = eta0 * (np.multiply(kb, beam) + np.multiply(kd, diffuse))
    loss = (a1 + np.multiply(a2, excess_temperature)) * excess_temperature
    return np.asarray(gain - loss - np.multiply(a5, warming))
