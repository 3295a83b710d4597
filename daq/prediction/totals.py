"""A collector's days, added up into the figures that exports and the console show."""

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.prediction.power_check import power_check
from daq.prediction.uncertainty import efficiency_uncertainty, heat_uncertainty
from daq.station.collectors import FlowCollector
from daq.station.station import Station
from daq.store import derived
from daq.store.database import Transaction


def collector_totals(tx: Transaction, station: Station, name: str, edges: Ints, length: Ints) -> dict[str, Floats]:
    """Totals between `edges`, which are midnights. Coverage is a share of each period's `length`."""
    days = derived.read(tx, "days", [name], int(edges[0]), int(edges[-1]))
    period = np.searchsorted(edges, days.time) - 1

    def total(field: str) -> Floats:
        return sum_up(days.get(name, field))

    def sum_up(amounts: Floats) -> Floats:
        known = np.isfinite(amounts)
        sums, counts = (np.bincount(period[known], w, len(edges) - 1) for w in (amounts[known], None))
        return np.where(counts > 0, sums, np.nan)

    # A tank that starts at its target needs nothing, and has all of it.
    need = np.maximum(days.get(name, "demand"), 1e-9)
    need[np.isnan(days.get(name, "solar_fraction"))] = np.nan
    collector = station.collectors[name]
    paired = map(total, ("paired_heat", "paired_per_kelvin", "paired_irradiation"))
    return {
        **{field: total(field) for field in ("q", "q_predicted", "q_clear")},
        "efficiency": ratio(total("paired_heat"), total("paired_irradiation")),
        "solar_fraction": ratio(sum_up(days.get(name, "solar_fraction") * need), sum_up(need)),
        "q_drawn": total("q_drawn"),
        "q_coverage": np.nan_to_num(total("measured_seconds")) / length,
        "q_predicted_coverage": np.nan_to_num(total("predicted_seconds")) / length,
        "q_uncertainty": heat_uncertainty(station, collector, total("q"), total("q_per_kelvin")),
        "efficiency_uncertainty": efficiency_uncertainty(station, collector, *paired),
        **(power_check(tx, collector, edges) if isinstance(collector, FlowCollector) else {}),
    }
