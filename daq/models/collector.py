"""Heat from a solar collector. Temperatures are in °C, masses in kg and areas in m²."""

from collections.abc import Sequence

import numpy as np

from daq.common.arrays import Floats, Values, ratio

WATER_HEAT_CAPACITY = 4186.0  # J/(kg K)


def stored_heat(water_mass: float, start: Values, end: Values) -> Floats:
    """The heat in MJ that takes a tank from temperature `start` to `end`."""
    return np.asarray(water_mass * WATER_HEAT_CAPACITY * np.subtract(end, start) / 1e6)


def solar_fraction(start: Values, peak: Values, target: float) -> Floats:
    """The share, 0 to 1, of the way from `start` to `target` that the sun took the tank."""
    share = np.clip(ratio(np.subtract(peak, start), np.subtract(target, start)), 0, 1)
    return np.where(np.greater_equal(start, target), 1.0, share)


def tank_response(seconds: Values, area: float, water_mass: float, a1: float) -> Floats:
    """How far a tank warms in `seconds`, in K per W/m² of net gain at the start of the step."""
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
    """A mixed tank after `seconds` of steady weather: the exact solution of

    M·c·dT/dt = A·(η0·G − a1·(T − Ta)),   with G in the collector's plane and a1 in W/(m² K).
    """
    net_gain = np.multiply(eta0, irradiance) - a1 * np.subtract(start, ambient)
    return np.asarray(start + net_gain * tank_response(seconds, area, water_mass, a1))


def angle_modifier(angle: Values, table: Sequence[float]) -> Floats:
    """K(θ), interpolated in a certificate's nine values at 10° to 90°."""
    return np.asarray(np.interp(angle, np.arange(0, 91, 10), [1, *table]))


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
    """The ISO 9806 equation for a glazed collector, in W per m² of gross area.

    `beam` and `diffuse` are in the collector's plane. `excess_temperature` is the fluid's mean over the air's,
    in K, and `warming` the rise of that mean in K/s. `a5` is in J/(m² K).
    """
    gain = eta0 * (np.multiply(kb, beam) + np.multiply(kd, diffuse))
    loss = (a1 + np.multiply(a2, excess_temperature)) * excess_temperature
    return np.asarray(gain - loss - np.multiply(a5, warming))
