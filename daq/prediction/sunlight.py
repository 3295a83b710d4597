"""What the horizontal pyranometer saw, in sums from which the figures of a day or a month follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq.common.aggregate import Aggregate
from daq.common.arrays import Floats, Ints, distinct
from daq.common.constants import HOUR_S, J_PER_MJ
from daq.common.series import Table
from daq.models import sun
from daq.models.clouds import is_sunny
from daq.station.station import Station
from daq.store import grid, hour_sums, records
from daq.store.database import Transaction
from daq.store.derived import SKY

STEP = 300  # s, in which the measured time is set against the sun and the clear sky
_NIGHT_ZENITH = 100
_LONGEST_RECORD = 900  # s; a longer mean hides when the sun shone
_CLEAR = (SKY, "ghi_clear")

# The Carpentras method's coefficients are those of southern France. Its seasonal term fades towards the equator.
_CARPENTRAS_A = 0.73
_CARPENTRAS_B = 0.06
_CARPENTRAS_LATITUDE = 44


class Sunlight(NamedTuple):
    """Holds sums by period. All but `whole_light` are over the time that was measured."""

    seconds: Floats
    light: Floats  # s, each weighted by the cosine of the sun's zenith angle
    whole_light: Floats
    irradiation: Floats  # MJ/m²
    clear: Floats  # MJ/m²
    night: Floats  # J/m²
    night_seconds: Floats
    sunshine: Floats  # h
    seconds_in_long_records: Floats


def pyranometer_of(station: Station) -> str | None:
    channel = station.pyranometer
    return channel.name if channel and channel.quantity == "ghi" else None


def read(tx: Transaction, station: Station, name: str, edges: Ints) -> Sunlight:
    """Give the sums of the pyranometer `name` for the periods between `edges`."""
    label = _label(tx, station, name)
    sums, lacking = hour_sums.read(tx, edges, {label: len(Sunlight._fields)})[label]
    for start, end in lacking:
        first, last = np.searchsorted(edges, start, side="right") - 1, np.searchsorted(edges, end)
        sums[:, first:last] += _from_records(tx, station, name, np.clip(edges[first : last + 1], start, end))
    return Sunlight(*sums)


def to_store(
    tx: Transaction, station: Station, edges: Ints, preloaded: Sequence[Table], has_changed: bool
) -> dict[str, Floats]:
    """Give the sums of the hours between `edges` for `hour_sums.store`. `preloaded` is as in `grid.aggregates`."""
    name = pyranometer_of(station)
    if not name:
        return {}
    sums = _from_records(tx, station, name, edges, preloaded) if has_changed else read(tx, station, name, edges)
    return {_label(tx, station, name): np.array(sums)}


def _label(tx: Transaction, station: Station, name: str) -> str:
    """Name the sums by all that they depend on, so that those of another version of the station are not taken."""
    site = station.site
    series = " ".join(grid.labels(tx, [name, _CLEAR]).values())
    return f"sunlight {series} {site.latitude} {site.longitude} {_sunshine_threshold(station)}"


def _sunshine_threshold(station: Station) -> tuple[float, ...]:
    if station.clear_sky.sunshine_threshold:
        return station.clear_sky.sunshine_threshold
    return _CARPENTRAS_A, _CARPENTRAS_B * float(np.clip(station.site.latitude / _CARPENTRAS_LATITUDE, -1, 1))


def _from_records(tx: Transaction, station: Station, name: str, edges: Ints, preloaded: Sequence[Table] = ()) -> Floats:
    """Work out the fields of `Sunlight`."""
    steps = distinct(np.arange(edges[0], edges[-1], STEP), edges)
    measured = Aggregate(steps)
    by_record = np.zeros((2, len(edges) - 1))
    start, end = int(edges[0]), int(edges[-1])
    holder = grid.holder_of(name, preloaded)
    while start < end:
        chunk_end = end if holder else records.wide_chunk_end(tx, start, end)
        table = holder or records.read(tx, start, chunk_end, [name], ("value", "covered"), covering=True)
        measured.add(table, start, chunk_end, name)
        by_record += _sunshine(station, table, name, np.clip(edges, start, chunk_end))
        start = chunk_end

    clear = grid.aggregates(tx, steps, [_CLEAR], preloaded=preloaded)[_CLEAR]
    zenith = sun.sun_position((steps[:-1] + steps[1:]) / 2, station.site.latitude, station.site.longitude).zenith
    light = np.maximum(np.cos(np.radians(zenith)), 0)
    dark_seconds = np.where(zenith > _NIGHT_ZENITH, measured.seconds, 0)
    by_step = [
        measured.seconds,
        light * measured.seconds,
        light * np.diff(steps),
        measured.irradiation,
        clear.mean * measured.seconds / J_PER_MJ,
        measured.mean * dark_seconds,
        dark_seconds,
    ]
    return np.vstack([np.add.reduceat(np.nan_to_num(by_step), np.searchsorted(steps, edges[:-1]), axis=1), by_record])


def _sunshine(station: Station, table: Table, name: str, edges: Ints) -> Floats:
    """Give each period's hours of sunshine, and its seconds in records that are too long to tell."""
    site = station.site
    line = table.timeline(name)
    is_lit = line.value > 0
    middle = (line.start + line.end)[is_lit] / 2
    zenith = sun.sun_position(middle, site.latitude, site.longitude).zenith
    day = sun.solar_day_of_year(middle, site.longitude)
    sunny = np.zeros(len(is_lit))
    sunny[is_lit] = is_sunny(line.value[is_lit], zenith, day, *_sunshine_threshold(station))
    is_long = table.duration[line.rows] > _LONGEST_RECORD
    return line.integrals(edges, [sunny, is_long.astype(float)]) / [[HOUR_S], [1]]
