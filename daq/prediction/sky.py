"""The sun and the clear sky over each record's own interval."""

import copy
from typing import NamedTuple

import numpy as np

from daq.collectors.account import OnPlane
from daq.collectors.base import Collector
from daq.common.arrays import Bools, Floats, Ints, Values, ratio
from daq.common.constants import HOUR_S
from daq.models import plane, sun
from daq.models.clearsky import Irradiance
from daq.models.collector import angle_modifier
from daq.station.channels import Channel
from daq.station.clear_sky import SKY_MODELS, SkyInputs
from daq.station.station import Station

_STEP = 60  # s; a longer interval is averaged over steps of this size
_BEAM_SHARE = 0.85  # of in-plane irradiance whose diffuse part is not measured, as in ISO 24194
_LOW_SUN = 87  # zenith beyond which the beam cannot be told from a difference of two sensors
_GRAZING = 1 / 3  # of the beam on the collector or the ground, below which a sensor's share says too little of it
_HARMLESS_BEAM = 50  # W/m² on a collector, which a sensor may miss


class Air(NamedTuple):
    """What the clear-sky models are told of the atmosphere, for all intervals or for each."""

    water: Values = np.nan  # cm; where NaN, what is usual for the place and season
    clarity: Values = 0.0
    peak: Values | None = None  # El-Adawi's, in place of the optical thickness
    level: Values = 0.0
    pressure: Values = np.nan  # hPa; where NaN, what is usual at the elevation


def sunny_hours(station: Station, start: int, end: int) -> tuple[int, int]:
    """Narrow (start, end] by the whole hours at either end in which the sun stays under about 10°."""
    half_hour = HOUR_S // 2
    middles = np.arange(start + half_hour, end - half_hour + 1, HOUR_S, dtype=float)
    zenith = sun.sun_position(middles, station.site.latitude, station.site.longitude).zenith
    sunny = middles[zenith < _LOW_SUN]
    if not len(sunny):
        return start, start
    return int(sunny[0]) - half_hour, int(sunny[-1]) + half_hour


class Sky:
    """The sun and the clear sky, as means over the intervals that end at `end`.

    It works at the middles of short steps. An interval without duration is an instant. `model` replaces the
    station's own.
    """

    def __init__(self, station: Station, end: Ints, duration: Ints, air: Air | None = None, model: str = "") -> None:
        site = station.site
        air = air or Air()
        sky_model = SKY_MODELS[model or station.clear_sky.model]
        self._station = station
        self._albedo = site.albedo if sky_model.has_atmosphere else 0

        self._steps = np.maximum(np.ceil(duration / _STEP).astype(np.int64), 1)  # in each interval
        self._first_step = np.cumsum(self._steps) - self._steps
        place_in_interval = np.arange(self._steps.sum()) - self._by_step(self._first_step)
        time = self._by_step(end - duration) + (place_in_interval + 0.5) * self._by_step(duration / self._steps)

        self._sun = sun.sun_position(time, site.latitude, site.longitude)
        at_middles = self._sun
        if len(time) > len(end):
            at_middles = sun.sun_position(end - duration / 2, site.latitude, site.longitude)
        self.zenith, self.azimuth = at_middles

        day_of_year = sun.solar_day_of_year(time, site.longitude)
        self._dni_extra = sun.extraterrestrial_normal(day_of_year, station.clear_sky.solar_constant)
        inputs = SkyInputs(
            settings=station.clear_sky,
            latitude=site.latitude,
            elevation=site.elevation,
            position=self._sun,
            day_of_year=day_of_year,
            dni_extra=self._dni_extra,
            water=self._by_step(air.water),
            clarity=self._by_step(air.clarity),
            level=self._by_step(air.level),
            pressure=self._by_step(air.pressure),
            peak=None if air.peak is None else self._by_step(air.peak),
        )
        self._clear = sky_model.irradiance(inputs)
        self.ghi_clear = self._mean(self._clear.ghi)
        self.daylight: Bools = self._mean((self._sun.zenith < 90).astype(float)) > 0

    def select(self, rows: Ints) -> "Sky":
        """Give the sky of some of the intervals."""
        part = copy.copy(self)
        part.zenith, part.azimuth = self.zenith[rows], self.azimuth[rows]
        part.ghi_clear, part.daylight = self.ghi_clear[rows], self.daylight[rows]
        part._steps = self._steps[rows]
        part._first_step = np.cumsum(part._steps) - part._steps
        steps = np.arange(part._steps.sum()) + np.repeat(self._first_step[rows] - part._first_step, part._steps)
        part._sun = sun.SunPosition._make(angle[steps] for angle in self._sun)
        part._clear = Irradiance._make(component[steps] for component in self._clear)
        part._dni_extra = self._dni_extra[steps]
        return part

    def _by_step(self, by_interval: Values | Ints) -> Floats:
        if not isinstance(by_interval, np.ndarray):
            return np.full(self._steps.sum(), float(by_interval))
        return np.repeat(by_interval, self._steps).astype(float)

    def _mean(self, by_step: Floats) -> Floats:
        return np.asarray(np.add.reduceat(by_step, self._first_step) / self._steps)

    def clear(self, component: str) -> Floats:
        """Give the clear sky's "ghi", "dni" or "dhi"."""
        return self._mean(getattr(self._clear, component))

    def clear_on(self, tilt: float, azimuth: float) -> Floats:
        return self._mean(plane.liu_jordan(self._clear, self._incidence(tilt, azimuth), tilt, self._albedo))

    def clear_for(self, channel: Channel) -> Floats:
        """Give what an irradiance channel would read under a clear sky, or NaN if its plane is not known."""
        if channel.quantity in Irradiance._fields:
            return self.clear(channel.quantity)
        if channel.plane:
            return self.clear_on(*channel.plane)
        return np.full(len(self.zenith), np.nan)

    def clear_on_collector(self, collector: Collector) -> OnPlane:
        return self._transposed(collector, self._clear)

    def measured_on(self, collector: Collector, total: Floats, diffuse: Floats) -> OnPlane:
        """Give the sun on a collector, from the values of its `irradiance` and `diffuse` channels."""
        station = self._station
        if station.channels[collector.irradiance].quantity == "ghi":
            return self.from_horizontal(collector, total, diffuse)
        if station.has_stray_diffuse(collector):
            diffuse = np.full(len(total), np.nan)
        if not station.is_transposed(collector):
            return self._from_plane(collector, total, diffuse)
        tilt, azimuth = station.sensor_plane(collector)
        if tilt == 0:
            return self.from_horizontal(collector, total, diffuse)
        return self._from_other_plane(collector, total, diffuse, tilt, azimuth)

    def from_horizontal(self, collector: Collector, ghi: Floats, dhi: Floats) -> OnPlane:
        """Transpose measured global irradiance to a collector. Where `dhi` is NaN, Erbs's correlation splits it."""
        zenith = self._sun.zenith
        total = self._shaped(np.maximum(ghi, 0), self._clear.ghi)
        diffuse = np.clip(self._shaped(dhi, self._clear.dhi), 0, total)
        beam = np.minimum(ratio(total - diffuse, np.cos(np.radians(zenith))), self._dni_extra)
        estimated = plane.erbs(total, zenith, self._dni_extra)
        is_measured = np.isfinite(diffuse) & (zenith <= _LOW_SUN)
        sky = Irradiance(
            ghi=total,
            dni=np.where(is_measured, beam, estimated.dni),
            dhi=np.where(is_measured, diffuse, estimated.dhi),
        )
        return self._transposed(collector, sky)

    def _from_plane(self, collector: Collector, poa: Floats, diffuse: Floats) -> OnPlane:
        """Take irradiance that was measured in the collector's plane. Where `diffuse` is NaN, it is estimated."""
        angle = self._incidence(collector.tilt, collector.azimuth)
        clear_beam = plane.beam_on_plane(self._clear.dni, angle)
        kb = ratio(self._mean(clear_beam * angle_modifier(angle, collector.modifiers)), self._mean(clear_beam))
        kb = np.nan_to_num(kb, nan=collector.kd)  # with the sun behind the plane, all is diffuse
        total = np.maximum(poa, 0)
        beam = np.where(np.isnan(diffuse), _BEAM_SHARE * total, total - np.clip(diffuse, 0, total))
        return OnPlane(total, effective=beam * kb + (total - beam) * collector.kd)

    def _from_other_plane(
        self, collector: Collector, poa: Floats, diffuse: Floats, tilt: float, azimuth: float
    ) -> OnPlane:
        """Transpose from a sensor with this tilt and azimuth. The result is NaN where that says too little."""
        zenith = self._sun.zenith
        angle = self._incidence(tilt, azimuth)
        clear = plane.liu_jordan(self._clear, angle, tilt, self._albedo)
        total = self._shaped(np.maximum(poa, 0), clear)
        scattered = np.clip(self._shaped(diffuse, clear - plane.beam_on_plane(self._clear.dni, angle)), 0, total)
        measured = plane.sky_from_parts(total - scattered, scattered, angle, tilt, zenith, self._albedo)
        estimated = plane.sky_from_global(total, angle, tilt, zenith, self._dni_extra, self._albedo)
        is_measured = (measured.dni <= self._dni_extra) & (np.maximum(zenith, angle) <= _LOW_SUN)
        found = np.where(is_measured, measured, estimated)
        found[:, self._is_blind(collector, angle, tilt)] = np.nan
        return self._transposed(collector, Irradiance(*found))

    def _is_blind(self, collector: Collector, angle: Floats, tilt: float) -> Bools:
        """Say in which steps a sensor cannot tell a clear sky from a dull one, and that matters to the collector."""
        on_sensor = plane.beam_on_plane(self._clear.dni, angle)
        on_ground = plane.beam_on_plane(self._clear.dni, self._sun.zenith)
        on_collector = plane.beam_on_plane(self._clear.dni, self._incidence(collector.tilt, collector.azimuth))
        is_grazing = on_sensor < _GRAZING * np.maximum(on_collector, on_ground)
        taken_for_diffuse = ratio(on_sensor * plane.sky_view(collector.tilt), plane.sky_view(tilt))
        is_harmless = np.abs(on_collector - taken_for_diffuse) <= _HARMLESS_BEAM
        return np.asarray(is_grazing & ~is_harmless)

    def _incidence(self, tilt: float, azimuth: float) -> Floats:
        return plane.incidence(self._sun.zenith, self._sun.azimuth, tilt, azimuth)

    def _shaped(self, measured: Floats, shape: Floats) -> Floats:
        """Share each interval's mean among its steps, as the clear sky's `shape` is shared."""
        weight = np.nan_to_num(ratio(shape, self._by_step(self._mean(shape))), nan=1)
        return self._by_step(measured) * weight

    def _transposed(self, collector: Collector, sky: Irradiance) -> OnPlane:
        angle = self._incidence(collector.tilt, collector.azimuth)
        total = plane.liu_jordan(sky, angle, collector.tilt, self._albedo)
        beam = plane.beam_on_plane(sky.dni, angle)
        effective = beam * angle_modifier(angle, collector.modifiers) + (total - beam) * collector.kd
        return OnPlane(self._mean(total), self._mean(effective))
