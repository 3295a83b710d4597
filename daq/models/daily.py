"""A day's irradiation from sunshine, temperature and humidity. All but the regression were made for monthly means."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Values, ratio
from daq.models.sun import SOLAR_CONSTANT, daily_extraterrestrial, day_length, declination

MJ_PER_WH = 0.0036
_MJ_PER_CALORIE = 0.041868  # cal/cm² to MJ/m²
_MONTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])

Days = Mapping[str, Floats]  # the weather, and what `astronomy` gives


class DailyModel(NamedTuple):
    form: str
    needs: tuple[str, ...]
    irradiation: Callable[..., Floats]  # MJ/m², from days and coefficients
    presets: Mapping[str, tuple[float, ...]]


def astronomy(latitude: float, day: Values, elevation: float, solar_constant: float) -> dict[str, Floats]:
    return {
        "g0": daily_extraterrestrial(latitude, day, solar_constant),
        "day_length": day_length(latitude, day),
        "noon_altitude": 90 - np.abs(latitude - declination(day)),
        "month_length": _MONTHS[np.minimum(np.searchsorted(np.cumsum(_MONTHS), day), 11)].astype(float),
        "elevation": np.full(np.shape(day), elevation, float),
    }


def sunshine_share(days: Days) -> Floats:
    return np.asarray(days["sunshine"] / np.maximum(days["day_length"], 1e-9))


def _power(base: Floats, exponent: float) -> Floats:
    """NaN for a negative base."""
    return np.asarray(np.where(base >= 0, np.maximum(base, 1e-30), np.nan) ** exponent)


def _range(days: Days) -> Floats:
    return days["temp_max"] - days["temp_min"]


def _robaa(days: Days, a: float) -> Floats:
    height = np.where(days["noon_altitude"] > 0, days["noon_altitude"], np.nan)
    sine = np.sin(np.radians(height))
    hours = days["sunshine"] * days["month_length"]
    month = a * _power(hours, 1.24) * height**-0.19 + 10550 * sine**2.1 + 300 * sine**3
    return np.asarray(month * _MJ_PER_CALORIE / days["month_length"])


_RANGE = ("temp_max", "temp_min")
MODELS = {
    "angstrom": DailyModel(
        "G/G0 = a + b·S",
        ("sunshine",),
        lambda days, a, b: days["g0"] * (a + b * sunshine_share(days)),
        {"el-metwally": (0.228, 0.527), "egypt": (0.3647, 0.3505), "matruh": (0.508, 0.186)},
    ),
    "el-metwally": DailyModel(
        "G/G0 = a^(1/S)",
        ("sunshine",),
        lambda days, a: days["g0"] * a ** (1 / np.maximum(sunshine_share(days), 1e-9)),
        {"egypt": (0.713,)},
    ),
    "robaa": DailyModel(
        "G = a·s^1.24·h^−0.19 + 10550·(sin h)^2.1 + 300·(sin h)³, in cal/cm² a month",
        ("sunshine",),
        _robaa,
        {"north-egypt": (13.7,), "egypt": (14.4,)},
    ),
    "hassan": DailyModel(
        "G/G0 = a·T^b·G0 + c",
        ("temp_mean",),
        lambda days, a, b, c: days["g0"] * (a * _power(days["temp_mean"], b) * days["g0"] + c),
        {"port-said": (0.00034, 0.83609, 0.51841), "suez": (0.00082, 0.52864, 0.51990)},
    ),
    "allen": DailyModel(
        "G/G0 = a·ΔT^b",
        _RANGE,
        lambda days, a, b: days["g0"] * a * _power(_range(days), b),
        {"hargreaves-inland": (0.16, 0.5), "hargreaves-coast": (0.19, 0.5)},
    ),
    "annandale": DailyModel(
        "G/G0 = a·(1 + 2.7e-5·elevation)·√ΔT",
        _RANGE,
        lambda days, a: days["g0"] * a * (1 + 2.7e-5 * days["elevation"]) * _power(_range(days), 0.5),
        {"inland": (0.16,), "coast": (0.19,)},
    ),
    "goodin": DailyModel(
        "G/G0 = a·(1 − exp(−b·ΔT^c/G0))",
        _RANGE,
        lambda days, a, b, c: days["g0"] * a * -np.expm1(-b * ratio(_power(_range(days), c), days["g0"] + 1e-9)),
        {},
    ),
    "regression": DailyModel(
        "G = a + b·G0 + c·T + d·RH, in Wh/m² a day",
        ("temp_mean", "relative_humidity"),
        lambda days, a, b, c, d: (
            b * days["g0"] + MJ_PER_WH * (a + c * days["temp_mean"] + d * days["relative_humidity"])
        ),
        {"qena": (-688.023, 0.807, -17.437, -0.466), "marsa-matruh": (1159.357, 0.525, 3.7, -3.157)},
    ),
}
DAILY_PRESETS = {name: dict(model.presets) for name, model in MODELS.items()}


def daily_irradiation(
    model: str,
    coefficients: str | Sequence[float],
    latitude: float,
    day: Values,
    *,
    elevation: float = 0,
    solar_constant: float = SOLAR_CONSTANT,
    **weather: Values,
) -> Floats:
    """Global irradiation in MJ/m² on a `day` of the year, by a model of `DAILY_PRESETS`.

    `coefficients` are a, b, … or a preset's name. `weather` is what the model needs of `sunshine` (hours a day),
    `temp_mean`, `temp_max`, `temp_min` (°C) and `relative_humidity` (%). NaN where the model is undefined.
    """
    if model not in MODELS:
        raise ValueError(f"Unknown model {model!r}. Choose from {', '.join(MODELS)}.")
    _, needs, irradiation, presets = MODELS[model]
    if isinstance(coefficients, str) and coefficients not in presets:
        raise ValueError(f"{model} has no preset {coefficients!r}. Its presets: {', '.join(presets) or 'none'}.")
    if lacking := [name for name in needs if name not in weather]:
        raise ValueError(f"{model} needs {' and '.join(lacking)}.")
    days = astronomy(latitude, day, elevation, solar_constant) | {k: np.asarray(v, float) for k, v in weather.items()}
    return np.asarray(irradiation(days, *(presets[coefficients] if isinstance(coefficients, str) else coefficients)))
