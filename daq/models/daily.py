"""A day's irradiation from sunshine, temperature and humidity. All but the regression were made for monthly means."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Values, ratio
from daq.models.sun import SOLAR_CONSTANT, daily_extraterrestrial, day_length, declination
from daq.models.times import Dates, day_of_year

MJ_PER_WH = 0.0036
_MJ_PER_CALORIE = 0.041868  # cal/cm² to MJ/m²
_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_TINY = 1e-9  # keeps a divisor from zero

Days = Mapping[str, Floats]  # the weather, and what `astronomy` gives


class DailyModel(NamedTuple):
    """One formula for a day's irradiation, with the weather that it needs and its published coefficients."""

    form: str
    needs: tuple[str, ...]
    irradiation: Callable[..., Floats]  # MJ/m², from days and coefficients
    presets: Mapping[str, tuple[float, ...]]


def astronomy(latitude: float, day: Dates, elevation: float, solar_constant: float) -> dict[str, Floats]:
    """Gather what the daily models need to know besides the weather.

    latitude: north of the equator [°].
    day: of the year [1 to 366, or a date].
    elevation: above sea level [m].
    solar_constant: the irradiance at the earth's mean distance [W/m²].
    Returns: for each day, `g0` [MJ/m²], `day_length` [h], `noon_altitude` [°], `month_length` in a year without
        a leap day [d], and `elevation` [m].
    Source: the textbook forms of `daily_extraterrestrial`, `day_length` and `declination`.

    >>> days = astronomy(latitude=30.08, day=198, elevation=0, solar_constant=1367)
    >>> print(f"{days['g0']:.2f} {days['day_length']:.2f} {days['month_length']:.0f}")
    40.47 13.73 31
    """
    number = day_of_year(day)
    month = np.searchsorted(np.cumsum(_MONTH_DAYS[:-1]), number)  # December takes all that is left
    return {
        "g0": daily_extraterrestrial(latitude, number, solar_constant),
        "day_length": day_length(latitude, number),
        "noon_altitude": 90 - np.abs(latitude - declination(number)),
        "month_length": _MONTH_DAYS[month].astype(float),
        "elevation": np.full(np.shape(number), elevation, float),
    }


def sunshine_share(days: Days) -> Floats:
    """Compute the share of each day for which the sun shone.

    days: with `sunshine` and `day_length` [h].
    Returns: S, which is 0 in polar night [0 to 1].
    Source: the relative sunshine duration of Ångström's formula.

    >>> print(sunshine_share({"sunshine": 9, "day_length": 12}))
    0.75
    """
    return np.asarray(days["sunshine"] / np.maximum(days["day_length"], _TINY))


def _power(base: Floats, exponent: float) -> Floats:
    """Raise to a power, with NaN for a negative base, and with no warning for a base of zero."""
    return np.asarray(np.where(base >= 0, np.maximum(base, 1e-30), np.nan) ** exponent)


def _temperature_range(days: Days) -> Floats:
    return days["temp_max"] - days["temp_min"]


def _angstrom(days: Days, a: float, b: float) -> Floats:
    return days["g0"] * (a + b * sunshine_share(days))


def _el_metwally(days: Days, a: float) -> Floats:
    return days["g0"] * a ** (1 / np.maximum(sunshine_share(days), _TINY))


def _robaa(days: Days, a: float) -> Floats:
    height = np.where(days["noon_altitude"] > 0, days["noon_altitude"], np.nan)
    sine = np.sin(np.radians(height))
    hours = days["sunshine"] * days["month_length"]
    month = a * _power(hours, 1.24) * height**-0.19 + 10550 * sine**2.1 + 300 * sine**3
    return np.asarray(month * _MJ_PER_CALORIE / days["month_length"])


def _hassan(days: Days, a: float, b: float, c: float) -> Floats:
    return days["g0"] * (a * _power(days["temp_mean"], b) * days["g0"] + c)


def _allen(days: Days, a: float, b: float) -> Floats:
    return days["g0"] * a * _power(_temperature_range(days), b)


def _annandale(days: Days, a: float) -> Floats:
    return days["g0"] * a * (1 + 2.7e-5 * days["elevation"]) * _power(_temperature_range(days), 0.5)


def _goodin(days: Days, a: float, b: float, c: float) -> Floats:
    exponent = -b * ratio(_power(_temperature_range(days), c), days["g0"] + _TINY)
    return days["g0"] * a * -np.expm1(exponent)


def _regression(days: Days, a: float, b: float, c: float, d: float) -> Floats:
    return b * days["g0"] + MJ_PER_WH * (a + c * days["temp_mean"] + d * days["relative_humidity"])


MODELS = {
    "angstrom": DailyModel(
        form="G/G0 = a + b·S",
        needs=("sunshine",),
        irradiation=_angstrom,
        presets={"el-metwally": (0.228, 0.527), "egypt": (0.3647, 0.3505), "matruh": (0.508, 0.186)},
    ),
    "el-metwally": DailyModel(
        form="G/G0 = a^(1/S)",
        needs=("sunshine",),
        irradiation=_el_metwally,
        presets={"egypt": (0.713,)},
    ),
    "robaa": DailyModel(
        form="G = a·s^1.24·h^−0.19 + 10550·(sin h)^2.1 + 300·(sin h)³, in cal/cm² a month",
        needs=("sunshine",),
        irradiation=_robaa,
        presets={"north-egypt": (13.7,), "egypt": (14.4,)},
    ),
    "hassan": DailyModel(
        form="G/G0 = a·T^b·G0 + c",
        needs=("temp_mean",),
        irradiation=_hassan,
        presets={"port-said": (0.00034, 0.83609, 0.51841), "suez": (0.00082, 0.52864, 0.51990)},
    ),
    "allen": DailyModel(
        form="G/G0 = a·ΔT^b",
        needs=("temp_max", "temp_min"),
        irradiation=_allen,
        presets={"hargreaves-inland": (0.16, 0.5), "hargreaves-coast": (0.19, 0.5)},
    ),
    "annandale": DailyModel(
        form="G/G0 = a·(1 + 2.7e-5·elevation)·√ΔT",
        needs=("temp_max", "temp_min"),
        irradiation=_annandale,
        presets={"inland": (0.16,), "coast": (0.19,)},
    ),
    "goodin": DailyModel(
        form="G/G0 = a·(1 − exp(−b·ΔT^c/G0))",
        needs=("temp_max", "temp_min"),
        irradiation=_goodin,
        presets={},
    ),
    "regression": DailyModel(
        form="G = a + b·G0 + c·T + d·RH, in Wh/m² a day",
        needs=("temp_mean", "relative_humidity"),
        irradiation=_regression,
        presets={"qena": (-688.023, 0.807, -17.437, -0.466), "marsa-matruh": (1159.357, 0.525, 3.7, -3.157)},
    ),
}
DAILY_PRESETS = {name: dict(model.presets) for name, model in MODELS.items()}


def daily_irradiation(
    model: str,
    coefficients: str | Sequence[float],
    latitude: float,
    day: Dates,
    *,
    elevation: float = 0,
    solar_constant: float = SOLAR_CONSTANT,
    **weather: Values,
) -> Floats:
    """Estimate a day's global irradiation on the horizontal from its weather.

    model: a key of `DAILY_PRESETS` [name].
    coefficients: a, b and so on, or one of the model's presets, which holds only near its site [numbers, or a name].
    latitude: north of the equator [°].
    day: of the year [1 to 366, or a date].
    elevation: above sea level [m].
    solar_constant: the irradiance at the earth's mean distance [W/m²].
    weather: what the model needs of `sunshine` [h], `temp_mean`, `temp_max` and `temp_min` [°C], and
        `relative_humidity` [%].
    Returns: G; NaN where the model is undefined [MJ/m²].
    Source: Hassan (2017), Solar energy availability in Suez Canal's zone; for the regression, Haroun et al. (2018),
        Solar radiation determination for solar energy applications. Goodin's form is not checked against its paper.

    >>> print(f"{daily_irradiation('hassan', 'suez', 29.97, day=198, solar_constant=1367, temp_mean=28):.2f}")
    28.85
    """
    if model not in MODELS:
        raise ValueError(f"Unknown model {model!r}. Choose from {', '.join(MODELS)}.")
    chosen = MODELS[model]
    if isinstance(coefficients, str):
        if coefficients not in chosen.presets:
            names = ", ".join(chosen.presets) if chosen.presets else "none"
            raise ValueError(f"{model} has no preset {coefficients!r}. Its presets: {names}.")
        coefficients = chosen.presets[coefficients]
    lacking = [name for name in chosen.needs if name not in weather]
    if lacking:
        raise ValueError(f"{model} needs {' and '.join(lacking)}.")

    days = astronomy(latitude, day, elevation, solar_constant)
    for name, values in weather.items():
        days[name] = np.asarray(values, float)
    return np.asarray(chosen.irradiation(days, *coefficients))
