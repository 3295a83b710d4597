"""A plausible day for any station: sun, passing clouds, and collectors that warm up."""

import random
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from daq import models
from daq.collectors.flow import FlowCollector
from daq.collectors.storage import StorageCollector
from daq.common.arrays import Floats
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.models.atmosphere import usual_water
from daq.models.clearsky import Irradiance
from daq.models.collector import WATER_HEAT_CAPACITY
from daq.models.plane import beam_on_plane
from daq.models.sun import mean_solar_seconds, solar_day_of_year
from daq.station.channels import Channel
from daq.station.station import Station

_STEP = 20  # s
_NOISE = {"temp_air": 0.03, "temperature": 0.02, "relative_humidity": 0.2, "wind_speed": 0.1, "flow": 0, "other": 0.05}
_USUAL_NOISE = 0.4
_WEAR = 0.96  # the collectors do a little worse than their data sheets
_NIGHT_OFFSET = -1.5  # W/m² of a thermopile
_WARMEST_HOUR = 15
_LONGEST_DAY = DAY_S + HOUR_S
_LOOP_FLOW = 0.7  # L/min for each m²
_LOOP_HEAT_CAPACITY = 4000  # J/(L K)


class SimulatedWorld:
    """Gives each channel's true value at any time. One date always has the same clouds."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._day: _Day | None = None

    def __call__(self, channel: str, time: float) -> float:
        if not self._day or not self._day.time[0] <= time <= self._day.time[-1]:
            self._day = _Day(self._station, self._station.calendar.day_of(time))
        deviation = _NOISE.get(self._station.channels[channel].quantity, _USUAL_NOISE)
        noise = random.Random(f"{channel} {time:.1f}").gauss(0, deviation)
        return float(np.interp(time, self._day.time, self._day.values[channel])) + noise


class _Day:
    def __init__(self, station: Station, day: date) -> None:
        site = station.site
        start, end = station.calendar.day_span(day)
        self.time = np.arange(start, end + 1, _STEP, dtype=float)
        self._random = np.random.default_rng(day.toordinal())
        self._sun = models.sun_position(self.time, site.latitude, site.longitude)
        number = solar_day_of_year(self.time, site.longitude)
        water = usual_water(site.latitude, number, site.elevation)
        clear = models.adaptive(self._sun.zenith, models.extraterrestrial_normal(number), site.elevation, water)
        cloud = 1 / (1 + np.exp(-7 * (self._wander(1500) + 0.45 * self._wander(240) - 0.6)))
        dni = clear.dni * (0.985 - 0.8 * cloud)
        dhi = clear.dhi * (1 + 0.7 * cloud)
        self._sky = Irradiance(dni * np.cos(np.radians(self._sun.zenith)) + dhi, dni, dhi)
        solar_hour = mean_solar_seconds(self.time, site.longitude) % DAY_S / HOUR_S
        self._warmth = np.cos(2 * np.pi * (solar_hour - _WARMEST_HOUR) / 24)
        season = 0.62 * float(models.daily_extraterrestrial(site.latitude, number.mean()))
        self._air = 12 + season - 0.3 * abs(site.latitude) + 5 * self._warmth + 0.15 * self._wander(600)
        self.values = {name: self._plain(channel) for name, channel in station.channels.items()}
        simulators: dict[str, Callable[[Any], None]] = {"storage": self._heat_tank, "flow": self._heat_loop}
        for collector in station.collectors.values():
            if collector.TYPE in simulators:
                simulators[collector.TYPE](collector)

    def _wander(self, seconds: float) -> Floats:
        """Make smooth noise of about unit size that changes over `seconds`."""
        knots = self._random.normal(size=int(_LONGEST_DAY / seconds) + 2)
        index, share = np.divmod((self.time - self.time[0]) / seconds, 1)
        return np.asarray(np.interp(index + share * share * (3 - 2 * share), np.arange(len(knots)), knots))

    def _on_plane(self, tilt: float, azimuth: float) -> Floats:
        return models.liu_jordan(self._sky, models.incidence(*self._sun, tilt, azimuth), tilt)

    def _plain(self, channel: Channel) -> Floats:
        """Give a channel's values, as they are if no collector has it."""
        tilt, azimuth = channel.tilt or 0, channel.azimuth or 0
        if channel.quantity == "poa":
            return self._on_plane(tilt, azimuth) + _NIGHT_OFFSET
        if channel.quantity == "poa_diffuse":
            beam = beam_on_plane(self._sky.dni, models.incidence(*self._sun, tilt, azimuth))
            return self._on_plane(tilt, azimuth) - beam + _NIGHT_OFFSET
        if channel.quantity in Irradiance._fields:
            return np.asarray(getattr(self._sky, channel.quantity) + _NIGHT_OFFSET)
        usual: dict[str, Floats] = {
            "temp_air": self._air,
            "relative_humidity": 55 - 20 * self._warmth,
            "wind_speed": 1 + np.abs(2 + self._warmth + self._wander(90)),
            "flow": np.where(self._sky.ghi > 150, 5.0, 0),
            "other": 12 + 0.3 * self._warmth,
        }
        return usual.get(channel.quantity, self._air + 4)

    def _heat_tank(self, heater: StorageCollector) -> None:
        cold = float(self._air.mean()) + 2
        tank = [cold]
        rate = _STEP * heater.area / (heater.water_mass * WATER_HEAT_CAPACITY)
        sun = _WEAR * heater.eta0 * self._on_plane(heater.tilt, heater.azimuth)
        for absorbed, air in zip(sun[1:].tolist(), self._air[1:].tolist(), strict=True):
            # A thermosiphon does not run backwards. After dark the household uses up the hot water.
            gain = max(absorbed - heater.a1 * (tank[-1] - air), 0) * rate
            tank.append(tank[-1] + gain - (tank[-1] - cold) * _STEP / (200_000 if absorbed > 0 else 4000))
        mean = np.array(tank)
        layers = np.linspace(0.12, -0.12, len(heater.tank))
        for name, layer in zip(heater.tank, layers - np.average(layers, weights=heater.tank_weights), strict=True):
            self.values[name] = mean + layer * (mean - cold)

    def _heat_loop(self, loop: FlowCollector) -> None:
        sun = self._on_plane(loop.tilt, loop.azimuth)
        inlet = self._air + 10 + 12 * (1 + self._warmth)
        gain = models.collector_power(sun, 0, inlet + 3 - self._air, eta0=_WEAR * loop.eta0, a1=loop.a1, a2=loop.a2)
        rate = _LOOP_FLOW * loop.area if isinstance(loop.flow, str) else loop.flow  # L/min
        self.values[loop.inlet] = inlet
        self.values[loop.outlet] = inlet + loop.area * np.maximum(gain, 0) / (rate / MINUTE_S * _LOOP_HEAT_CAPACITY)
        if isinstance(loop.flow, str):
            self.values[loop.flow] = np.where(gain > 0, rate, 0)
