"""What all types of collector share: their common keys, and the questions that the rest of the product asks them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from daq.collectors.account import HeatAccount
from daq.common.arrays import Bools, Floats, Ints, Values
from daq.common.keys import AZIMUTH, TILT, percentage
from daq.common.quantities import TEMPERATURES
from daq.common.series import Readings
from daq.models.collector import collector_power
from drivers.common import schema

# A collector's columns in exports, each after its name: by record or hour, and by day or month.
POWERS = ("power", "power_predicted")
TOTALS = (
    "q",
    "q_predicted",
    "q_clear",
    "efficiency",
    "solar_fraction",
    "q_drawn",
    "q_coverage",
    "q_predicted_coverage",
    "q_uncertainty",
    "efficiency_uncertainty",
)
POWER_CHECK = ("power_check", "power_check_hours")
# A channel may have the name of one of these, and then takes its place.
BACKUP_COLUMN = "q_backup"
BASIS_COLUMN = "q_basis"

ETA0 = schema.number(0, 1)
A1 = schema.number(0, 100, "W/(m² K)")

FORECAST_STEP = 600  # s between the values from which heat is forecast
USUAL_B0 = 0.1  # a fit's terms are linear about it
NO_ANGLE_MODIFIER = (1.0,) * 9

_CAPACITY_TOLERANCE = 0.02  # of the tank's water, or of the fluid's density times its heat capacity


class ChannelNames(Protocol):
    """The station file's channels, against which a collector's keys are checked."""

    def measuring(self, *quantities: str) -> schema.Parser[str]:
        """Make a parser that takes the name of a channel of one of these quantities."""

    def quantity_of(self, name: object) -> object:
        """Give the quantity that the file states for a channel, or None."""


class SiteAir(NamedTuple):
    """What a station knows of its air, besides the temperature."""

    elevation: float = 0  # m
    barometer: str | None = None
    hygrometer: str | None = None


class Tank(NamedTuple):
    """The water that a collector heats and keeps."""

    heat_capacity: float  # J/K
    target_temperature: float  # °C
    night_loss: float | None  # W/K that are accepted
    probes: tuple[str, ...]
    is_metered: bool  # its draws
    has_backup: bool  # that is declared
    inlet: str | None  # of its collector, to be shown
    outlet: str | None


class PowerCheck(NamedTuple):
    """What the power check of ISO 24194 needs to know of a collector."""

    safety_factor: float
    shaded: str | None  # the channel that is not zero while the collector is in shade


class HeatErrors(NamedTuple):
    """The 95 % bounds of what Q is measured from."""

    share: float  # of Q, from the mass or flow and the heat capacity
    kelvins: float  # of the temperature difference


class RestOfDay(NamedTuple):
    """What an outlook starts from. Arrays have a value for each `FORECAST_STEP`."""

    sunset: int
    q: float  # MJ so far
    temperature: float  # of the fluid now
    air: float
    past_power: Floats  # W, since midnight
    past_temperature: Floats
    sunrise_step: int  # its place in those two
    dull: Floats  # effective irradiance until sunset, at the least …
    bright: Floats  # … and at the most


class Outlook(NamedTuple):
    """What a collector will have given by sunset."""

    sunset: int
    q_low: float  # MJ
    q_high: float
    temperature_low: float = math.nan  # of a tank, at sunset
    temperature_high: float = math.nan
    target: str | None = None  # "reached", "yes", "maybe" or "no"


class Measurements(NamedTuple):
    """Means over equal steps of time, from which parameters are fitted."""

    seconds: Ints  # of each step
    power: Floats  # W/m²
    estimated: Floats  # the part of it that was not measured
    temperature: Floats  # of the fluid
    channels: Mapping[str, Floats]
    basis: Ints  # the reasons of each step's day
    night_loss: float  # W/K, as the days have shown it
    effective: Callable[["Collector"], Floats]  # the effective irradiance that a collector with other parameters gets


class FitTerms(NamedTuple):
    """A collector's power as a sum of terms, each of which a parameter multiplies. All are per m²."""

    power: Floats  # NaN in a step that is of no use
    terms: dict[str, Floats]  # by parameter; "kd" and "b0" have the derivatives of effective irradiance


@dataclass(frozen=True, kw_only=True)
class Collector(ABC):
    """A `[collectors.NAME]` table, and the behaviour of its type. A subclass's fields are its further keys."""

    TYPE: ClassVar[str]
    FIT_NEEDS: ClassVar[str] = "sun"  # the state in which it can be fitted, in words
    FIT_BLOCKS: ClassVar[Mapping[int, int]] = {3600: 40, 1800: 40, 600: 40}  # lengths in s, and how many are enough
    FIT_DROPS_OUTLIERS: ClassVar[bool] = False

    name: str
    area: Annotated[float, schema.positive]
    tilt: Annotated[float, TILT]
    azimuth: Annotated[float, AZIMUTH]
    ambient: str
    irradiance: str
    eta0: Annotated[float, ETA0]
    a1: Annotated[float, A1]
    iam: Annotated[tuple[float, ...], schema.list_of(schema.number(0, 3), 9)] = NO_ANGLE_MODIFIER
    b0: Annotated[float, schema.number(0, 1)] = 0.0
    kd: Annotated[float, schema.number(0, 3)] = 1.0
    tolerance: Annotated[float | None, percentage] = None

    # What every type must say.

    @property
    @abstractmethod
    def fluid_sensors(self) -> tuple[str, ...]:
        """The channels that measure its fluid's temperature. Its series follow their records."""

    @abstractmethod
    def open_account(self, uncertainty_of: Callable[[str], float]) -> HeatAccount:
        """Make the object that follows its records, and keeps the day's totals."""

    @abstractmethod
    def heat_errors(self, uncertainty_of: Callable[[str], float]) -> HeatErrors:
        """Say how well Q is known, from the uncertainty of each channel."""

    @abstractmethod
    def outlook(self, rest: RestOfDay) -> Outlook:
        """Say what it will have given by sunset."""

    @abstractmethod
    def day_heat(self, effective: Floats, air: Floats, mean_air: float, water: float | None) -> float:
        """Predict a day's Q in MJ from its weather by `FORECAST_STEP`.

        `water` is the temperature from `daq forecast --water`, if given. Each type says when its fluid has it.
        """

    @abstractmethod
    def fit_terms(self, measured: Measurements) -> FitTerms:
        """Set up the equation that `daq fit collector` solves."""

    # What a type may say, where it differs from these.

    @classmethod
    def channel_parsers(cls, channels: ChannelNames, table: Mapping[str, Any]) -> dict[str, schema.Parser[Any]]:
        """Give a parser for each key that names channels."""
        return {"ambient": channels.measuring(*TEMPERATURES), "irradiance": channels.measuring("poa", "ghi")}

    def at_site(self, air: SiteAir) -> "Collector":
        """Give it with what it needs to know of the station's air."""
        return self

    def fit_doubt(self, basis: int, uncertainty_of: Callable[[str], float]) -> float:
        """Give the share by which a fitted `eta0` may be wrong on all days alike, from these days' reasons."""
        return 0.0

    @property
    def channels(self) -> tuple[str, ...]:
        """All the channels that it reads."""
        return (*self.fluid_sensors, self.ambient, self.irradiance)

    @property
    def diffuse_channel(self) -> str | None:
        return None

    @property
    def heats_air(self) -> bool:
        return False

    @property
    def duct_anemometer(self) -> str | None:
        """The channel that measures the speed in its duct, and so is not the wind."""
        return None

    @property
    def can_freeze(self) -> bool:
        return True

    @property
    def needs_samples(self) -> bool:
        """Whether its heat is summed sample by sample, where there are samples."""
        return False

    @property
    def water_tank(self) -> Tank | None:
        return None

    @property
    def stated_flow(self) -> float | None:
        """The L/min that the station file gives in place of a meter."""
        return None

    @property
    def power_check(self) -> PowerCheck | None:
        return None

    @property
    def pipe_sensors(self) -> tuple[str, ...]:
        """The channels whose sensors sit in pipes, and mean little unless `is_pumping`."""
        return ()

    def is_pumping(self, readings: Mapping[str, Readings], time_ms: Ints) -> Bools:
        """Say at which of these times its pump is known to run."""
        return np.zeros(len(time_ms), bool)

    def power_per_area(self, effective: Values, excess: Values, warming: Values = 0) -> Floats:
        """Give its power in W/m², with the fluid `excess` K over the air and `warming` by so many K/s."""
        return collector_power(effective, 0, excess, eta0=self.eta0, a1=self.a1)

    # What follows for all types.

    @property
    def day_columns(self) -> tuple[str, ...]:
        """Its columns in exports by day and month."""
        columns = list(TOTALS)
        if self.power_check:
            columns += POWER_CHECK
        if self.water_tank:
            columns.append(BACKUP_COLUMN)
        return (*columns, BASIS_COLUMN)

    @property
    def has_parameters(self) -> bool:
        """Whether `eta0` and `a1` are known. Without them nothing is predicted."""
        return not math.isnan(self.eta0)

    @property
    def capacity_tolerance(self) -> float:
        return _CAPACITY_TOLERANCE if self.tolerance is None else self.tolerance

    @property
    def has_iam(self) -> bool:
        return self.iam != NO_ANGLE_MODIFIER

    @property
    def modifiers(self) -> tuple[float, ...]:
        """K(θ) for the beam, at 10° to 90°."""
        if self.has_iam or not self.b0:
            return self.iam
        secants = [1 / math.cos(math.radians(angle)) for angle in range(10, 90, 10)]
        up_to_80 = [max(1 - self.b0 * (secant - 1), 0) for secant in secants]
        return (*up_to_80, 0)
