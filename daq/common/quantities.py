"""What a channel can measure. All that the product knows of a quantity is its one entry here."""

import math
from dataclasses import dataclass

import numpy as np

from daq.common.arrays import Bools, Floats
from daq.common.constants import HOUR_S, MINUTE_S


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the quality checks accept of a quantity, in its stored unit. The defaults accept anything."""

    lowest: float = -math.inf  # that is physically possible
    highest: float = math.inf
    step: float = math.inf  # the largest change from one value to the next …
    step_per_second: float = 0  # … and this much more for each second between them
    stuck_after: float = math.inf  # s of one unchanging value
    rests_between: tuple[float, float] = (math.inf, math.inf)  # values at which a flat line is normal
    fastest_total: float = 0  # the highest rate at which a meter's running total is believed to rise …
    coarsest_total: float = 0  # … and the step that it may make at once, in the stored unit times seconds


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A physical quantity, with its unit, its limits and the names that others give it."""

    name: str  # in the station file
    unit: str  # in which it is stored; empty if the channel says
    title: str  # of the chart that it is drawn in
    limits: Limits = Limits()
    cf_name: str = ""  # its standard name in NetCDF files
    pvlib_name: str = ""
    tolerance: float = 0  # of a usual sensor: in K for a temperature, else as a share
    no_value_codes: tuple[float, ...] = ()  # what its instruments write when they have no reading
    is_direction: bool = False  # in degrees, so that the mean of 350 and 10 is 0
    full_scale: float = 100  # the most that a usual sensor is built for

    @property
    def is_irradiance(self) -> bool:
        return self.unit == "W/m²"

    @property
    def is_temperature(self) -> bool:
        return self.unit == "°C"

    def is_no_value_code(self, values: Floats) -> Bools:
        """Find the codes among `values`, also where a 32-bit float or a scale factor has blurred them."""
        with np.errstate(over="ignore"):
            return np.isin(np.round(values, 2), self.no_value_codes)


# An irradiance's lowest and highest values follow the sun, so they are in `daq.models.limits`.
_IRRADIANCE_LIMITS = Limits(step=1000, step_per_second=1, stuck_after=HOUR_S / 2)
_THERMOMETER_CODES = (888.8, -88.8, 999.9, 9999, 9999.9, -127)  # of solar controllers and 1-Wire libraries


def _irradiance(name: str, pvlib_name: str, cf_name: str = "", limits: Limits = _IRRADIANCE_LIMITS) -> Quantity:
    return Quantity(
        name=name,
        unit="W/m²",
        title="Irradiance",
        limits=limits,
        cf_name=cf_name,
        pvlib_name=pvlib_name,
        full_scale=1600,
    )


_ALL = (
    _irradiance("ghi", pvlib_name="ghi", cf_name="surface_downwelling_shortwave_flux_in_air"),
    _irradiance(
        "dni",
        pvlib_name="dni",
        cf_name="surface_direct_along_beam_shortwave_flux_in_air",
        limits=Limits(step=1100, step_per_second=1, stuck_after=HOUR_S / 2, rests_between=(-math.inf, 10)),
    ),
    _irradiance("dhi", pvlib_name="dhi", cf_name="surface_diffuse_downwelling_shortwave_flux_in_air"),
    _irradiance("poa", pvlib_name="poa_global"),
    _irradiance("poa_diffuse", pvlib_name="poa_diffuse"),
    Quantity(
        name="temp_air",
        unit="°C",
        title="Temperatures",
        limits=Limits(lowest=-90, highest=80, step=2, step_per_second=1 / 60, stuck_after=3 * HOUR_S),
        cf_name="air_temperature",
        pvlib_name="temp_air",
        tolerance=0.5,
        no_value_codes=_THERMOMETER_CODES,
        full_scale=60,
    ),
    Quantity(
        name="temperature",
        unit="°C",
        title="Temperatures",
        limits=Limits(lowest=-100, highest=1820, step=15, step_per_second=0.5, stuck_after=6 * HOUR_S),
        tolerance=0.5,
        no_value_codes=_THERMOMETER_CODES,
        full_scale=200,
    ),
    Quantity(
        name="relative_humidity",
        unit="%",
        title="Humidity",
        limits=Limits(
            lowest=-5,
            highest=110,
            step=10,
            step_per_second=1 / 12,
            stuck_after=6 * HOUR_S,
            rests_between=(95, math.inf),
        ),
        cf_name="relative_humidity",
        pvlib_name="relative_humidity",
    ),
    Quantity(
        name="wind_speed",
        unit="m/s",
        title="Wind",
        limits=Limits(lowest=-1, highest=115, step=20, stuck_after=2 * HOUR_S, rests_between=(-math.inf, 0.5)),
        cf_name="wind_speed",
        pvlib_name="wind_speed",
        full_scale=40,
    ),
    Quantity(
        name="wind_direction",
        unit="°",
        title="Wind direction",
        limits=Limits(lowest=-1, highest=361),
        cf_name="wind_from_direction",
        pvlib_name="wind_direction",
        is_direction=True,
        full_scale=360,
    ),
    Quantity(
        name="flow",
        unit="L/min",
        title="Flow",
        limits=Limits(
            lowest=-1e6,
            highest=1e6,
            rests_between=(-math.inf, 0),
            fastest_total=1e4,
            coarsest_total=100 * MINUTE_S,
        ),
        tolerance=0.03,
    ),
    Quantity(
        name="mass_flow",
        unit="kg/s",
        title="Mass flow",
        limits=Limits(lowest=-1e4, highest=1e4, rests_between=(-math.inf, 0)),
        tolerance=0.03,
        full_scale=1,
    ),
    Quantity(
        name="power",
        unit="W",
        title="Power",
        limits=Limits(lowest=-1e12, highest=1e12, fastest_total=1e6, coarsest_total=1000 * HOUR_S),
        tolerance=0.02,
        full_scale=5000,
    ),
    Quantity(
        name="pressure",
        unit="hPa",
        title="Air pressure",
        limits=Limits(lowest=300, highest=1100, step=5, step_per_second=1 / 300),
        cf_name="surface_air_pressure",
        full_scale=1100,
    ),
    Quantity(name="other", unit="", title="Other"),
)

QUANTITIES = {quantity.name: quantity for quantity in _ALL}
IRRADIANCES = tuple(quantity.name for quantity in _ALL if quantity.is_irradiance)
TEMPERATURES = tuple(quantity.name for quantity in _ALL if quantity.is_temperature)
DIRECTIONS = tuple(quantity.name for quantity in _ALL if quantity.is_direction)
