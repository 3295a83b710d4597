"""The `[clear_sky]` table, and the one list of the models that it can choose."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from daq.common.arrays import Floats
from daq.models import clearsky, day_curve, learning, plane, sun
from daq.models.atmosphere import usual_water
from daq.models.clearsky import Irradiance
from drivers.common import schema


class SkyInputs(NamedTuple):
    """All that a clear-sky model may use. Arrays have a value for each moment."""

    settings: "ClearSky"
    latitude: float
    elevation: float
    position: sun.SunPosition
    day_of_year: Floats
    dni_extra: Floats
    water: Floats  # cm; NaN where it was not measured
    clarity: Floats  # as learned from earlier days
    level: Floats
    pressure: Floats  # hPa; NaN where it was not measured
    peak: Floats | None  # W/m² at noon, where it is given


class SkyModel(NamedTuple):
    """A way to compute irradiance under a cloudless sky."""

    irradiance: Callable[[SkyInputs], Irradiance]
    options: tuple[str, ...] = ()  # of `daq predict`, that only this model takes
    has_atmosphere: bool = True  # without one it is only a bound: no ground reflects, and no station can choose it


def _adaptive(given: SkyInputs) -> Irradiance:
    usual = usual_water(given.latitude, given.day_of_year, given.elevation)
    water = np.where(np.isnan(given.water), usual, given.water)
    return learning.adaptive(
        given.position.zenith, given.dni_extra, given.elevation, water, given.clarity, given.level, given.pressure
    )


def _ineichen(given: SkyInputs) -> Irradiance:
    return clearsky.ineichen(given.position.zenith, given.dni_extra, given.elevation, given.settings.linke_turbidity)


def _hottel(given: SkyInputs) -> Irradiance:
    climate = given.settings.climate or clearsky.hottel_climate(given.latitude, given.day_of_year)
    return clearsky.hottel(given.position.zenith, given.dni_extra, given.elevation, climate)


def _el_adawi(given: SkyInputs) -> Irradiance:
    zenith = given.position.zenith
    hour, sunset, noon_zenith = sun.solar_hours(given.position, given.latitude)
    peak = given.peak
    if peak is None:
        peak = day_curve.el_adawi_peak(noon_zenith, given.dni_extra, given.settings.optical_thickness)
    daylight_factor = np.where(zenith < 90, 1.0, 0.0)  # as a factor, it keeps a day without a peak unknown
    ghi = day_curve.el_adawi(hour, -sunset, sunset, peak) * daylight_factor
    dni = np.minimum(plane.erbs(ghi, zenith, given.dni_extra).dni, given.dni_extra)  # the paper has no split
    return Irradiance(ghi, dni, ghi - dni * np.cos(np.radians(zenith)))


def _extraterrestrial(given: SkyInputs) -> Irradiance:
    return clearsky.extraterrestrial(given.position.zenith, given.dni_extra)


SKY_MODELS = {
    "adaptive": SkyModel(_adaptive),
    "ineichen": SkyModel(_ineichen, options=("linke_turbidity",)),
    "hottel": SkyModel(_hottel, options=("climate",)),
    "el-adawi": SkyModel(_el_adawi, options=("optical_thickness", "peak")),
    "extraterrestrial": SkyModel(_extraterrestrial, has_atmosphere=False),
}
_FOR_A_STATION = sorted(name for name, model in SKY_MODELS.items() if model.has_atmosphere)


@dataclass(frozen=True, kw_only=True)
class ClearSky:
    """The `[clear_sky]` table: the model that measurements stand beside, and its settings."""

    model: Annotated[str, schema.choice(_FOR_A_STATION, "a clear-sky model")] = "adaptive"
    channel: Annotated[str | None, schema.text] = None
    linke_turbidity: Annotated[float, schema.number(1, 10)] = clearsky.LINKE_TURBIDITY
    optical_thickness: Annotated[float, schema.number(0, 5)] = day_curve.OPTICAL_THICKNESS
    clear_day_index: Annotated[float, schema.number(0, 1.5)] = 0.85
    sunshine_threshold: Annotated[tuple[float, ...] | None, schema.list_of(schema.number(-1, 1), 2)] = None
    climate: Annotated[str | None, schema.choice(clearsky.CLIMATES, "a climate")] = None
    solar_constant: Annotated[float, schema.number(1300, 1420, "W/m²")] = sun.SOLAR_CONSTANT
