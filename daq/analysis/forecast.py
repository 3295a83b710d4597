"""Fitted irradiation models in a file, and the coming days' irradiation and heat by them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from daq.analysis.radiation import Fit, starting_points
from daq.analysis.weather import DailyWeather
from daq.collectors.base import FORECAST_STEP, Collector
from daq.common.arrays import Floats, ratio
from daq.common.constants import DAY_S, HOUR_S, J_PER_MJ
from daq.common.errors import InputError
from daq.models.daily import MODELS
from daq.models.sun import mean_solar_seconds
from daq.prediction.sky import Sky
from daq.station.station import Station
from drivers.common.text import decode

_FORMAT = "solardaq radiation models 1"
_DAYS_TO_MID_MONTH = 14
_WARMEST_SOLAR_TIME = 15 * HOUR_S


@dataclass
class SavedModels:
    """The file that `daq fit radiation --save` writes: the site, and each model's coefficients."""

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
    def load(cls, file: Path) -> Self:
        try:
            saved = json.loads(decode(file.read_bytes()))
            models = {entry["model"]: list(map(float, entry["coefficients"].values())) for entry in saved["models"]}
            is_complete = all(len(models[name]) == len(starting_points(name)[0]) for name in models)
            if saved["format"] != _FORMAT or not is_complete:
                raise ValueError
            return cls(
                latitude=float(saved["latitude"]),
                elevation=float(saved["elevation"]),
                solar_constant=float(saved["solar_constant"]),
                models=models,
            )
        except OSError as error:
            raise InputError(
                f"Cannot read {file}: {error.strerror}. Write it with `daq fit radiation --save`."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(f"{file} holds no fitted models. Write it with `daq fit radiation --save`.") from None

    def choose(self, weather: DailyWeather, wanted: str | None) -> str:
        """Choose the best model for which the table has the columns."""
        if wanted and wanted not in self.models:
            raise InputError(f"The file has no model {wanted}. Choose from {', '.join(self.models)}.")
        names = [wanted] if wanted else list(self.models)
        for name in names:
            if all(need in weather.values for need in MODELS[name].needs):
                return name
        needs = "; ".join(f"{name} needs {' and '.join(MODELS[name].needs)}" for name in names)
        raise InputError(f"The table lacks columns: {needs}. Name them with --map COLUMN=NAME.")

    def irradiation(self, name: str, weather: DailyWeather) -> Floats:
        weather.place(self.latitude, self.elevation, self.solar_constant)
        return np.clip(MODELS[name].irradiation(weather.values, *self.models[name]), 0, weather.values["g0"])


def daily_heat(
    station: Station, collector: Collector, weather: DailyWeather, irradiation: Floats, water: float | None
) -> Floats:
    """Predict each day's Q in MJ, with its irradiation spread as a clear sky's is, and the air warmest at 15:00.

    `water` is a tank's temperature at sunrise (default: the air's mean), or a loop's mean (default: 50 °C).
    """
    mean = weather.values.get("temp_mean", np.full(len(irradiation), np.nan))
    amplitude = np.nan_to_num((weather.values.get("temp_max", mean) - weather.values.get("temp_min", mean)) / 2)
    dates = weather.dates.astype("datetime64[D]")
    if weather.is_monthly:
        dates = dates + _DAYS_TO_MID_MONTH
    solar_time = np.arange(FORECAST_STEP, DAY_S + 1, FORECAST_STEP)  # at each step's end
    duration = np.full(len(solar_time), FORECAST_STEP)
    solar_time_ahead_of_utc = mean_solar_seconds(0, station.site.longitude)
    daily_wave = np.cos(2 * np.pi * (solar_time - _WARMEST_SOLAR_TIME) / DAY_S)
    no_diffuse = np.full(len(solar_time), np.nan)

    heat = np.full(len(irradiation), np.nan)
    for row in np.flatnonzero(np.isfinite(irradiation) & np.isfinite(mean)):
        end = dates[row].astype(np.int64) * DAY_S + solar_time - solar_time_ahead_of_utc
        sky = Sky(station, end.astype(np.int64), duration)
        clear_sky_index = ratio(irradiation[row] * J_PER_MJ, sky.ghi_clear.sum() * FORECAST_STEP)
        ghi = sky.ghi_clear * np.nan_to_num(clear_sky_index)
        effective = sky.from_horizontal(collector, ghi, no_diffuse).effective
        air = mean[row] + amplitude[row] * daily_wave
        heat[row] = collector.day_heat(effective[sky.daylight], air[sky.daylight], mean[row], water)
    return heat
