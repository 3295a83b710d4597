"""A plausible day for any station: sun, passing clouds, and collectors that warm up."""

import random
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import numpy as np

from daq import models
from daq.collectors.flow import FlowCollector
from daq.collectors.storage import StorageCollector
from daq.common.arrays import Floats
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S, SECONDS_PER_DEGREE
from daq.models.atmosphere import relative_pressure, usual_water
from daq.models.clearsky import Irradiance
from daq.models.plane import beam_on_plane
from daq.models.sun import mean_solar_seconds, solar_day_of_year
from daq.simulation.household import Surroundings, heater_channels
from daq.station.channels import Channel
from daq.station.station import Station

_STEP = 20  # s
_NOISE = {
    "temp_air": 0.03,
    "temperature": 0.02,
    "relative_humidity": 0.2,
    "wind_speed": 0.1,
    "flow": 0,
    "mass_flow": 0,
    "other": 0.05,
}
_USUAL_NOISE = 0.4
_WEAR = 0.96  # a pumped collector does a little worse than its data sheet
_MAINS_EXCESS = 2  # K over the day's mean air
_NIGHT_OFFSET = -1.5  # W/m² of a thermopile
_WARMEST_HOUR = 15
_LONGEST_DAY = DAY_S + HOUR_S
_LOOP_FLOW = 0.7  # L/min for each m²
_LOOP_HEAT_CAPACITY = 4000  # J/(L K)
_FAN_FLOW = 1200  # L/min for each m²
_FAN_STARTS = 100  # W/m²
_SETTLING_ROUNDS = 30


class SimulatedWorld:
    """Gives each channel's true value at any time. One date always has the same clouds."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._day: _Day | None = None

    def __call__(self, channel: str, time: float) -> float:
        if not self._day or not self._day.time[0] <= time <= self._day.time[-1]:
            self._day = _Day(self._station, self._station.calendar.day_of(time))
        if channel in self._day.meters:
            return float(self._day.values[channel][np.searchsorted(self._day.time, time)])
        deviation = _NOISE.get(self._station.channels[channel].quantity, _USUAL_NOISE)
        noise = random.Random(f"{channel} {time:.1f}").gauss(0, deviation)
        return float(np.interp(time, self._day.time, self._day.values[channel])) + noise


class _Weather:
    """One day's sky and air. The air's temperature joins that of the next day."""

    def __init__(self, station: Station, day: date) -> None:
        site = station.site
        start, end = station.calendar.day_span(day)
        self.time = np.arange(start, end + 1, _STEP, dtype=float)
        self._random = np.random.default_rng(day.toordinal())
        self.sun = models.sun_position(self.time, site.latitude, site.longitude)
        number = solar_day_of_year(self.time, site.longitude)
        water = usual_water(site.latitude, number, site.elevation)
        clear = models.adaptive(self.sun.zenith, models.extraterrestrial_normal(number), site.elevation, water)
        cloud = 1 / (1 + np.exp(-7 * (self.wander(1500) + 0.45 * self.wander(240) - 0.6)))
        dni = clear.dni * (0.985 - 0.8 * cloud)
        dhi = clear.dhi * (1 + 0.7 * cloud)
        self.sky = Irradiance(dni * np.cos(np.radians(self.sun.zenith)) + dhi, dni, dhi)
        solar_hour = mean_solar_seconds(self.time, site.longitude) % DAY_S / HOUR_S
        self.warmth = np.cos(2 * np.pi * (solar_hour - _WARMEST_HOUR) / 24)
        share = (self.time - start) / (end - start)
        season = 0.62 * np.interp(share, [0, 1], models.daily_extraterrestrial(site.latitude, number[[0, -1]]))
        self.mean_air = 12 + season - 0.3 * abs(site.latitude)
        self.air = self.mean_air + 5 * self.warmth + 0.15 * self.wander(600) * np.sin(np.pi * share)

    def wander(self, seconds: float) -> Floats:
        """Make smooth noise of about unit size that changes over `seconds`."""
        knots = self._random.normal(size=int(_LONGEST_DAY / seconds) + 2)
        index, share = np.divmod((self.time - self.time[0]) / seconds, 1)
        return np.asarray(np.interp(index + share * share * (3 - 2 * share), np.arange(len(knots)), knots))

    def on_plane(self, tilt: float, azimuth: float) -> Floats:
        return models.liu_jordan(self.sky, models.incidence(*self.sun, tilt, azimuth), tilt)


class _Day:
    """Each channel's values through one day."""

    def __init__(self, station: Station, day: date) -> None:
        self._station = station
        self._date = day
        self._weather = _Weather(station, day)
        self.time = self._weather.time
        self.values = {name: self._plain(channel) for name, channel in station.channels.items()}
        self.meters: set[str] = set()  # the channels that switch, without noise or values in between
        simulators: dict[str, Callable[[Any], None]] = {"storage": self._heat_tank, "flow": self._heat_loop}
        for collector in station.collectors.values():
            if collector.TYPE in simulators:
                simulators[collector.TYPE](collector)

    def _plain(self, channel: Channel) -> Floats:
        """Give a channel's values, as they are if no collector has it."""
        weather = self._weather
        tilt, azimuth = channel.tilt or 0, channel.azimuth or 0
        if channel.quantity == "poa":
            return weather.on_plane(tilt, azimuth) + _NIGHT_OFFSET
        if channel.quantity == "poa_diffuse":
            beam = beam_on_plane(weather.sky.dni, models.incidence(*weather.sun, tilt, azimuth))
            return weather.on_plane(tilt, azimuth) - beam + _NIGHT_OFFSET
        if channel.quantity in Irradiance._fields:
            return np.asarray(getattr(weather.sky, channel.quantity) + _NIGHT_OFFSET)
        usual: dict[str, Floats] = {
            "temp_air": weather.air,
            "relative_humidity": 55 - 20 * weather.warmth,
            "wind_speed": 1 + np.abs(2 + weather.warmth + weather.wander(90)),
            "flow": np.where(weather.sky.ghi > 150, 5.0, 0),
            "wind_direction": (350 + 30 * weather.wander(300)) % 360,
            "mass_flow": np.where(weather.sky.ghi > 150, 0.08, 0),
            "pressure": 1013 * relative_pressure(self._station.site.elevation) - weather.warmth,
            "other": 12 + 0.3 * weather.warmth,
        }
        return usual.get(channel.quantity, weather.air + 4)

    def _heat_tank(self, heater: StorageCollector) -> None:
        """Run the heater from the day before, whose evening draws wipe out how it started."""
        days = (_Weather(self._station, self._date - timedelta(days=1)), self._weather)
        time = np.concatenate([day.time for day in days])
        surroundings = Surroundings(
            time=time,
            solar_time=time + self._station.site.longitude * SECONDS_PER_DEGREE,
            irradiance=np.concatenate([day.on_plane(heater.tilt, heater.azimuth) for day in days]),
            air=np.concatenate([day.air for day in days]),
            mains=np.concatenate([day.mean_air for day in days]) + _MAINS_EXCESS,
        )
        self.values |= heater_channels(heater, surroundings, self.time)
        if heater.draw:
            self.meters.add(heater.draw.flow)
        if heater.backup:
            self.meters.add(heater.backup.channel)

    def _heat_loop(self, loop: FlowCollector) -> None:
        weather = self._weather
        sun = weather.on_plane(loop.tilt, loop.azimuth)
        if loop.heats_air:
            self._heat_air(loop, sun)
            return
        inlet = weather.air + 10 + 12 * (1 + weather.warmth)
        gain = models.collector_power(sun, 0, inlet + 3 - weather.air, eta0=_WEAR * loop.eta0, a1=loop.a1, a2=loop.a2)
        rate = loop.stated_flow or _LOOP_FLOW * loop.area  # L/min
        self.values[loop.inlet] = inlet
        self.values[loop.outlet] = inlet + loop.area * np.maximum(gain, 0) / (rate / MINUTE_S * _LOOP_HEAT_CAPACITY)
        if isinstance(loop.flow_source, str):
            self.values[loop.flow_source] = np.where(gain > 0, rate * loop.flow_per_litre, 0)

    def _heat_air(self, heater: FlowCollector, sun: Floats) -> None:
        """Draw outdoor air through it, with a fan that runs in the sun."""
        air = self._weather.air
        flow = np.full(len(air), (heater.stated_flow or _FAN_FLOW * heater.area) * heater.flow_per_litre)
        rise = np.zeros(len(air))
        for _ in range(_SETTLING_ROUNDS):  # until the air carries off what the collector gains
            gain = models.collector_power(sun, 0, rise / 2, eta0=_WEAR * heater.eta0, a1=heater.a1, a2=heater.a2)
            per_kelvin = heater.carried_power(flow, air, air + rise + 1, self.values.__getitem__) / (rise + 1)
            rise += (heater.area * gain - per_kelvin * rise) / (per_kelvin + heater.area * heater.a1)
        self.values[heater.inlet] = air
        self.values[heater.outlet] = air + rise
        if isinstance(heater.flow_source, str):
            self.values[heater.flow_source] = np.where(sun > _FAN_STARTS, flow, 0)
