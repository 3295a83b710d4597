"""The sun and the clear sky over each record's own interval."""

from typing import NamedTuple

import numpy as np

from daq.arrays import Bools, Floats, Ints, ratio
from daq.models import clearsky, plane, sun
from daq.models.clearsky import Irradiance
from daq.models.collector import angle_modifier
from daq.station.collectors import Collector
from daq.station.station import Station

_STEP = 60  # s; a longer interval is averaged over steps of this size
_BEAM_SHARE = 0.85  # of in-plane irradiance that is not measured apart, as in ISO 24194


class OnPlane(NamedTuple):
    irradiance: Floats
    effective: Floats  # Kb·Gb + Kd·Gd, which η0 multiplies


class Sky:
    """Works at the middles of short steps, and gives means over the intervals that end at `end`."""

    def __init__(self, station: Station, end: Ints, duration: Ints) -> None:
        site, model = station.site, station.clear_sky
        self._albedo = site.albedo
        self._steps = -(-duration // _STEP)
        self._first = np.cumsum(self._steps) - self._steps
        step = np.arange(self._steps.sum()) - self._spread(self._first)
        time = self._spread(end - duration) + (step + 0.5) * self._spread(duration / self._steps)
        self._sun = sun.sun_position(time, site.latitude, site.longitude)
        self.zenith = self._sun.zenith  # at the middle of each interval
        if len(time) > len(end):
            self.zenith = sun.sun_position(end - duration / 2, site.latitude, site.longitude).zenith
        day = sun.solar_day_of_year(time, site.longitude)
        self._extra = sun.extraterrestrial_normal(day, model.solar_constant)
        climate = model.climate or clearsky.hottel_climate(site.latitude, day)
        self._clear = clearsky.hottel(self._sun.zenith, self._extra, site.elevation, climate)
        self.ghi_clear = self._mean(self._clear.ghi)
        self.daylight: Bools = self.ghi_clear > 0

    def _spread(self, by_interval: Floats | Ints) -> Floats:
        return np.repeat(by_interval, self._steps).astype(float)

    def _mean(self, by_step: Floats) -> Floats:
        return np.asarray(np.add.reduceat(by_step, self._first) / self._steps)

    def clear(self, component: str) -> Floats:
        """Clear-sky "ghi", "dni" or "dhi"."""
        return self._mean(getattr(self._clear, component))

    def clear_on(self, tilt: float, azimuth: float) -> Floats:
        return self._mean(plane.liu_jordan(self._clear, self._incidence(tilt, azimuth), tilt, self._albedo))

    def clear_on_collector(self, collector: Collector) -> OnPlane:
        return self._transposed(collector, self._clear)

    def from_horizontal(self, collector: Collector, ghi: Floats, dhi: Floats) -> OnPlane:
        """Measured global irradiance on the collector. Where `dhi` is NaN, Erbs's correlation splits it."""
        total = self._shaped(np.maximum(ghi, 0), self._clear.ghi)
        parts = plane.erbs(total, self._sun.zenith, self._extra)
        diffuse = np.clip(self._shaped(dhi, self._clear.dhi), 0, total)
        measured = np.isfinite(diffuse) & (self._sun.zenith <= 87)
        beam = np.minimum(ratio(total - diffuse, np.cos(np.radians(self._sun.zenith))), self._extra)
        parts = Irradiance(total, np.where(measured, beam, parts.dni), np.where(measured, diffuse, parts.dhi))
        return self._transposed(collector, parts)

    def from_plane(self, collector: Collector, poa: Floats, diffuse: Floats) -> OnPlane:
        """Irradiance measured in the collector's plane. Where `diffuse` is NaN, it is estimated."""
        angle = self._incidence(collector.tilt, collector.azimuth)
        clear_beam = plane.beam_on_plane(self._clear.dni, angle)
        kb = ratio(self._mean(clear_beam * angle_modifier(angle, collector.iam)), self._mean(clear_beam))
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
        effective = beam * angle_modifier(angle, collector.iam) + (total - beam) * collector.kd
        return OnPlane(self._mean(total), self._mean(effective))
