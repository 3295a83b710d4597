"""Each clear-sky model against a pyranometer."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from daq.analysis import span
from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
from daq.common.errors import InputError
from daq.common.flags import Flag
from daq.common.spool import Spool
from daq.models import sun
from daq.models.clouds import clear_steps
from daq.models.day_curve import el_adawi_peak
from daq.models.statistics import pooled_error_statistics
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
_OWN_SERIES = 4  # that are added up besides the models: the count, the middle, the clear share and the measurement
_NOON = 1800  # s around solar noon whose mean is the day's peak
_TRIAL_THICKNESSES = np.linspace(3, 0, 301)  # falling, so that their peaks rise


class Steps(NamedTuple):
    """Measured and modelled irradiance in W/m², by step or period."""

    time: Ints  # at the end
    middle: Ints  # of the part that was measured
    is_clear: Bools  # with the sun over 10° high
    measured: Floats
    models: dict[str, Floats]

    def select(self, rows: Bools) -> "Steps":
        models = {name: values[rows] for name, values in self.models.items()}
        return Steps(self.time[rows], self.middle[rows], self.is_clear[rows], self.measured[rows], models)


@dataclass(frozen=True)
class Comparison:
    """A channel beside the models. Its steps come a piece at a time, since many years of them would fill the memory."""

    channel: Channel
    start: int  # all steps end in (start, end]
    end: int
    step: int  # s
    models: tuple[str, ...]
    optical_thickness: float  # that which gives El-Adawi's model the measured peaks of clear noons
    pieces: Callable[[], Iterable[Steps]]  # by rising time

    @cached_property
    def count(self) -> int:
        return sum(len(piece.time) for piece in self.pieces())

    def select(self, choose: Callable[[Steps], Bools]) -> Self:
        return replace(self, pieces=lambda: (piece.select(choose(piece)) for piece in self.pieces()))

    def under_clear_sky(self) -> Self:
        return self.select(lambda piece: piece.is_clear)

    def steps(self, models: Collection[str]) -> Steps:
        """Join all the pieces, with only these models."""
        pieces = [piece._replace(models={name: piece.models[name] for name in models}) for piece in self.pieces()]
        return Steps(
            time=np.concatenate([piece.time for piece in pieces]),
            middle=np.concatenate([piece.middle for piece in pieces]),
            is_clear=np.concatenate([piece.is_clear for piece in pieces]),
            measured=np.concatenate([piece.measured for piece in pieces]),
            models={name: np.concatenate([piece.models[name] for piece in pieces]) for name in models},
        )

    def by(self, edges: Ints) -> Self:
        """Take means between `edges`."""
        return replace(self, pieces=Spool(self._means(edges)).read)

    def _means(self, edges: Ints) -> Iterator[Steps]:
        def means_of(periods: Ints, totals: Floats) -> Steps:
            middle, clear_share, measured, *modelled = totals[1:] / totals[0]
            models = dict(zip(self.models, modelled, strict=True))
            return Steps(edges[periods], middle.astype(np.int64), clear_share == 1, measured, models)

        # The last period of a piece is held back, since the next piece may add to it.
        open_period = np.zeros(0, np.int64)
        open_totals = np.zeros((_OWN_SERIES + len(self.models), 0))
        for piece in self.pieces():
            series = [np.ones(len(piece.time)), piece.middle, piece.is_clear, piece.measured]
            series += [piece.models[name] for name in self.models]
            periods = np.append(open_period, np.searchsorted(edges, piece.time))
            periods, totals = _add_up(periods, np.hstack([open_totals, series]))
            yield means_of(periods[:-1], totals[:, :-1])
            open_period, open_totals = periods[-1:], totals[:, -1:]
        yield means_of(open_period, open_totals)

    def one_in(self, stride: int) -> Self:
        """Keep one of each so many steps."""
        return self.select(lambda piece: np.arange(len(piece.time)) % stride == 0)

    def statistics(self, model: str) -> dict[str, float]:
        return pooled_error_statistics(partial(self._pairs, model))

    def ranking(self) -> list[tuple[str, dict[str, float]]]:
        """List the models with their error statistics, the best first."""
        scores = {name: self.statistics(name) for name in self.models}
        if FROM_PEAK in self.models:
            scores[FROM_PEAK] |= _misfit_statistics(self._pairs(FROM_PEAK))
        names = sorted(scores, key=lambda name: np.nan_to_num(scores[name]["rmse"], nan=np.inf))
        return [(name, scores[name]) for name in names]

    def _pairs(self, model: str) -> Iterator[tuple[Floats, Floats]]:
        return ((piece.models[model], piece.measured) for piece in self.pieces())


def _add_up(periods: Ints, series: Floats) -> tuple[Ints, Floats]:
    """Add up the columns that share a period. `periods` do not fall."""
    firsts = np.flatnonzero(np.diff(periods, prepend=-1))
    return periods[firsts], np.add.reduceat(series, firsts, axis=1)


def misfit(measured: Floats, modelled: Floats) -> Floats:
    """Compute El-Adawi's own measure of error: the difference as a percentage of the model."""
    with np.errstate(over="ignore"):  # at sunrise and sunset the curve is all but zero; such steps are left out
        percent = 100 * ratio(np.abs(measured - modelled), modelled)
    return np.where(np.isfinite(percent), percent, np.nan)


def _misfit_statistics(pairs: Iterable[tuple[Floats, Floats]]) -> dict[str, float]:
    pieces = (misfit(measured, modelled) for modelled, measured in pairs)
    percent = np.concatenate([piece[np.isfinite(piece)] for piece in pieces])
    if not len(percent):
        return {}
    return {
        "misfit_median": float(np.median(percent, overwrite_input=True)),
        "misfit_within_16": 100 * float(np.mean(percent <= EL_ADAWI_CLAIM)),
    }


def compare(database: Source, station: Station, channel: Channel, start: float, end: float) -> Comparison:
    """Set the models beside a channel, in the steps that it measured with the sun up."""
    first, last = span.stored_days(database, station, channel.name, start, end)
    with database.reading() as tx:
        step = grid.usual_step(tx, channel.name, first, last)
    if not step:
        raise InputError(
            f"{channel.name} has no records of an hour or less in that span. For daily values, use `daq fit radiation`."
        )
    first_midnight, last_midnight = span.whole_days(station.calendar, first, last)
    offset_s = _spot_offset_s(database, channel, first, last, first_midnight, step)
    spool = Spool[Steps]()
    thicknesses = []
    for month_start, month_end in station.calendar.spans(first_midnight, last_midnight, "month"):
        edges = np.arange(month_start, month_end + 1, step) + offset_s
        month, its_thicknesses = _read_month(database, station, channel, edges)
        spool.add(month.select((month.time > first) & (month.time <= last)))
        thicknesses += its_thicknesses
    return Comparison(
        channel=channel,
        start=first,
        end=last,
        step=step,
        models=tuple(month.models),
        optical_thickness=float(np.median(thicknesses)) if thicknesses else math.nan,
        pieces=spool.read,
    )


def _spot_offset_s(database: Source, channel: Channel, first: int, last: int, midnight: int, step: int) -> int:
    """Give the shift that puts spot readings in the middles of the steps, so that no two are averaged."""
    with database.reading() as tx:
        table = records.read(tx, first, records.chunk_end(tx, first, last, rows=1), [channel.name], ["flags"])
    is_spot = np.nan_to_num(table.get(channel.name, "flags")).astype(int) & Flag.SPOT != 0
    return int(table.time[is_spot][0] - midnight) % step if is_spot.any() else 0


def _read_month(database: Source, station: Station, channel: Channel, edges: Ints) -> tuple[Steps, list[float]]:
    """Give the measured steps of daylight, and the optical thickness of each clear noon."""
    time = edges[1:]
    duration = np.diff(edges)
    with database.reading() as tx:
        measured = grid.means(tx, edges, [channel.name])[channel.name]
        air = AirReader(station).read(tx, time)
    sky = Sky(station, time, duration, air, "adaptive")
    adaptive = sky.clear_for(channel)
    is_clear = clear_steps(measured, adaptive, int(duration[0]) / MINUTE_S) & (sky.zenith < _MOST_ZENITH)
    rows = np.flatnonzero(sky.daylight & np.isfinite(measured))

    def modelled(model: str, its_air: Air | None = None) -> Floats:
        return Sky(station, time[rows], duration[rows], its_air, model).clear_for(channel)

    models = {name: adaptive[rows] if name == "adaptive" else modelled(name) for name in SKY_MODELS}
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
        models[FROM_PEAK] = modelled("el-adawi", Air(peak=peaks[rows]))
    middle = time - duration // 2
    return Steps(time[rows], middle[rows], is_clear[rows], measured[rows], models), thicknesses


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
