"""Fits the daily irradiation models to a site, and ranks them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from daq.analysis.weather import DailyWeather
from daq.common.arrays import Bools, Floats, ratio
from daq.common.errors import InputError
from daq.common.extras import extra
from daq.models.daily import MJ_PER_WH, MODELS, sunshine_share
from daq.models.statistics import error_statistics

_GOODIN_STARTS = ((0.75, 2.6, 0.76), (0.7, 0.3, 1.8))
_BOUNDS = {
    "el-metwally": ([0.01], [1]),
    "hassan": ([-1, 0, -2], [1, 4, 2]),
    "allen": ([0, -1], [2, 3]),
    "goodin": ([0, 0, 0], [1, 100, 5]),
}

Statistics = dict[str, float]


@dataclass
class Scored:
    """One set of a model's coefficients."""

    name: str
    coefficients: dict[str, float]
    train: Statistics
    test: Statistics | None

    @property
    def rmse(self) -> float:
        return float(np.nan_to_num((self.test or self.train)["rmse"], nan=np.inf))


@dataclass
class Fit(Scored):
    calculated: Floats  # for every row
    regression: dict[str, Any]
    presets: list[Scored]
    notes: list[str]


class RadiationFits:
    """`weather` has been placed. Rows from `test_from` on are kept for testing."""

    def __init__(self, weather: DailyWeather, test_from: np.datetime64 | None) -> None:
        self.weather = weather
        self._measured = weather.values["irradiation"]
        known = np.isfinite(self._measured) & (weather.values["g0"] > 0)
        is_later = np.zeros(len(known), bool) if test_from is None else weather.dates.astype("M8[D]") >= test_from
        self.train, self.test = known & ~is_later, known & is_later
        if test_from is not None and not (self.train.any() and self.test.any()):
            dates = weather.dates[known]
            extent = f"from {dates[0]} to {dates[-1]}" if len(dates) else "for no whole month; try --daily"
            raise InputError(f"--test-from {test_from} must have data before and after it. There is data {extent}.")
        self.skipped: dict[str, str] = {}
        self.fits = sorted(filter(None, map(self._fit, MODELS)), key=lambda fit: fit.rmse)

    def _calculate(self, model: str, coefficients: Sequence[float]) -> Floats:
        return MODELS[model].irradiation(self.weather.values, *coefficients)

    def _score(self, model: str, name: str, coefficients: Sequence[float]) -> Scored:
        calculated = self._calculate(model, coefficients)
        train, test = (error_statistics(calculated[rows], self._measured[rows]) for rows in (self.train, self.test))
        return Scored(
            name, dict(zip("abcd", map(float, coefficients), strict=False)), train, test if self.test.any() else None
        )

    def _fit(self, name: str) -> Fit | None:
        model, values = MODELS[name], self.weather.values
        if lacking := [need for need in model.needs if need not in values]:
            self.skipped[name] = f"it needs {' and '.join(lacking)}"
            return None
        starts = tuple(model.presets.values()) or _GOODIN_STARTS
        defined = np.isfinite(self._calculate(name, starts[0]))
        rows, least = self.train & defined, len(starts[0]) + 2
        if rows.sum() < least:
            unit = "whole months" if self.weather.is_monthly else "days"
            self.skipped[name] = f"it needs {least} {unit} on which it is defined, and has {rows.sum()}"
            return None
        # Ångström's line is fitted to G/G0, as in the literature. Errors are those of G for all models.
        unit_of_fit = values["g0"][rows] if name == "angstrom" else MJ_PER_WH if name == "regression" else 1.0
        target = self._measured[rows] / unit_of_fit
        solutions = [
            extra("fit", "scipy.optimize").least_squares(
                lambda trial: self._calculate(name, trial)[rows] / unit_of_fit - target,
                *(start, "3-point", _BOUNDS.get(name, (-np.inf, np.inf))),
                **{"x_scale": "jac", "ftol": 1e-13, "xtol": 1e-13, "gtol": 1e-13},
            )
            for start in starts
        ]
        best = min(solutions, key=lambda solution: solution.cost)
        notes = []
        if left_out := int(((self.train | self.test) & ~defined).sum()):
            why = "lack a value or are below 0 °C" if name == "hassan" else "lack a value or are outside its range"
            notes.append(f"{left_out} rows {why}, and are left out")
        for key, value, *bounds in zip("abcd", best.x, *_BOUNDS.get(name, ((), ())), strict=False):
            if np.isclose(value, bounds, 1e-4, 1e-7).any():
                notes.append(f"{key} ends on its bound of {value:.2g}")
        presets = [self._score(name, preset, coefficients) for preset, coefficients in model.presets.items()]
        if name == "allen":
            shape = self._calculate(name, (1, 0.5))[rows]
            presets.append(self._score(name, "hargreaves-fitted", (float(ratio(shape @ target, shape @ shape)), 0.5)))
        table = regression_table(best.jac, best.fun, target, best.x, self._predictors(name, rows))
        return Fit(
            **vars(self._score(name, name, best.x)),
            calculated=self._calculate(name, best.x),
            regression=table,
            presets=presets,
            notes=notes,
        )

    def _predictors(self, name: str, rows: Bools) -> dict[str, Floats]:
        """Of the models that are straight lines, by coefficient."""
        values = self.weather.select(rows).values
        if name == "regression":
            return {"b": values["g0"] / MJ_PER_WH, "c": values["temp_mean"], "d": values["relative_humidity"]}
        return {"b": sunshine_share(values)} if name == "angstrom" else {}

    def by_month(self) -> list[tuple[str, str, float, dict[str, float]]]:
        """Each month, whether it is for training or testing, its measured mean, and each model's on the same days."""
        months, found = self.weather.dates.astype("M8[M]"), []
        for period, rows in (("train", self.train), ("test", self.test)):
            for month in np.unique(months[rows]):
                own = rows & (months == month)
                calculated = {fit.name: float(fit.calculated[own].mean()) for fit in self.fits}
                found.append((str(month), period, float(self._measured[own].mean()), calculated))
        return found


def regression_table(
    slopes: Floats, residual: Floats, target: Floats, coefficients: Floats, predictors: dict[str, Floats]
) -> dict[str, Any]:
    """Standard errors, t and p, by the model's `slopes` at the solution. A straight line also gets R, F and betas."""
    stats, (count, size) = extra("fit", "scipy.stats"), slopes.shape
    variance = residual @ residual / (count - size)
    scale = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    normal = (slopes / scale).T @ (slopes / scale)
    errors = np.sqrt(variance * np.abs(np.diag(np.linalg.inv(normal + 1e-15 * np.eye(size))))) / scale
    table: dict[str, Any] = {"count": count, "degrees_of_freedom": count - size, "coefficients": {}}
    for name, value, error in zip("abcd", coefficients, errors, strict=False):
        t = float(ratio(value, error))
        beta = float(value * ratio(predictors[name].std(), target.std())) if name in predictors else None
        p = float(2 * stats.t.sf(abs(t), count - size))
        table["coefficients"][name] = {
            "value": float(value),
            "standard_error": float(error),
            "beta": beta,
            "t": t,
            "p": p,
        }
    if predictors:
        r2 = 1 - float(ratio(residual @ residual, count * target.var()))
        f = float(ratio(r2 / (size - 1), (1 - r2) / (count - size)))
        table |= {"r": float(np.sqrt(max(r2, 0))), "r2": r2, "adjusted_r2": 1 - (1 - r2) * (count - 1) / (count - size)}
        table |= {"f": f, "p": float(stats.f.sf(f, size - 1, count - size))}
    return table
