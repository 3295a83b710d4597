"""Each day's sunshine and clearness, from the station's horizontal pyranometer."""

import numpy as np

from daq.analysis.span import midnights
from daq.common.arrays import Floats, Ints, ratio
from daq.models import sun
from daq.models.clouds import is_sunny
from daq.station.station import Station
from daq.store import grid, records
from daq.store.database import Transaction
from daq.store.derived import SKY

_STEP = 300  # s
_NIGHT = 100  # zenith
_LEAST_DAYLIGHT = 0.9  # of a day's extraterrestrial irradiation that must be covered, to judge the day
_LONGEST_RECORD = 900  # s; a longer mean hides when the sun shone


def sky_by_day(tx: Transaction, station: Station, edges: Ints) -> dict[str, Floats]:
    """For the days between the midnights `edges`. What was measured is NaN for a day with gaps in its daylight."""
    site, channel = station.site, station.pyranometer
    day = sun.solar_day_of_year((edges[:-1] + edges[1:]) / 2, site.longitude)
    found = {
        "g0": sun.daily_extraterrestrial(site.latitude, day, station.clear_sky.solar_constant),
        "day_length": sun.day_length(site.latitude, day),
    }
    if not channel or channel.quantity != "ghi":
        return found | dict.fromkeys(
            ("irradiation", "clear", "sunshine", "night", "night_seconds"), np.full(len(day), np.nan)
        )
    steps = np.union1d(np.arange(edges[0], edges[-1], _STEP), edges)
    first = np.searchsorted(steps, edges[:-1])
    clear_key = (SKY, "ghi_clear")
    measured, clear = grid.aggregates(tx, steps, [channel.name, clear_key]).values()
    zenith = sun.sun_position((steps[:-1] + steps[1:]) / 2, site.latitude, site.longitude).zenith
    light = np.maximum(np.cos(np.radians(zenith)), 0)

    def total(by_step: Floats) -> Floats:
        return np.add.reduceat(np.nan_to_num(by_step), first)

    is_whole = total(light * measured.seconds) >= _LEAST_DAYLIGHT * total(light * np.diff(steps))
    sums = {
        "irradiation": total(measured.irradiation),
        "clear": total(clear.mean * measured.seconds) / 1e6,
        "sunshine": _sunshine(tx, station, channel.name, edges),
    }
    dark = measured.seconds * (zenith > _NIGHT)
    found |= {"night": total(measured.mean * dark), "night_seconds": total(dark)}
    return found | {key: np.where(is_whole & (total(measured.seconds) > 0), sums[key], np.nan) for key in sums}


def _sunshine(tx: Transaction, station: Station, name: str, edges: Ints) -> Floats:
    site, hours = station.site, np.zeros(len(edges) - 1)
    a, b = station.clear_sky.sunshine_threshold or (0.73, 0.06 * float(np.clip(site.latitude / 44, -1, 1)))
    start, last = int(edges[0]), int(edges[-1])
    while start < last:
        end = records.chunk_end(tx, start, last)
        table = records.read(tx, start, end, [name], ("value", "covered"), covering=True)
        line, within = table.timeline(name), np.clip(edges, start, end)
        middle = (line.start + line.end) / 2
        zenith = sun.sun_position(middle, site.latitude, site.longitude).zenith
        sunny = is_sunny(line.value, zenith, sun.solar_day_of_year(middle, site.longitude), a, b)
        hours += line.integral(within[:-1], within[1:], sunny / 3600)
        coarse = line.integral(within[:-1], within[1:], (table.duration[line.rows] > _LONGEST_RECORD).astype(float))
        hours[coarse > 3600] = np.nan
        start = end
    return hours


def sky_totals(tx: Transaction, station: Station, edges: Ints) -> dict[str, Floats]:
    """The `DAY_COLUMNS` for the days or months between `edges`."""
    day_edges = midnights(station, int(edges[0]), int(edges[-1]))
    days = sky_by_day(tx, station, day_edges)
    first = np.searchsorted(day_edges, edges[:-1])
    index = ratio(days["irradiation"], days["clear"])
    judged = np.isfinite(days["irradiation"])

    def total(by_day: Floats) -> Floats:
        return np.where(
            np.add.reduceat(np.isfinite(by_day), first), np.add.reduceat(np.nan_to_num(by_day), first), np.nan
        )

    is_clear = np.where(np.isnan(index), np.nan, index >= station.clear_sky.clear_day_index)
    return {
        "g0": total(days["g0"]),
        "day_length": total(days["day_length"]) / total(np.ones(len(index))),
        "sunshine_duration": total(days["sunshine"]),
        "clearness_index": ratio(total(days["irradiation"]), total(days["g0"] * judged)),
        "clear_sky_index": ratio(total(days["irradiation"]), total(days["clear"])),
        "night_offset": ratio(total(days["night"]), total(days["night_seconds"])),
        "clear_days": total(is_clear),
        "cloudy_days": total(1 - is_clear),
    }
