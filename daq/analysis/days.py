"""Each day's sunshine and clearness, from the station's horizontal pyranometer."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daq.analysis import span
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import DAY_S, HOUR_S
from daq.models import sun
from daq.prediction import sunlight
from daq.station.station import Station
from daq.store import grid
from daq.store.database import Transaction

_LEAST_DAYLIGHT = 0.9  # of a day's extraterrestrial irradiation that must be covered, to judge the day
_MOST_IN_LONG_RECORDS = HOUR_S  # of a day whose sunshine is still known
_MEASURED = ("irradiation", "clear", "sunshine", "night", "night_seconds", "any_irradiation", "any_clear", "any_g0")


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
    name = sunlight.pyranometer_of(station)
    day = sun.solar_day_of_year((edges[:-1] + edges[1:]) / 2, site.longitude)
    found = {
        "g0": sun.daily_extraterrestrial(site.latitude, day, station.clear_sky.solar_constant),
        "day_length": sun.day_length(site.latitude, day),
    }
    if not name:
        return found | {key: np.full(len(day), np.nan) for key in _MEASURED}
    seen = sunlight.read(tx, station, name, edges)
    has_any = seen.seconds > 0
    is_whole = has_any & (seen.light >= _LEAST_DAYLIGHT * seen.whole_light)
    sums = {
        "irradiation": seen.irradiation,
        "clear": seen.clear,
        "sunshine": np.where(seen.seconds_in_long_records > _MOST_IN_LONG_RECORDS, np.nan, seen.sunshine),
    }
    g0 = found["g0"] * np.nan_to_num(ratio(seen.light, seen.whole_light))
    for key, by_day in (("irradiation", seen.irradiation), ("clear", seen.clear), ("g0", g0)):
        found[f"any_{key}"] = np.where(has_any, by_day, np.nan)  # over the time that was measured, however short
    found |= {"night": seen.night, "night_seconds": seen.night_seconds}
    return found | {key: np.where(is_whole, by_day, np.nan) for key, by_day in sums.items()}


class Daylight(NamedTuple):
    """Says how much of each period's daylight a series covers. A second counts by the cosine of the sun's zenith."""

    measured: Floats  # s
    whole: Floats  # s
    irradiation: Floats  # MJ/m², if the series is an irradiance

    @property
    def coverage(self) -> Floats:
        return ratio(self.measured, self.whole)


def daylight(tx: Transaction, station: Station, keys: Sequence[grid.Key], edges: Ints) -> dict[grid.Key, Daylight]:
    """Add series up over the periods between `edges`, with the daylight in which they were measured."""
    totals = grid.aggregates(tx, edges, keys)
    whole = np.zeros(len(edges) - 1)
    measured = {key: np.zeros(len(whole)) for key in keys}
    for periods in _by_day(edges):
        its_edges = edges[periods.start : periods.stop + 1]
        steps, light = _light(station, its_edges)
        first_steps = np.searchsorted(steps, its_edges[:-1])
        whole[periods] = np.add.reduceat(light * np.diff(steps), first_steps)
        seconds = {key: total.seconds[periods].sum() for key, total in totals.items()}
        for key, by_step in span.seconds_by_step(tx, steps, seconds).items():
            measured[key][periods] = np.add.reduceat(light * by_step, first_steps)
    return {key: Daylight(measured[key], whole, total.irradiation) for key, total in totals.items()}


def daylight_coverage(
    tx: Transaction, station: Station, keys: Sequence[grid.Key], edges: Ints
) -> dict[grid.Key, Floats]:
    """Give the share of each period's daylight in which each series was measured. A higher sun counts for more."""
    return {key: found.coverage for key, found in daylight(tx, station, keys, edges).items()}


def _by_day(edges: Ints) -> Iterator[slice]:
    """Group periods that are shorter than a day into days. A longer one stands alone."""
    first = 0
    while first < len(edges) - 1:
        stop = min(int(np.searchsorted(edges, edges[first] + DAY_S)), len(edges) - 1)
        yield slice(first, stop)
        first = stop


def _light(station: Station, edges: Ints) -> tuple[Ints, Floats]:
    """Cut periods into short steps, and give the cosine of the sun's zenith in each, or 0 at night."""
    steps = np.union1d(np.arange(edges[0], edges[-1], sunlight.STEP), edges)
    light = np.zeros(len(steps) - 1)
    for start, end, version in station.versions(int(edges[0]), int(edges[-1])):
        inside = (steps[1:] > start) & (steps[1:] <= end)
        middles = (steps[:-1] + steps[1:])[inside] / 2
        zenith = sun.sun_position(middles, version.site.latitude, version.site.longitude).zenith
        light[inside] = np.maximum(np.cos(np.radians(zenith)), 0)
    return steps, light


def sky_totals(tx: Transaction, station: Station, edges: Ints) -> dict[str, Floats]:
    """Compute the `DAY_COLUMNS` for the days or months between `edges`.

    A month's `g0`, `ghi_clear_sum` and indices are of the time in which the pyranometer measured. For a day, or a month
    without any such time, `g0` is that of the whole period and `ghi_clear_sum` is NaN.
    """
    day_edges = station.calendar.edges(int(edges[0]), int(edges[-1]), "day")
    return add_up_days(station, sky_by_day(tx, station, day_edges), day_edges, edges)


def add_up_days(station: Station, days: dict[str, Floats], day_edges: Ints, edges: Ints) -> dict[str, Floats]:
    """Make the `sky_totals` between `edges` from what `sky_by_day` has given for `day_edges`."""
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
