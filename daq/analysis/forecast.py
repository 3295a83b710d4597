"""Fitted irradiation models in a file, and the coming days' irradiation and heat by them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.analysis.radiation import Fit
from daq.analysis.weather import DailyWeather
from daq.collectors.base import FORECAST_STEP, Collector
from daq.common.arrays import Floats, ratio
from daq.common.errors import InputError
from daq.models.daily import MODELS
from daq.prediction.sky import Sky
from daq.station.station import Station
from drivers.common.text import decode

_FORMAT = "solardaq radiation models 1"


@dataclass
class SavedModels:
    latitude: float
    elevation: float
    solar_constant: float
    models: dict[str, list[float]]  # the best first

    @staticmethod
    def text(latitude: float, elevation: float, solar_constant: float, fits: Sequence[Fit]) -> str:
        models = [{"model": fit.name, "coefficients": fit.coefficients} for fit in fits]
        site = {"latitude": latitude, "elevation": elevation, "solar_constant": solar_constant}
        return json.dumps({"format": _FORMAT, **site, "models": models}, indent=2) + "\n"

    @classmethod
    def load(cls, file: Path) -> "SavedModels":
        try:
            saved = json.loads(decode(file.read_bytes()))
            models = {entry["model"]: list(map(float, entry["coefficients"].values())) for entry in saved["models"]}
            sizes = (len(next(iter(MODELS[name].presets.values()), "abc")) == len(models[name]) for name in models)
            if saved["format"] != _FORMAT or not all(sizes):
                raise ValueError
            return cls(float(saved["latitude"]), float(saved["elevation"]), float(saved["solar_constant"]), models)
        except OSError as error:
            raise InputError(
                f"Cannot read {file}: {error.strerror}. Write it with `daq fit radiation --save`."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{file} holds no fitted models. Write it with `daq fit radiation --save`.") from None

    def choose(self, weather: DailyWeather, wanted: str | None) -> str:
        """The best for which the table has the columns."""
        if wanted and wanted not in self.models:
            raise InputError(f"The file has no model {wanted}. Choose from {', '.join(self.models)}.")
        names = [wanted] if wanted else list(self.models)
        for name in (name for name in names if set(MODELS[name].needs) <= weather.values.keys()):
            return name
        needs = "; ".join(f"{name} needs {' and '.join(MODELS[name].needs)}" for name in names)
        raise InputError(f"The table lacks columns: {needs}. Name them with --map COLUMN=NAME.")

    def irradiation(self, name: str, weather: DailyWeather) -> Floats:
        weather.place(self.latitude, self.elevation, self.solar_constant)
        return np.clip(MODELS[name].irradiation(weather.values, *self.models[name]), 0, weather.values["g0"])


def daily_heat(
    station: Station, collector: Collector, weather: DailyWeather, irradiation: Floats, water: float | None
) -> Floats:
    """MJ, with each day's irradiation spread as a clear sky's is, and the air warmest at 15:00.

    `water` is a tank's temperature at sunrise (default: the air's mean), or a loop's mean (default: 50 °C).
    """
    values, heat = weather.values, np.full(len(irradiation), np.nan)
    mean = values.get("temp_mean", heat.copy())
    swing = np.nan_to_num((values.get("temp_max", mean) - values.get("temp_min", mean)) / 2)
    for row in np.flatnonzero(np.isfinite(irradiation + mean)):
        date = weather.dates[row].astype("M8[D]") + 14 * weather.is_monthly
        solar_hour = np.arange(FORECAST_STEP, 86401, FORECAST_STEP) / 3600
        end = (date.astype(np.int64) * 86400 + solar_hour * 3600 - 240 * station.site.longitude).astype(np.int64)
        sky = Sky(station, end, np.full(len(end), FORECAST_STEP))
        ghi = sky.ghi_clear * np.nan_to_num(ratio(irradiation[row] * 1e6, sky.ghi_clear.sum() * FORECAST_STEP))
        sun = sky.from_horizontal(collector, ghi, np.full(len(end), np.nan)).effective[sky.daylight]
        air = (mean[row] + swing[row] * np.cos(2 * np.pi * (solar_hour - 15) / 24))[sky.daylight]
        heat[row] = collector.day_heat(sun, air, mean[row], water)
    return heat
