"""The sun and the clear sky over each record's own interval."""

from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats, Ints, Values, ratio
from daq.models import clearsky, plane, sun
from daq.models.atmosphere import usual_water
from daq.models.clearsky import Irradiance
from daq.models.collector import angle_modifier
from daq.models.day_curve import el_adawi, el_adawi_peak
from daq.models.learning import adaptive
from daq.station.channels import Channel
from daq.station.collectors import Collector
from daq.station.station import Station

MODELS = ("adaptive", "ineichen", "hottel", "el-adawi", "extraterrestrial")

_STEP = 60  # s; a longer interval is averaged over steps of this size
_BEAM_SHARE = 0.85  # of in-plane irradiance that is not measured apart, as in ISO 24194


class Air(NamedTuple):
    """What the models are told, for all intervals or for each."""

    water: Values = np.nan  # cm; where NaN, what is usual for the place and season
    clarity: Values = 0.0
    peak: Values | None = None  # El-Adawi's, in place of the optical thickness

    def select(self, rows: Ints) -> "Air":
        return Air(*(part[rows] if isinstance(part, np.ndarray) else part for part in self))  # type: ignore[arg-type]


class OnPlane(NamedTuple):
    irradiance: Floats
    effective: Floats  # Kb·Gb + Kd·Gd, which η0 multiplies


def sunny_hours(station: Station, start: int, end: int) -> tuple[int, int]:
    """(start, end] without the whole hours at either end in which the sun stays under about 10°."""
    middles = np.arange(start + 1800, end - 1799, 3600, dtype=float)
    sunny = middles[sun.sun_position(middles, station.site.latitude, station.site.longitude).zenith < 87]
    return (int(sunny[0]) - 1800, int(sunny[-1]) + 1800) if len(sunny) else (start, start)


class Sky:
    """Works at the middles of short steps, and gives means over the intervals that end at `end`.

    An interval without duration is an instant. `model` replaces the station's own.
    """

    def __init__(self, station: Station, end: Ints, duration: Ints, air: Air | None = None, model: str = "") -> None:
        site, self._station = station.site, station
        self._albedo = site.albedo
        self._steps = np.maximum(-(-duration // _STEP), 1)
        self._first = np.cumsum(self._steps) - self._steps
        step = np.arange(self._steps.sum()) - self._spread(self._first)
        time = self._spread(end - duration) + (step + 0.5) * self._spread(duration / self._steps)
        self._sun = sun.sun_position(time, site.latitude, site.longitude)
        self.zenith, self.azimuth = self._sun  # at the middle of each interval
        if len(time) > len(end):
            self.zenith, self.azimuth = sun.sun_position(end - duration / 2, site.latitude, site.longitude)
        day = sun.solar_day_of_year(time, site.longitude)
        self._extra = sun.extraterrestrial_normal(day, station.clear_sky.solar_constant)
        self._clear = self._clear_sky(model or station.clear_sky.model, day, air or Air())
        self.ghi_clear = self._mean(self._clear.ghi)
        self.daylight: Bools = self._mean((self._sun.zenith < 90).astype(float)) > 0

    def _clear_sky(self, model: str, day: Floats, air: Air) -> Irradiance:
        site = self._station.site
        settings = self._station.clear_sky
        zenith = self._sun.zenith
        extra = self._extra
        if model == "adaptive":
            water, clarity = (self._spread(np.broadcast_to(part, self._steps.shape)) for part in air[:2])
            water = np.where(np.isnan(water), usual_water(site.latitude, day, site.elevation), water)
            return adaptive(zenith, extra, site.elevation, water, clarity)
        if model == "hottel":
            climate = settings.climate or clearsky.hottel_climate(site.latitude, day)
            return clearsky.hottel(zenith, extra, site.elevation, climate)
        if model == "ineichen":
            return clearsky.ineichen(zenith, extra, site.elevation, settings.linke_turbidity)
        if model == "el-adawi":
            hour, sunset, noon_zenith = sun.solar_hours(self._sun, site.latitude)
            peak = el_adawi_peak(noon_zenith, extra, settings.optical_thickness)
            peak = peak if air.peak is None else self._spread(np.broadcast_to(air.peak, self._steps.shape))
            ghi = el_adawi(hour, -sunset, sunset, peak) * (zenith < 90)
            dni = np.minimum(plane.erbs(ghi, zenith, extra).dni, extra)  # the paper has no split
            return Irradiance(ghi, dni, ghi - dni * np.cos(np.radians(zenith)))
        self._albedo = 0
        return clearsky.extraterrestrial(zenith, extra)

    def _spread(self, by_interval: Floats | Ints) -> Floats:
        return np.repeat(by_interval, self._steps).astype(float)

    def _mean(self, by_step: Floats) -> Floats:
        return np.asarray(np.add.reduceat(by_step, self._first) / self._steps)

    def clear(self, component: str) -> Floats:
        """Clear-sky "ghi", "dni" or "dhi"."""
        return self._mean(getattr(self._clear, component))

    def clear_on(self, tilt: float, azimuth: float) -> Floats:
        return self._mean(plane.liu_jordan(self._clear, self._incidence(tilt, azimuth), tilt, self._albedo))

    def clear_for(self, channel: Channel) -> Floats:
        """What an irradiance channel would read. NaN if its plane is not known."""
        if channel.quantity in Irradiance._fields:
            return self.clear(channel.quantity)
        return self.clear_on(*channel.plane) if channel.plane else np.full(len(self.zenith), np.nan)

    def clear_on_collector(self, collector: Collector) -> OnPlane:
        return self._transposed(collector, self._clear)

    def measured_on(self, collector: Collector, total: Floats, diffuse: Floats) -> OnPlane:
        """From the values of the collector's `irradiance` and `diffuse` channels."""
        is_horizontal = self._station.channels[collector.irradiance].quantity == "ghi"
        return (self.from_horizontal if is_horizontal else self._from_plane)(collector, total, diffuse)

    def from_horizontal(self, collector: Collector, ghi: Floats, dhi: Floats) -> OnPlane:
        """Measured global irradiance on the collector. Where `dhi` is NaN, Erbs's correlation splits it."""
        total = self._shaped(np.maximum(ghi, 0), self._clear.ghi)
        parts = plane.erbs(total, self._sun.zenith, self._extra)
        diffuse = np.clip(self._shaped(dhi, self._clear.dhi), 0, total)
        measured = np.isfinite(diffuse) & (self._sun.zenith <= 87)
        beam = np.minimum(ratio(total - diffuse, np.cos(np.radians(self._sun.zenith))), self._extra)
        parts = Irradiance(total, np.where(measured, beam, parts.dni), np.where(measured, diffuse, parts.dhi))
        return self._transposed(collector, parts)

    def _from_plane(self, collector: Collector, poa: Floats, diffuse: Floats) -> OnPlane:
        """Irradiance measured in the collector's plane. Where `diffuse` is NaN, it is estimated."""
        angle = self._incidence(collector.tilt, collector.azimuth)
        clear_beam = plane.beam_on_plane(self._clear.dni, angle)
        kb = ratio(self._mean(clear_beam * angle_modifier(angle, collector.modifiers)), self._mean(clear_beam))
        total = np.maximum(poa, 0)
        beam = np.where(np.isnan(diffuse), _BEAM_SHARE * total, total - np.clip(diffuse, 0, total))
        return OnPlane(total, beam * np.nan_to_num(kb, nan=collector.kd) + (total - beam) * collector.kd)

    def _incidence(self, tilt: float, azimuth: float) -> Floats:
        return plane.incidence(self._sun.zenith, self._sun.azimuth, tilt, azimuth)

    def _shaped(self, measured: Floats, shape: Floats) -> Floats:
        """An interval's mean, shared among its steps as the clear sky is."""
        return self._spread(measured) * np.nan_to_num(ratio(shape, self._spread(self._mean(shape))), nan=1)

    def _transposed(self, collector: Collector, parts: Irradiance) -> OnPlane:
        angle = self._incidence(collector.tilt, collector.azimuth)
        total = plane.liu_jordan(parts, angle, collector.tilt, self._albedo)
        beam = plane.beam_on_plane(parts.dni, angle)
        effective = beam * angle_modifier(angle, collector.modifiers) + (total - beam) * collector.kd
        return OnPlane(self._mean(total), self._mean(effective))
