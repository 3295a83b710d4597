"""The clear sky that the detectors compare with."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.quantities import IRRADIANCES
from daq.diagnosis.history import FINEST_STEP, History
from daq.models import plane, sun
from daq.prediction.sky import Air, Sky
from daq.station.channels import Channel

_STEPS_AT_ONCE = 10_000
_LONGEST_INSTANT = 600  # s; up to this, the value at a step's middle stands for its mean

# A clear step. The clear-sky index allows for a sensor that reads a third too little, or is some degrees off.
_LEAST_CLEAR_INDEX = 0.65
_MOST_CLEAR_INDEX = 1.35
_MOST_CURVATURE = 0.012  # the index's second difference, between the finest steps
_MOST_ZENITH = 80


def clear_readings(history: History, channel: Channel, rows: Ints) -> Floats:
    """Give what a channel would read in some rows under a clear sky, if their stamps were right."""
    chunks = np.array_split(rows, len(rows) // _STEPS_AT_ONCE + 1)
    return np.concatenate([_sky(history, chunk, np.zeros(len(chunk))).clear_for(channel) for chunk in chunks])


def _sky(history: History, rows: Ints, clock_ahead: Floats) -> Sky:
    duration = history.step if history.step > _LONGEST_INSTANT and not history.has_spot_readings else 0
    end = (history.middle[rows] - clock_ahead).astype(np.int64) + duration // 2
    return Sky(history.station, end, np.full(len(rows), duration), Air(water=history.water[rows]), "adaptive")


@dataclass
class BaselineSky:
    """The sun and the clear sky at each step's true time. It has learned nothing, so no fault has got into it."""

    zenith: Floats
    azimuth: Floats
    hours_from_noon: Floats
    dni: Floats
    dhi: Floats
    clear: dict[str, Floats]  # what each channel of irradiance would read

    @classmethod
    def of(cls, history: History, clock_ahead: Floats) -> Self:
        """Compute it for a history whose stamps are `clock_ahead` seconds ahead of the sun."""
        station = history.station
        radiometers = [channel for channel in station.channels.values() if channel.quantity in IRRADIANCES]
        alike = {(channel.quantity, channel.plane): channel for channel in radiometers}  # these share a clear sky
        zenith, azimuth, dni, dhi, *readings = columns = np.empty((4 + len(alike), len(clock_ahead)))
        for rows in np.array_split(np.arange(len(clock_ahead)), len(clock_ahead) // _STEPS_AT_ONCE + 1):
            sky = _sky(history, rows, clock_ahead[rows])
            clear = map(sky.clear_for, alike.values())
            columns[:, rows] = [sky.zenith, sky.azimuth, sky.clear("dni"), sky.clear("dhi"), *clear]
        by_kind = dict(zip(alike, readings, strict=True))
        hours, _, _ = sun.solar_hours(sun.SunPosition(zenith, azimuth), station.site.latitude)
        return cls(
            zenith=zenith,
            azimuth=azimuth,
            hours_from_noon=hours,
            dni=dni,
            dhi=dhi,
            clear={channel.name: by_kind[channel.quantity, channel.plane] for channel in radiometers},
        )

    def incidence(self, channel: Channel) -> Floats:
        """Give the sun's angle of incidence on a sensor. One without a plane counts as horizontal."""
        tilt, azimuth = channel.plane or (0, 0)
        return plane.incidence(self.zenith, self.azimuth, tilt, azimuth)

    def clear_sky_index(self, history: History, channel: Channel) -> Floats:
        return ratio(history.means[channel.name], self.clear[channel.name])

    def is_clear(self, history: History, channel: Channel) -> Bools:
        """Tell in which steps a sensor's reading is bright and smooth."""
        index = self.clear_sky_index(history, channel)
        is_bright = (index > _LEAST_CLEAR_INDEX) & (index < _MOST_CLEAR_INDEX)
        curvature = np.abs(np.diff(index, 2, prepend=np.nan, append=np.nan))
        is_smooth = curvature < _MOST_CURVATURE * (history.step / FINEST_STEP) ** 0.5
        return np.asarray(is_bright & is_smooth & ~history.flickers[channel.name] & (self.zenith < _MOST_ZENITH))
