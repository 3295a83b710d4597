"""What is stored of each hour once it is over: the means that the page draws, and the sums that days are made of."""

from collections.abc import Sequence

from daq.collectors.base import POWERS
from daq.common.arrays import Ints
from daq.common.series import Table
from daq.prediction import sunlight
from daq.prediction.scope import Scope
from daq.station.station import Station
from daq.store import bulk, grid, hour_sums, overview, records
from daq.store.database import Transaction
from daq.store.derived import SKY


def plotted_series(station: Station) -> list[tuple[str, str]]:
    """List the name and field of each series that the page draws."""
    series = [(name, "value") for name in station.channels]
    series.append((SKY, "ghi_clear"))
    series += [(name, field) for name in station.collectors for field in POWERS]
    return series


def store_hours(tx: Transaction, station: Station, edges: Ints, preloaded: Sequence[Table], scope: Scope) -> None:
    """Store the hours between `edges`. `station` is dated, and `preloaded` is as in `grid.aggregates`.

    What lies outside `scope` keeps its sums.
    """
    start, end = int(edges[0]), int(edges[-1])
    over_the_hours = station.over(start, end)
    unread = [name for name in over_the_hours.channels if scope.has(name) and not grid.holder_of(name, preloaded)]
    preloaded = [*map(_as_read, preloaded), records.read(tx, start, end, unread, ("value", "covered"), covering=True)]
    keys = {series: grid.key_of(series) for series in plotted_series(over_the_hours)}
    totals = grid.aggregates(tx, edges, [*keys.values(), (SKY, "solar_zenith")], preloaded=preloaded)

    overview.replace(tx, start, end, edges, {series: totals[key].mean_of_most() for series, key in keys.items()})
    sums = {label: totals[key].sums for key, label in grid.labels(tx, totals).items()}
    sums |= sunlight.to_store(tx, station.at((start + end) / 2), edges, preloaded, scope.sky)
    hour_sums.store(tx, edges, sums)


def _as_read(table: Table) -> Table:
    """Cut derived series that have just been computed to the digits that a reader of their rows would get."""
    columns = {
        (name, field): bulk.as_read(column) if name == SKY or field in POWERS else column
        for (name, field), column in table.columns.items()
    }
    return Table(table.time, table.duration, columns)
