"""Each clear-sky model against a pyranometer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from daq.analysis import span
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.errors import InputError
from daq.common.flags import Flag
from daq.models import sun
from daq.models.clouds import clear_steps
from daq.models.day_curve import el_adawi_peak
from daq.models.statistics import error_statistics
from daq.prediction.air import AirReader
from daq.prediction.sky import Air, Sky
from daq.station.channels import Channel
from daq.station.clear_sky import SKY_MODELS
from daq.station.station import Station
from daq.store import grid, records
from daq.store.source import Source

FROM_PEAK = "el-adawi-peak"
EL_ADAWI_CLAIM = 16  # % of misfit that the paper reports, away from sunrise and sunset

_MOST_ZENITH = 80  # nearer the horizon, sensors and models are both poor
_NOON = 1800  # s around solar noon whose mean is the day's peak
_TRIAL_THICKNESSES = np.linspace(3, 0, 301)  # falling, so that their peaks rise


@dataclass
class Comparison:
    """Measured and modelled irradiance in W/m², by step or period, of the steps that were chosen."""

    channel: Channel
    step: int  # s
    time: Ints  # at the end
    measured: Floats
    models: dict[str, Floats]
    optical_thickness: float  # that which gives El-Adawi's model the measured peaks of clear noons

    def ranking(self) -> list[tuple[str, dict[str, float]]]:
        """List the models with their error statistics, the best first."""
        scores = {name: error_statistics(values, self.measured) for name, values in self.models.items()}
        if FROM_PEAK in self.models:
            scores[FROM_PEAK] |= _misfit_statistics(self.measured, self.models[FROM_PEAK])
        names = sorted(scores, key=lambda name: np.nan_to_num(scores[name]["rmse"], nan=np.inf))
        return [(name, scores[name]) for name in names]

    def select(self, rows: Bools) -> Self:
        models = {name: values[rows] for name, values in self.models.items()}
        return replace(self, time=self.time[rows], measured=self.measured[rows], models=models)

    def by(self, edges: Ints) -> Self:
        """Take means between `edges`, each model's over the steps that were chosen."""
        periods, period_of_step = np.unique(np.searchsorted(edges, self.time), return_inverse=True)

        def mean(values: Floats) -> Floats:
            return np.bincount(period_of_step, values) / np.bincount(period_of_step)

        models = {name: mean(values) for name, values in self.models.items()}
        return replace(self, time=edges[periods], measured=mean(self.measured), models=models)


def misfit(measured: Floats, modelled: Floats) -> Floats:
    """Compute El-Adawi's own measure of error: the difference as a percentage of the model."""
    with np.errstate(over="ignore"):  # at sunrise and sunset the curve is all but zero; such steps are left out
        percent = 100 * ratio(np.abs(measured - modelled), modelled)
    return np.where(np.isfinite(percent), percent, np.nan)


def _misfit_statistics(measured: Floats, modelled: Floats) -> dict[str, float]:
    percent = misfit(measured, modelled)
    percent = percent[np.isfinite(percent)]
    if not len(percent):
        return {}
    return {
        "misfit_median": float(np.median(percent)),
        "misfit_within_16": 100 * float(np.mean(percent <= EL_ADAWI_CLAIM)),
    }


class _Month(NamedTuple):
    """All the steps of a month, or of its days that are in the span."""

    time: Ints
    measured: Floats
    models: dict[str, Floats]
    is_clear: Bools
    is_daylight: Bools
    thicknesses: list[float]  # one for each clear noon


def compare(
    database: Source, station: Station, channel: Channel, start: float, end: float, clear_only: bool
) -> Comparison:
    """Set the models beside a channel: on clear steps with the sun over 10° high, or on all with the sun up."""
    first, last = span.stored_days(database, station, channel.name, start, end)
    with database.reading() as tx:
        step = grid.usual_step(tx, channel.name, first, last)
    if not step:
        raise InputError(
            f"{channel.name} has no records of an hour or less in that span. For daily values, use `daq fit radiation`."
        )
    first_midnight, last_midnight = span.whole_days(station.calendar, first, last)
    offset_s = _spot_offset_s(database, channel, first, last, first_midnight, step)
    times = []
    measured = []
    models: dict[str, list[Floats]] = {}
    thicknesses = []
    for month_start, month_end in station.calendar.spans(first_midnight, last_midnight, "month"):
        month = _read_month(database, station, channel, np.arange(month_start, month_end + 1, step) + offset_s)
        suitable = month.is_clear if clear_only else month.is_daylight
        chosen = suitable & np.isfinite(month.measured) & (month.time > first) & (month.time <= last)
        times.append(month.time[chosen])
        measured.append(month.measured[chosen])
        for name, values in month.models.items():
            models.setdefault(name, []).append(values[chosen])
        thicknesses += month.thicknesses
    return Comparison(
        channel=channel,
        step=step,
        time=np.concatenate(times),
        measured=np.concatenate(measured),
        models={name: np.concatenate(months) for name, months in models.items()},
        optical_thickness=float(np.median(thicknesses)) if thicknesses else math.nan,
    )


def _spot_offset_s(database: Source, channel: Channel, first: int, last: int, midnight: int, step: int) -> int:
    """Give the shift that puts spot readings in the middles of the steps, so that no two are averaged."""
    with database.reading() as tx:
        table = records.read(tx, first, records.chunk_end(tx, first, last, rows=1), [channel.name], ["flags"])
    is_spot = np.nan_to_num(table.get(channel.name, "flags")).astype(int) & Flag.SPOT != 0
    return int(table.time[is_spot][0] - midnight) % step if is_spot.any() else 0


def _read_month(database: Source, station: Station, channel: Channel, edges: Ints) -> _Month:
    time = edges[1:]
    duration = np.diff(edges)
    with database.reading() as tx:
        measured = grid.means(tx, edges, [channel.name])[channel.name]
        air = AirReader(station).read(tx, time)
    skies = {name: Sky(station, time, duration, air, name) for name in SKY_MODELS}
    models = {name: sky.clear_for(channel) for name, sky in skies.items()}
    sky = skies["adaptive"]
    is_clear = clear_steps(measured, models["adaptive"], int(duration[0]) / MINUTE_S) & (sky.zenith < _MOST_ZENITH)
    thicknesses = []
    if channel.quantity == "ghi":
        peaks = np.full(len(measured), np.nan)
        for day, noon in _noons(station, edges, sky):
            known = noon[np.isfinite(measured[noon])]
            if not len(known):
                continue
            peak = float(measured[known].mean())
            peaks[day] = peak
            if is_clear[known].all():
                thicknesses.append(_thickness(station, peak, sky.zenith[noon].min(), edges[noon[0]]))
        models[FROM_PEAK] = Sky(station, time, duration, Air(peak=peaks), "el-adawi").ghi_clear
    return _Month(
        time=time,
        measured=measured,
        models=models,
        is_clear=is_clear,
        is_daylight=sky.daylight,
        thicknesses=thicknesses,
    )


def _noons(station: Station, edges: Ints, sky: Sky) -> Iterator[tuple[slice, Ints]]:
    """Give each solar day's steps, and those around its noon."""
    middle = (edges[:-1] + edges[1:]) / 2
    hours, _, _ = sun.solar_hours(sun.SunPosition(sky.zenith, sky.azimuth), station.site.latitude)
    is_noon = np.abs(hours) * HOUR_S <= max(_NOON, edges[1] - edges[0]) / 2
    _, first_rows = np.unique(sun.mean_solar_seconds(middle, station.site.longitude) // DAY_S, return_index=True)
    for first, stop in pairwise([*first_rows, len(middle)]):
        yield slice(first, stop), first + np.flatnonzero(is_noon[first:stop])


def _thickness(station: Station, peak: float, noon_zenith: float, time: float) -> float:
    """Find the optical thickness for which El-Adawi's model has this peak."""
    day = sun.solar_day_of_year(time, station.site.longitude)
    dni_extra = sun.extraterrestrial_normal(day, station.clear_sky.solar_constant)
    return float(np.interp(peak, el_adawi_peak(noon_zenith, dni_extra, _TRIAL_THICKNESSES), _TRIAL_THICKNESSES))
