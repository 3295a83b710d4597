"""Each clear-sky model against a pyranometer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from daq.analysis import span
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.errors import InputError
from daq.models import sun
from daq.models.clouds import clear_steps
from daq.models.day_curve import el_adawi_peak
from daq.models.statistics import error_statistics
from daq.prediction.air import AirReader
from daq.prediction.sky import Air, Sky
from daq.station.channels import Channel
from daq.station.clear_sky import SKY_MODELS
from daq.station.station import Station
from daq.store import grid
from daq.store.source import Source

FROM_PEAK = "el-adawi-peak"
EL_ADAWI_CLAIM = 16  # % of misfit that the paper reports, away from sunrise and sunset

_LOWEST_SUN = 80  # zenith; nearer the horizon, sensors and models are both poor
_NOON = 1800  # s around solar noon whose mean is the day's peak


@dataclass
class Comparison:
    """W/m² by step or period, of those that were chosen."""

    channel: Channel
    step: int  # s
    time: Ints  # at the end
    measured: Floats
    models: dict[str, Floats]
    optical_thickness: float  # that which gives El-Adawi's model the measured peaks of clear noons

    def ranking(self) -> list[tuple[str, dict[str, float]]]:
        scores = {name: error_statistics(values, self.measured) for name, values in self.models.items()}
        if FROM_PEAK in self.models:
            misfit = 100 * ratio(np.abs(self.measured - self.models[FROM_PEAK]), self.models[FROM_PEAK])
            if len(misfit := misfit[np.isfinite(misfit)]):
                within = 100 * float(np.mean(misfit <= EL_ADAWI_CLAIM))
                scores[FROM_PEAK] |= {"misfit_median": float(np.median(misfit)), "misfit_within_16": within}
        return sorted(scores.items(), key=lambda item: np.nan_to_num(item[1]["rmse"], nan=np.inf))

    def by(self, edges: Ints) -> "Comparison":
        """Means between `edges`, each model's over the steps that were chosen."""
        periods, index = np.unique(np.searchsorted(edges, self.time), return_inverse=True)

        def mean(values: Floats) -> Floats:
            return np.bincount(index, values) / np.bincount(index)

        models = {name: mean(values) for name, values in self.models.items()}
        return Comparison(self.channel, self.step, edges[periods], mean(self.measured), models, self.optical_thickness)


def compare(
    database: Source, station: Station, channel: Channel, start: float, end: float, clear_only: bool
) -> Comparison:
    """On clear steps with the sun over 10° high, or on all with the sun up."""
    first, last = span.stored_days(database, station, channel.name, start, end)
    with database.reading() as tx:
        step = grid.usual_step(tx, channel.name, first, last)
    if not step:
        raise InputError(
            f"{channel.name} has no records of an hour or less in that span. For daily values, use `daq fit radiation`."
        )
    calendar, parts, thicknesses = station.calendar, [], []
    whole_days = calendar.start_of(first, "day"), calendar.next_edge(last - 1, "day")
    for month in calendar.spans(*whole_days, "month"):
        edges = np.arange(month[0], month[1] + 1, step)
        with database.reading() as tx:
            measured = grid.means(tx, edges, [channel.name])[channel.name]
            air = AirReader(station).read(tx, edges[1:])
        skies = {name: Sky(station, edges[1:], np.diff(edges), air, name) for name in SKY_MODELS}
        curves = {name: sky.clear_for(channel) for name, sky in skies.items()}
        sky = skies["adaptive"]
        clear = clear_steps(measured, curves["adaptive"], step / 60) & (sky.zenith < _LOWEST_SUN)
        if channel.quantity == "ghi":
            peaks = np.full(len(measured), np.nan)
            for day, noon in _noons(station, edges, sky):
                if len(known := noon[np.isfinite(measured[noon])]):
                    peaks[day] = measured[known].mean()
                if len(known) and clear[known].all():
                    thicknesses.append(_thickness(station, peaks[noon[0]], sky.zenith[noon].min(), edges[noon[0]]))
            curves[FROM_PEAK] = Sky(station, edges[1:], np.diff(edges), Air(peak=peaks), "el-adawi").ghi_clear
        chosen: Bools = (clear if clear_only else sky.daylight) & np.isfinite(measured)
        chosen &= (edges[1:] > first) & (edges[1:] <= last)
        parts.append(np.array([edges[1:], measured, *curves.values()])[:, chosen])
    time, measured, *modelled = np.hstack(parts)
    thickness = float(np.median(thicknesses)) if thicknesses else math.nan
    return Comparison(
        channel, step, time.astype(np.int64), measured, dict(zip(curves, modelled, strict=True)), thickness
    )


def _noons(station: Station, edges: Ints, sky: Sky) -> Iterator[tuple[slice, Ints]]:
    """Each solar day's steps, and those around its noon."""
    middle = (edges[:-1] + edges[1:]) / 2
    hours = sun.solar_hours(sun.SunPosition(sky.zenith, sky.azimuth), station.site.latitude)[0]
    firsts = np.unique((middle + 240 * station.site.longitude) // 86400, return_index=True)[1]
    for first, last in zip(firsts, [*firsts[1:], len(middle)], strict=True):
        near = np.abs(hours[first:last]) * 3600 <= max(_NOON, edges[1] - edges[0]) / 2
        yield slice(first, last), first + np.flatnonzero(near)


def _thickness(station: Station, peak: float, noon_zenith: float, time: float) -> float:
    day = sun.solar_day_of_year(time, station.site.longitude)
    trials = np.linspace(3, 0, 301)
    peaks = el_adawi_peak(noon_zenith, sun.extraterrestrial_normal(day, station.clear_sky.solar_constant), trials)
    return float(np.interp(peak, peaks, trials))
