"""Each day's sunshine and clearness, from the station's horizontal pyranometer."""

from collections.abc import Sequence

import numpy as np

from daq.analysis import span
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import HOUR_S, J_PER_MJ
from daq.models import sun
from daq.models.clouds import is_sunny
from daq.station.station import Station
from daq.store import grid, records
from daq.store.database import Transaction
from daq.store.derived import SKY

_STEP = 300  # s
_NIGHT_ZENITH = 100
_LEAST_DAYLIGHT = 0.9  # of a day's extraterrestrial irradiation that must be covered, to judge the day
_LONGEST_RECORD = 900  # s; a longer mean hides when the sun shone
_MOST_IN_LONG_RECORDS = HOUR_S  # of a day whose sunshine is still known
_MEASURED = ("irradiation", "clear", "sunshine", "night", "night_seconds", "any_irradiation", "any_clear", "any_g0")

# The Carpentras method's coefficients are those of southern France. Its seasonal term fades towards the equator.
_CARPENTRAS_A = 0.73
_CARPENTRAS_B = 0.06
_CARPENTRAS_LATITUDE = 44


def sky_by_day(tx: Transaction, station: Station, edges: Ints) -> dict[str, Floats]:
    """Sum up the days between the midnights `edges`. What was measured is NaN for a day with gaps in its daylight."""
    parts = []
    noons = (edges[:-1] + edges[1:]) / 2
    for version in station.versions(int(edges[0]), int(edges[-1])):
        days = np.flatnonzero((noons > version.start) & (noons <= version.end))
        if len(days):
            parts.append(_sky_by_day(tx, version.station, edges[days[0] : days[-1] + 2]))
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _sky_by_day(tx: Transaction, station: Station, edges: Ints) -> dict[str, Floats]:
    site = station.site
    channel = station.pyranometer
    day = sun.solar_day_of_year((edges[:-1] + edges[1:]) / 2, site.longitude)
    found = {
        "g0": sun.daily_extraterrestrial(site.latitude, day, station.clear_sky.solar_constant),
        "day_length": sun.day_length(site.latitude, day),
    }
    if not channel or channel.quantity != "ghi":
        return found | {key: np.full(len(day), np.nan) for key in _MEASURED}
    steps = np.union1d(np.arange(edges[0], edges[-1], _STEP), edges)
    first_steps = np.searchsorted(steps, edges[:-1])
    clear_key = (SKY, "ghi_clear")
    measured, clear = grid.aggregates(tx, steps, [channel.name, clear_key]).values()
    zenith = sun.sun_position((steps[:-1] + steps[1:]) / 2, site.latitude, site.longitude).zenith
    light = np.maximum(np.cos(np.radians(zenith)), 0)

    def total(by_step: Floats) -> Floats:
        return np.add.reduceat(np.nan_to_num(by_step), first_steps)

    is_whole = total(light * measured.seconds) >= _LEAST_DAYLIGHT * total(light * np.diff(steps))
    sums = {
        "irradiation": total(measured.irradiation),
        "clear": total(clear.mean * measured.seconds) / J_PER_MJ,
        "sunshine": _sunshine(tx, station, channel.name, edges),
    }
    has_any = total(measured.seconds) > 0
    is_whole &= has_any
    g0 = found["g0"] * np.nan_to_num(ratio(total(light * measured.seconds), total(light * np.diff(steps))))
    for key, by_day in (("irradiation", sums["irradiation"]), ("clear", sums["clear"]), ("g0", g0)):
        found[f"any_{key}"] = np.where(has_any, by_day, np.nan)  # over the time that was measured, however short
    dark_seconds = np.where(zenith > _NIGHT_ZENITH, measured.seconds, 0)
    found |= {"night": total(measured.mean * dark_seconds), "night_seconds": total(dark_seconds)}
    return found | {key: np.where(is_whole, by_day, np.nan) for key, by_day in sums.items()}


def daylight_coverage(
    tx: Transaction, station: Station, keys: Sequence[grid.Key], edges: Ints
) -> dict[grid.Key, Floats]:
    """Give the share of each period's daylight in which each series was measured. A higher sun counts for more."""
    steps = np.union1d(np.arange(edges[0], edges[-1], _STEP), edges)
    first_steps = np.searchsorted(steps, edges[:-1])
    light = np.zeros(len(steps) - 1)
    for start, end, version in station.versions(int(edges[0]), int(edges[-1])):
        inside = (steps[1:] > start) & (steps[1:] <= end)
        middles = (steps[:-1] + steps[1:])[inside] / 2
        zenith = sun.sun_position(middles, version.site.latitude, version.site.longitude).zenith
        light[inside] = np.maximum(np.cos(np.radians(zenith)), 0)
    whole = np.add.reduceat(light * np.diff(steps), first_steps)
    return {
        key: ratio(np.add.reduceat(light * found.seconds, first_steps), whole)
        for key, found in grid.aggregates(tx, steps, keys).items()
    }


def _sunshine_threshold(station: Station) -> tuple[float, ...]:
    if station.clear_sky.sunshine_threshold:
        return station.clear_sky.sunshine_threshold
    return _CARPENTRAS_A, _CARPENTRAS_B * float(np.clip(station.site.latitude / _CARPENTRAS_LATITUDE, -1, 1))


def _sunshine(tx: Transaction, station: Station, name: str, edges: Ints) -> Floats:
    """Count each day's hours of sunshine."""
    site = station.site
    a, b = _sunshine_threshold(station)
    hours = np.zeros(len(edges) - 1)
    for start, end in span.chunks(tx, int(edges[0]), int(edges[-1])):
        table = records.read(tx, start, end, [name], ("value", "covered"), covering=True)
        timeline = table.timeline(name)
        within = np.clip(edges, start, end)
        middle = (timeline.start + timeline.end) / 2
        zenith = sun.sun_position(middle, site.latitude, site.longitude).zenith
        sunny = is_sunny(timeline.value, zenith, sun.solar_day_of_year(middle, site.longitude), a, b)
        hours += timeline.integral(within[:-1], within[1:], sunny / HOUR_S)
        is_long = table.duration[timeline.rows] > _LONGEST_RECORD
        in_long_records = timeline.integral(within[:-1], within[1:], is_long.astype(float))
        hours[in_long_records > _MOST_IN_LONG_RECORDS] = np.nan
    return hours


def sky_totals(tx: Transaction, station: Station, edges: Ints) -> dict[str, Floats]:
    """Compute the `DAY_COLUMNS` for the days or months between `edges`.

    A month's `g0`, `ghi_clear_sum` and indices are of the time in which the pyranometer measured. For a day, or a month
    without any such time, `g0` is that of the whole period and `ghi_clear_sum` is NaN.
    """
    day_edges = station.calendar.edges(int(edges[0]), int(edges[-1]), "day")
    days = sky_by_day(tx, station, day_edges)
    first_days = np.searchsorted(day_edges, edges[:-1])
    index = ratio(days["irradiation"], days["clear"])
    g0_of_whole_days = np.where(np.isfinite(days["irradiation"]), days["g0"], 0)

    def total(by_day: Floats) -> Floats:
        has_any = np.logical_or.reduceat(np.isfinite(by_day), first_days)
        return np.where(has_any, np.add.reduceat(np.nan_to_num(by_day), first_days), np.nan)

    clear_day_index = [station.at(noon).clear_sky.clear_day_index for noon in (day_edges[:-1] + day_edges[1:]) / 2]
    is_clear = np.where(np.isnan(index), np.nan, index >= np.array(clear_day_index))
    is_measured_month = (np.diff(first_days, append=len(index)) > 1) & np.isfinite(total(days["any_irradiation"]))

    def of_month(by_day: Floats, otherwise: Floats | float) -> Floats:
        return np.where(is_measured_month, total(by_day), otherwise)

    irradiation = of_month(days["any_irradiation"], total(days["irradiation"]))
    return {
        "g0": of_month(days["any_g0"], total(days["g0"])),
        "ghi_clear_sum": of_month(days["any_clear"], np.nan),
        "day_length": total(days["day_length"]) / total(np.ones(len(index))),
        "sunshine_duration": total(days["sunshine"]),
        "clearness_index": ratio(irradiation, of_month(days["any_g0"], total(g0_of_whole_days))),
        "clear_sky_index": ratio(irradiation, of_month(days["any_clear"], total(days["clear"]))),
        "night_offset": ratio(total(days["night"]), total(days["night_seconds"])),
        "clear_days": total(is_clear),
        "cloudy_days": total(1 - is_clear),
    }
