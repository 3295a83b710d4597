"""A collector's days, added up into the figures that exports and the console show."""

import numpy as np

from daq.collectors.account import DayTotals
from daq.collectors.basis import Basis, graded
from daq.common.arrays import Floats, Ints, ratio
from daq.common.series import Table
from daq.prediction.power_check import power_check
from daq.prediction.uncertainty import efficiency_uncertainty, heat_uncertainty
from daq.station.station import Station
from daq.store import derived
from daq.store.database import Transaction

_LEAST_DEMAND = 1e-9  # MJ; a tank that starts at its target needs nothing, and has all of it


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
    collector = station.collectors[name]
    days = derived.read(tx, "days", [name], int(edges[0]), int(edges[-1]))
    period = np.searchsorted(edges, days.time) - 1

    def sum_by_period(amounts: Floats) -> Floats:
        known = np.isfinite(amounts)
        sums = np.bincount(period[known], amounts[known], minlength=len(edges) - 1)
        counts = np.bincount(period[known], minlength=len(edges) - 1)
        return np.where(counts > 0, sums, np.nan)

    def total(field: str) -> Floats:
        return sum_by_period(days.get(name, field))

    solar_fraction = days.get(name, "solar_fraction")
    demand = np.where(np.isnan(solar_fraction), np.nan, np.maximum(days.get(name, "demand"), _LEAST_DEMAND))
    totals = {
        "q": total("q"),
        "q_predicted": total("q_predicted"),
        "q_clear": total("q_clear"),
        "efficiency": ratio(total("paired_heat"), total("paired_irradiation")),
        "solar_fraction": ratio(sum_by_period(solar_fraction * demand), sum_by_period(demand)),
        "q_drawn": total("q_drawn"),
        "q_coverage": np.nan_to_num(total("measured_seconds")) / length,
        "q_predicted_coverage": np.nan_to_num(total("predicted_seconds")) / length,
        "q_uncertainty": heat_uncertainty(station, collector, total("q"), total("q_per_kelvin")),
        "efficiency_uncertainty": efficiency_uncertainty(
            station, collector, total("paired_heat"), total("paired_per_kelvin"), total("paired_irradiation")
        ),
    }
    reasons = np.zeros(len(edges) - 1, np.int64)
    np.bitwise_or.at(reasons, period, _reasons(days, name))
    has_q = np.isfinite(totals["q"]).tolist()
    totals["q_backup"] = total("q_backup")
    totals["q_basis"] = np.array(list(map(graded, reasons.tolist(), has_q)), float)
    return totals | power_check(tx, collector, edges)
