"""A collector's days, added up into the figures that exports and the console show."""

import math
from collections.abc import Callable

import numpy as np

from daq.collectors.account import DayTotals
from daq.collectors.base import Collector
from daq.collectors.basis import Basis, graded
from daq.common.arrays import Floats, Ints, ratio
from daq.common.constants import DAY_S
from daq.common.series import Table
from daq.prediction.power_check import power_check
from daq.prediction.uncertainty import efficiency_uncertainty, heat_uncertainty
from daq.station.station import Station, Version
from daq.store import derived
from daq.store.database import Transaction

_LEAST_DEMAND = 1e-9  # MJ; a tank that starts at its target needs nothing, and has all of it
_LEAST_COMPARED = 0.75  # of Q that has a prediction, for the two to stand side by side
_LEAST_SUN = 8  # MJ/m² on a collector, for a day to help a fit

DAYS_FOR_A_FIT = 7


def stored_days(tx: Transaction, name: str, start: int, end: int) -> list[DayTotals]:
    """Read a collector's days that end in (start, end], oldest first."""
    days = derived.read(tx, "days", [name], start, end)
    columns = {field: days.get(name, field).tolist() for field in derived.fields_of("days")}
    columns["basis"] = _reasons(days, name).tolist()
    return [DayTotals(**{field: values[row] for field, values in columns.items()}) for row in range(len(days.time))]


def _reasons(days: Table, name: str) -> Ints:
    return np.nan_to_num(days.get(name, "basis"), nan=Basis.UNCHECKED).astype(np.int64)


def collector_totals(tx: Transaction, station: Station, name: str, edges: Ints, length: Ints) -> dict[str, Floats]:
    """Add up the days between `edges`, which are midnights. Coverage is a share of each period's `length`."""
    days = derived.read(tx, "days", [name], int(edges[0]), int(edges[-1]))
    period = np.searchsorted(edges, days.time) - 1

    def sum_by_period(amounts: Floats) -> Floats:
        known = np.isfinite(amounts)
        sums = np.bincount(period[known], amounts[known], minlength=len(edges) - 1)
        counts = np.bincount(period[known], minlength=len(edges) - 1)
        return np.where(counts > 0, sums, np.nan)

    def total(field: str) -> Floats:
        return sum_by_period(days.get(name, field))

    has_q = np.isfinite(days.get(name, "q"))
    q = total("q")
    q_uncertainty, efficiency_doubt = _uncertainties(station, name, days, sum_by_period)
    efficiency = ratio(total("paired_heat"), total("paired_irradiation"))
    efficiency[efficiency > 1] = np.nan  # a sensor or the area is wrong
    solar_fraction = days.get(name, "solar_fraction")
    demand = np.where(np.isnan(solar_fraction), np.nan, np.maximum(days.get(name, "demand"), _LEAST_DEMAND))
    # Days from before format 2 do not say how much of Q had a prediction.
    is_unchecked = np.isnan(days.get(name, "basis"))
    compared = sum_by_period(np.where(is_unchecked, days.get(name, "q"), days.get(name, "q_compared")))

    reasons = np.zeros(len(edges) - 1, np.int64)
    np.bitwise_or.at(reasons, period, _reasons(days, name))
    days_with_q = np.bincount(period[has_q], minlength=len(edges) - 1)
    reasons[(days_with_q > 0) & (days_with_q < np.rint(length / DAY_S))] |= Basis.GAP

    totals = {
        "q": q,
        "q_predicted": _over_the_same_time(total("q_predicted"), compared, q),
        "q_clear": sum_by_period(np.where(has_q | is_unchecked, days.get(name, "q_clear"), np.nan)),
        "efficiency": efficiency,
        "solar_fraction": ratio(sum_by_period(solar_fraction * demand), sum_by_period(demand)),
        "q_drawn": total("q_drawn"),
        "q_coverage": np.nan_to_num(total("measured_seconds")) / length,
        "q_predicted_coverage": np.nan_to_num(total("predicted_seconds")) / length,
        "q_uncertainty": q_uncertainty,
        "efficiency_uncertainty": np.where(np.isnan(efficiency), np.nan, efficiency_doubt),
        "q_backup": total("q_backup"),
        "q_basis": np.array(list(map(graded, reasons.tolist(), np.isfinite(q).tolist())), float),
    }
    return totals | power_check(tx, station, name, edges)


def _uncertainties(
    station: Station, name: str, days: Table, sum_by_period: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Give half the intervals of each period's Q and efficiency. Each day counts by its own version's sensors."""
    having_it = [version for version in station.versions() if name in version.station.collectors]
    if not having_it:
        having_it = [Version(-math.inf, math.inf, station)]
    version_of_day = np.maximum(np.searchsorted([version.start for version in having_it], days.time) - 1, 0)
    has_q = np.isfinite(days.get(name, "q"))
    of_heat = of_paired_heat = sum_by_period(np.full(len(has_q), np.nan))
    for number in np.unique(version_of_day).tolist():
        version = having_it[number].station
        collector = version.collectors[name]
        counts = has_q & (version_of_day == number)
        fields = ("q", "q_per_kelvin", "paired_heat", "paired_per_kelvin", "paired_irradiation")
        q, per_kelvin, paired_heat, paired_per_kelvin, irradiation = (
            sum_by_period(np.where(counts, days.get(name, field), np.nan)) for field in fields
        )
        doubt = sum_by_period(np.where(counts, np.nan_to_num(days.get(name, "q_doubt")), np.nan))
        of_efficiency = efficiency_uncertainty(version, collector, paired_heat, paired_per_kelvin, doubt, irradiation)
        of_heat = _known_sum(of_heat, heat_uncertainty(version, collector, q, per_kelvin, doubt))
        of_paired_heat = _known_sum(of_paired_heat, of_efficiency * irradiation)
    return of_heat, ratio(of_paired_heat, sum_by_period(days.get(name, "paired_irradiation")))


def _known_sum(one: Floats, other: Floats) -> Floats:
    return np.where(np.isnan(one), other, one + np.nan_to_num(other))


def _over_the_same_time(predicted: Floats, compared: Floats, q: Floats) -> Floats:
    """Stretch a prediction for a part of Q's time over all of it, so that their ratio is that of the shared time.

    It is withheld where that part is too small.
    """
    is_whole = np.isclose(compared, q, rtol=1e-6, atol=1e-9)
    share = ratio(compared, q)
    is_enough = (share >= _LEAST_COMPARED) & (share <= 1 / _LEAST_COMPARED)
    return np.where(is_whole, predicted, np.where(is_enough, ratio(predicted, share), np.nan))


def days_fit_for_fitting(tx: Transaction, collector: Collector, end: int) -> int:
    """Count the sunny days of the year before `end` whose Q is whole and has no undeclared element in it."""
    unfit = Basis.GAP | Basis.UNFINISHED | Basis.ELEMENT | Basis.ELEMENT_LATELY
    days = derived.read(tx, "days", [collector.name], end - 365 * DAY_S, end, ["paired_irradiation", "basis"])
    is_sunny = days.get(collector.name, "paired_irradiation") >= _LEAST_SUN * collector.area
    return int(np.count_nonzero(is_sunny & (_reasons(days, collector.name) & unfit == 0)))
