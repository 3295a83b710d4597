"""Fits the daily irradiation models to a site, and ranks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from daq.analysis.weather import DailyWeather
from daq.common.arrays import Bools, Floats, ratio
from daq.common.errors import InputError
from daq.common.extras import extra
from daq.models.daily import MJ_PER_WH, MODELS, sunshine_share
from daq.models.statistics import error_statistics

Statistics = dict[str, float]


class _Bounds(NamedTuple):
    lowest: Sequence[float]  # for each coefficient
    highest: Sequence[float]


_COEFFICIENTS = "abcd"  # their names, of which a model has the first few
_GOODIN_STARTS = ((0.75, 2.6, 0.76), (0.7, 0.3, 1.8))  # it has no presets to start from
_BOUNDS = {
    "el-metwally": _Bounds(lowest=[0.01], highest=[1]),
    "hassan": _Bounds(lowest=[-1, 0, -2], highest=[1, 4, 2]),
    "allen": _Bounds(lowest=[0, -1], highest=[2, 3]),
    "goodin": _Bounds(lowest=[0, 0, 0], highest=[1, 100, 5]),
}
_HARGREAVES_EXPONENT = 0.5
_LEAST_FREEDOM = 2  # rows beyond the number of coefficients
_TOLERANCE = 1e-13  # of the solver
_LEAST_SCALE = 1e-300  # of a coefficient without effect
_RIDGE = 1e-15  # keeps a singular matrix invertible


def starting_points(model: str) -> Sequence[Sequence[float]]:
    """List the coefficients from which a model's fit is started."""
    presets = MODELS[model].presets
    return list(presets.values()) if presets else _GOODIN_STARTS


@dataclass
class Scored:
    """One set of a model's coefficients, with its errors."""

    name: str
    coefficients: dict[str, float]
    train: Statistics
    test: Statistics | None

    @property
    def rmse(self) -> float:
        statistics = self.train if self.test is None else self.test
        return float(np.nan_to_num(statistics["rmse"], nan=np.inf))


@dataclass
class Fit(Scored):
    """A model with the coefficients that suit the site best, beside its published ones."""

    calculated: Floats  # for every row
    regression: dict[str, Any]
    presets: list[Scored]
    notes: list[str]


class MonthMeans(NamedTuple):
    """A month's mean daily irradiation, as measured and by each model on the same days."""

    month: str
    period: str  # "train" or "test"
    measured: float
    calculated: dict[str, float]


class RadiationFits:
    """Fits every model that the weather has the columns for, and ranks them in `fits`.

    `weather.place` must have been called. Rows from `test_from` on are kept for testing.
    """

    def __init__(self, weather: DailyWeather, test_from: np.datetime64 | None) -> None:
        self.weather = weather
        self._measured = weather.values["irradiation"]
        known = np.isfinite(self._measured) & (weather.values["g0"] > 0)
        is_later = np.zeros(len(known), bool)
        if test_from is not None:
            is_later = weather.dates.astype("datetime64[D]") >= test_from
        self.train = known & ~is_later
        self.test = known & is_later
        if test_from is not None and not (self.train.any() and self.test.any()):
            dates = weather.dates[known]
            extent = f"from {dates[0]} to {dates[-1]}" if len(dates) else "for no whole month; try --daily"
            raise InputError(f"--test-from {test_from} must have data before and after it. There is data {extent}.")
        self.skipped: dict[str, str] = {}  # why, by model
        self.fits: list[Fit] = []
        for name in MODELS:
            if reason := self._reason_to_skip(name):
                self.skipped[name] = reason
            else:
                self.fits.append(self._fit(name))
        self.fits.sort(key=lambda fit: fit.rmse)

    def _calculate(self, model: str, coefficients: Sequence[float]) -> Floats:
        return MODELS[model].irradiation(self.weather.values, *coefficients)

    def _score(self, model: str, name: str, coefficients: Sequence[float]) -> Scored:
        calculated = self._calculate(model, coefficients)
        test = None
        if self.test.any():
            test = error_statistics(calculated[self.test], self._measured[self.test])
        return Scored(
            name=name,
            coefficients=dict(zip(_COEFFICIENTS, map(float, coefficients), strict=False)),
            train=error_statistics(calculated[self.train], self._measured[self.train]),
            test=test,
        )

    def _is_defined(self, name: str) -> Bools:
        return np.isfinite(self._calculate(name, starting_points(name)[0]))

    def _reason_to_skip(self, name: str) -> str | None:
        if lacking := [need for need in MODELS[name].needs if need not in self.weather.values]:
            return f"it needs {' and '.join(lacking)}"
        count = (self.train & self._is_defined(name)).sum()
        least = len(starting_points(name)[0]) + _LEAST_FREEDOM
        if count < least:
            unit = "whole months" if self.weather.is_monthly else "days"
            return f"it needs {least} {unit} on which it is defined, and has {count}"
        return None

    def _unit_of_fit(self, name: str, rows: Bools) -> Floats | float:
        """Give the unit in which a model is fitted in the literature. Errors are those of G for all models."""
        if name == "angstrom":
            return self.weather.values["g0"][rows]
        if name == "regression":
            return MJ_PER_WH
        return 1.0

    def _fit(self, name: str) -> Fit:
        rows = self.train & self._is_defined(name)
        unit = self._unit_of_fit(name, rows)
        target = self._measured[rows] / unit
        solutions = [
            extra("fit", "scipy.optimize").least_squares(
                lambda trial: self._calculate(name, trial)[rows] / unit - target,
                x0=start,
                jac="3-point",
                bounds=_BOUNDS.get(name, (-np.inf, np.inf)),
                x_scale="jac",
                ftol=_TOLERANCE,
                xtol=_TOLERANCE,
                gtol=_TOLERANCE,
            )
            for start in starting_points(name)
        ]
        best = min(solutions, key=lambda solution: solution.cost)
        scored = self._score(name, name, best.x)
        return Fit(
            name=name,
            coefficients=scored.coefficients,
            train=scored.train,
            test=scored.test,
            calculated=self._calculate(name, best.x),
            regression=regression_table(best.jac, best.fun, target, best.x, self._predictors(name, rows)),
            presets=self._presets(name, rows),
            notes=self._notes(name, best.x),
        )

    def _presets(self, name: str, rows: Bools) -> list[Scored]:
        presets = [self._score(name, preset, coefficients) for preset, coefficients in MODELS[name].presets.items()]
        if name == "allen":
            shape = self._calculate(name, (1, _HARGREAVES_EXPONENT))[rows]
            k = float(ratio(shape @ self._measured[rows], shape @ shape))
            presets.append(self._score(name, "hargreaves-fitted", (k, _HARGREAVES_EXPONENT)))
        return presets

    def _notes(self, name: str, coefficients: Floats) -> list[str]:
        notes = []
        left_out = int(((self.train | self.test) & ~self._is_defined(name)).sum())
        if left_out:
            why = "lack a value or are below 0 °C" if name == "hassan" else "lack a value or are outside its range"
            notes.append(f"{left_out} rows {why}, and are left out")
        if bounds := _BOUNDS.get(name):
            for index, value in enumerate(coefficients):
                if np.isclose(value, [bounds.lowest[index], bounds.highest[index]], rtol=1e-4, atol=1e-7).any():
                    notes.append(f"{_COEFFICIENTS[index]} ends on its bound of {value:.2g}")
        return notes

    def _predictors(self, name: str, rows: Bools) -> dict[str, Floats]:
        """Give what each coefficient multiplies, for the models that are straight lines."""
        values = self.weather.select(rows).values
        if name == "regression":
            return {"b": values["g0"] / MJ_PER_WH, "c": values["temp_mean"], "d": values["relative_humidity"]}
        return {"b": sunshine_share(values)} if name == "angstrom" else {}

    def by_month(self) -> list[MonthMeans]:
        """List the months of the training period, and then those of the test."""
        months = self.weather.dates.astype("datetime64[M]")
        found = []
        for period, in_period in (("train", self.train), ("test", self.test)):
            for month in np.unique(months[in_period]):
                rows = in_period & (months == month)
                measured = float(self._measured[rows].mean())
                calculated = {fit.name: float(fit.calculated[rows].mean()) for fit in self.fits}
                found.append(MonthMeans(month=str(month), period=period, measured=measured, calculated=calculated))
        return found


def regression_table(
    slopes: Floats, residual: Floats, target: Floats, coefficients: Floats, predictors: dict[str, Floats]
) -> dict[str, Any]:
    """Compute standard errors, t and p from the model's `slopes` at the solution. A line also gets R, F and betas."""
    special = extra("fit", "scipy.special")
    count, size = slopes.shape
    freedom = count - size
    variance = residual @ residual / freedom
    scale = np.maximum(np.linalg.norm(slopes, axis=0), _LEAST_SCALE)
    normal = (slopes / scale).T @ (slopes / scale)
    errors = np.sqrt(variance * np.abs(np.diag(np.linalg.inv(normal + _RIDGE * np.eye(size))))) / scale
    table: dict[str, Any] = {"count": count, "degrees_of_freedom": freedom, "coefficients": {}}
    for name, value, error in zip(_COEFFICIENTS, coefficients, errors, strict=False):
        t = float(ratio(value, error))
        beta = float(value * ratio(predictors[name].std(), target.std())) if name in predictors else None
        p = float(2 * special.stdtr(freedom, -abs(t)))
        table["coefficients"][name] = {
            "value": float(value),
            "standard_error": float(error),
            "beta": beta,
            "t": t,
            "p": p,
        }
    if predictors:
        r2 = 1 - float(ratio(residual @ residual, count * target.var()))
        f = float(ratio(r2 / (size - 1), (1 - r2) / freedom))
        table |= {"r": float(np.sqrt(max(r2, 0))), "r2": r2, "adjusted_r2": 1 - (1 - r2) * (count - 1) / freedom}
        table |= {"f": f, "p": float(special.fdtrc(size - 1, freedom, np.maximum(f, 0)))}
    return table
