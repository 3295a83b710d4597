"""Keeps what only the server has of a station, when a database that lacks it goes on in that station's name.

The hours in question are copied to the same tables, under the negative of the station's id, where no reader looks.
Whenever the database sends such an hour, the copy is laid over it again. Rows of the small tables that the database
lacks get ids that it will never use. So the database's own ids always hold on the server.
"""

import json
from collections.abc import Collection
from itertools import compress
from typing import Any, NamedTuple

from sqlalchemy import Table, select

from daq.common.constants import HOUR_S
from daq.station.meaning import is_same, meaning_of
from daq.store import catalog, publications, schema, server
from daq.store.database import Transaction
from daq.store.schema import BANK_SIZE, RECORD_FIELDS

_FIRST_KEPT_VERSION = 2**40  # a later version covers an earlier one, so these ids are high; all others are negative
_NO_STAMP = -1  # that no hour of a database has
_OF_COLLECTORS = (schema.collector_records, schema.collector_hours, schema.collector_days)
_NAMED = (schema.channels, schema.collectors)  # their rows are the same thing if they have the same name
_IDENTITY = {  # the columns that must agree for a row with the same id to be the same
    schema.channels: ("name", "unit"),
    schema.collectors: ("name",),
    schema.origins: ("calibration",),
    schema.series_lists: ("names",),
    schema.calibrations: ("channel", "valid_from", "calibration", "entered"),
    schema.notes: ("start", "until", "text", "entered"),
    schema.events: ("time", "kind", "subject", "message"),
}
_HOUR = f"CAST(floor((time - 1) / {HOUR_S}.0) AS BIGINT)"

_Row = tuple[Any, ...]


class Surplus(NamedTuple):
    """Says how much the server had that the database lacks, or has otherwise."""

    hours: list[int]
    rows: dict[str, int]  # how many, by the name of a small table


def of_the_database(table: Table) -> str:
    """Write the SQL condition that a row of a small table came from the present database, and is not a kept one."""
    return f"id > 0 AND id < {_FIRST_KEPT_VERSION}" if "id" in table.c else "true"


def _names(table: Table) -> list[str]:
    return [f'"{column.name}"' for column in table.columns]


def _key(table: Table) -> list[str]:
    return [f'"{column.name}"' for column in table.primary_key]


def _of(alias: str, names: Collection[str]) -> str:
    return ", ".join(f"{alias}.{name}" for name in names)


def _within(alias: str, hours: range) -> str:
    return f"{alias}.time > {hours.start * HOUR_S} AND {alias}.time <= {hours.stop * HOUR_S}"


def _slot(slot: int) -> list[str]:
    return [f"{field}_{slot}" for field in RECORD_FIELDS]


def _emptied(slot: int) -> str:
    return ", ".join(f"{name} = NULL" for name in _slot(slot))


def _text(cell: Any) -> Any:
    return cell.replace("\0", "") if isinstance(cell, str) else cell


def _as_versions(rows: list[_Row], document: dict[str, Any]) -> list[_Row]:
    """Give (start, until, meaning, source, entered) of each version. Without any, the document holds for all time."""
    if rows or not document:
        return rows
    return [(None, None, json.dumps(meaning_of(document)), catalog.FROM_FILE, 0)]


class Kept:
    """Works on what is kept of one station, within the caller's transaction on the server."""

    def __init__(self, connection: Any, station: int) -> None:
        self._connection = connection
        self._live = station
        self._kept = -station
        self._both = f"station IN ({station}, {-station})"

    def _run(self, query: str, *parameters: Any) -> Any:
        return self._connection.execute(query, parameters or None, prepare=False)

    def exists(self) -> bool:
        return bool(self._run(f"SELECT FROM daq.station WHERE station = {self._kept}").rowcount)

    # When a database takes over

    def keep(self, tx: Transaction, shared_to: int) -> Surplus:
        """Keep all that `tx` lacks. Both sides are known to share the changes up to the number `shared_to`."""
        lacking = {table: self._lacking(tx, table) for table in _IDENTITY}
        in_file = publications.stamps(tx)
        on_server = self._run(f"SELECT hour, stamp, sequence FROM daq.touched WHERE station = {self._live}")
        hours = {hour for hour, stamp, sequence in on_server if stamp != in_file.get(hour) and sequence > shared_to}
        hours |= self._hours_that_refer_to(lacking)
        rows = {table.name: len(ids) for table, ids in lacking.items()} | {"versions": self._keep_versions(tx)}
        if hours or any(rows.values()):
            self._keep_hours({hour: in_file.get(hour, _NO_STAMP) for hour in hours})
            for table in _NAMED:
                self._copy(table, "true")
            for table, ids in lacking.items():
                self._set_aside(table, ids)
            self._keep_station()
        return Surplus(sorted(hours), rows)

    def _lacking(self, tx: Transaction, table: Table) -> list[int]:
        names = ("id", *_IDENTITY[table])
        in_file = {tuple(map(_text, row)) for row in tx.rows(select(*(table.c[name] for name in names)))}
        query = f"SELECT {', '.join(names)} FROM daq.{table.name} AS t WHERE t.station = {self._live} AND id > 0"
        return sorted(row[0] for row in self._run(query) if row not in in_file)

    def _hours_that_refer_to(self, lacking: dict[Table, list[int]]) -> set[int]:
        """Find the hours whose rows would take on another meaning under the database's ids."""
        conditions = []
        for channel in lacking[schema.channels]:
            bank, slot = divmod(channel - 1, BANK_SIZE)
            conditions.append((schema.records, f"bank = {bank} AND flags_{slot} IS NOT NULL"))
        for collector in lacking[schema.collectors]:
            conditions += [(table, f"collector = {collector}") for table in _OF_COLLECTORS]
        conditions += [(schema.overview, f"series = {series}") for series in lacking[schema.series_lists]]
        hours: set[int] = set()
        for table, condition in conditions:
            query = f"SELECT DISTINCT {_HOUR} FROM daq.{table.name} WHERE station = {self._live} AND {condition}"
            hours.update(hour for (hour,) in self._run(query))
        return hours

    def _keep_hours(self, stamps_in_file: dict[int, int]) -> None:
        """Copy these hours, each with the stamp that the database has now, and have the database send its own."""
        hours = list(stamps_in_file)
        for table in server.PARTITIONED:
            self._copy(table, f"{_HOUR} = ANY(CAST(%s AS BIGINT[]))", hours)
        self._run(f"DELETE FROM daq.touched WHERE {self._both} AND hour = ANY(CAST(%s AS BIGINT[]))", hours)
        self._run(
            f"INSERT INTO daq.touched SELECT {self._kept}, hour, 0, stamp "
            "FROM unnest(CAST(%s AS BIGINT[]), CAST(%s AS BIGINT[])) AS given (hour, stamp)",
            hours,
            list(stamps_in_file.values()),
        )

    def _copy(self, table: Table, condition: str, *parameters: Any) -> None:
        names = _names(table)
        self._run(
            f"INSERT INTO daq.{table.name} SELECT {self._kept}, {', '.join(names)} FROM daq.{table.name} "
            f"WHERE station = {self._live} AND {condition} ON CONFLICT (station, {', '.join(_key(table))}) "
            f"DO UPDATE SET ({', '.join(names)}) = ROW({_of('excluded', names)})",
            *parameters,
        )

    def _keep_station(self) -> None:
        self._run(f"DELETE FROM daq.station WHERE station = {self._kept}")
        names = ", ".join(_names(schema.station))
        self._run(f"INSERT INTO daq.station SELECT {self._kept}, {names} FROM daq.station WHERE station = {self._live}")

    def _keep_versions(self, tx: Transaction) -> int:
        """Have the versions that the database lacks hold up to the server's last record. Gives their number."""
        names = [column.name for column in schema.versions.columns if not column.primary_key]
        in_file = [] if tx.is_outdated else tx.rows(select(*schema.versions.c[*names]).order_by(schema.versions.c.id))
        in_file = _as_versions(in_file, catalog.document(tx))
        of_station = f"FROM daq.versions WHERE station = {self._live}"
        found = self._run(f"SELECT id, {', '.join(names)} {of_station} ORDER BY id").fetchall()
        document, last_record = self._run(
            f"SELECT (SELECT document FROM daq.station WHERE station = {self._live}), "
            f"(SELECT max(last_record) FROM daq.channels WHERE station = {self._live})"
        ).fetchone()
        own = [row[1:] for row in found if row[0] < _FIRST_KEPT_VERSION]
        lacking = _as_versions(own, json.loads(document or "{}"))
        for start, until, meaning, *_ in in_file:
            if not lacking or lacking[0][:2] != (start, until):
                break
            if not is_same(json.loads(lacking[0][2]), json.loads(meaning)):
                break
            lacking = lacking[1:]
        if not lacking or last_record is None:
            return 0
        kept_before = [row[1:] for row in found if row[0] >= _FIRST_KEPT_VERSION]
        self._run(f"DELETE {of_station} AND id >= {_FIRST_KEPT_VERSION}")
        for number, (start, until, *rest) in enumerate(lacking + kept_before, start=_FIRST_KEPT_VERSION):
            end = last_record if until is None else min(until, last_record)
            self._run(
                "INSERT INTO daq.versions VALUES (%s, %s, %s, %s, %s, %s, %s)", self._live, number, start, end, *rest
            )
        return len(lacking)

    def _set_aside(self, table: Table, ids: list[int]) -> None:
        """Give these rows negative ids, in the same order, and have all that refers to them follow."""
        if not ids:
            return
        [lowest] = self._run(f"SELECT least(min(id), 0) FROM daq.{table.name} WHERE {self._both}").fetchone()
        shift = lowest - 1 - max(ids)
        self._run(f"UPDATE daq.{table.name} SET id = id + %s WHERE {self._both} AND id = ANY(%s)", shift, ids)
        for old in ids:
            self._refer_to(table, old, old + shift)

    def _refer_to(self, table: Table, old: int, new: int) -> None:
        if table is schema.channels:
            self._move_records(old, new)
            self._run(f"UPDATE daq.calibrations SET channel = {new} WHERE {self._both} AND channel = {old}")
        elif table is schema.collectors:
            for series in _OF_COLLECTORS:
                cells = ", ".join(str(new) if name == '"collector"' else name for name in _names(series))
                source = f"FROM daq.{series.name} WHERE {self._both} AND collector = {old}"
                self._run(f"INSERT INTO daq.{series.name} SELECT station, {cells} {source} ON CONFLICT DO NOTHING")
                self._run(f"DELETE {source}")
        elif table is schema.series_lists:
            self._run(f"UPDATE daq.overview SET series = {new} WHERE {self._both} AND series = {old}")
        elif table is schema.origins:
            names = [f"origin_{slot}" for slot in range(BANK_SIZE)]
            changes = ", ".join(f"{name} = CASE {name} WHEN {old} THEN {new} ELSE {name} END" for name in names)
            self._run(f"UPDATE daq.records SET {changes} WHERE {self._both} AND {old} IN ({', '.join(names)})")

    def _move_records(self, old: int, new: int) -> None:
        old_bank, old_slot = divmod(old - 1, BANK_SIZE)
        new_bank, new_slot = divmod(new - 1, BANK_SIZE)
        is_old = f"{self._both} AND bank = {old_bank} AND flags_{old_slot} IS NOT NULL"
        target = ", ".join(_slot(new_slot))
        self._run(
            f"INSERT INTO daq.records AS r (station, time, duration, bank, {target}) "
            f"SELECT station, time, duration, {new_bank}, {', '.join(_slot(old_slot))} FROM daq.records WHERE {is_old} "
            "ON CONFLICT (station, time, duration, bank) "
            f"DO UPDATE SET ({target}) = ({_of('excluded', _slot(new_slot))}) WHERE r.value_{new_slot} IS NULL"
        )
        self._run(f"UPDATE daq.records SET {_emptied(old_slot)} WHERE {is_old}")
        flags = ", ".join(f"flags_{slot}" for slot in range(BANK_SIZE))
        self._run(f"DELETE FROM daq.records WHERE {self._both} AND bank = {old_bank} AND coalesce({flags}) IS NULL")

    # Whenever it sends

    def before_small_table(self, table: Table, rows: list[_Row]) -> None:
        """Hold on to a channel or collector that kept hours need, and that is not among the database's `rows`."""
        if table in _NAMED:
            needed = self._run(f"SELECT id FROM daq.{table.name} WHERE station = {self._kept} AND id > 0")
            self._set_aside(table, sorted({row_id for (row_id,) in needed} - {row[0] for row in rows}))

    def after_small_tables(self, tx: Transaction, replaced: Collection[Table]) -> None:
        """Join kept rows to the database's own of the same name, and have readers look as far as kept hours go."""
        for table in (*_NAMED, schema.origins):
            if table in replaced:
                self._join(table)
        self._run(
            "UPDATE daq.channels AS c SET first_record = least(c.first_record, k.first_record), "
            "last_record = greatest(c.last_record, k.last_record) FROM daq.channels AS k "
            f"WHERE c.station = {self._live} AND k.station = {self._kept} AND c.id = k.id"
        )
        self._run(
            "UPDATE daq.station AS s SET longest_record = k.longest_record FROM daq.station AS k "
            f"WHERE s.station = {self._live} AND k.station = {self._kept} AND s.longest_record < k.longest_record"
        )
        if schema.versions in replaced or schema.station in replaced:
            self._lay_first_version(tx)

    def _join(self, table: Table) -> None:
        identity = _IDENTITY[table]
        pairs = f"daq.{table.name} AS own WHERE k.station = {self._live} AND own.station = {self._live} AND k.id < 0"
        same = f"own.id > 0 AND ({_of('k', identity)}) = ({_of('own', identity)})"
        for old, new in self._run(f"SELECT k.id, own.id FROM daq.{table.name} AS k, {pairs} AND {same}").fetchall():
            self._refer_to(table, old, new)
            if table in _NAMED:
                self._join_kept_rows(table, old, new)
            self._run(f"DELETE FROM daq.{table.name} WHERE {self._both} AND id = {old}")
        if table is schema.channels:  # one with another unit needs a name of its own
            self._run(
                f"UPDATE daq.channels AS k SET name = k.name || '_kept' "
                f"FROM {pairs} AND own.id > 0 AND own.name = k.name"
            )

    def _join_kept_rows(self, table: Table, old: int, new: int) -> None:
        names = ", ".join(str(new) if name == '"id"' else name for name in _names(table))
        both_extents = (
            "UPDATE SET first_record = least(t.first_record, excluded.first_record), "
            "last_record = greatest(t.last_record, excluded.last_record)"
        )
        self._run(
            f"INSERT INTO daq.{table.name} AS t SELECT station, {names} FROM daq.{table.name} "
            f"WHERE station = {self._kept} AND id = {old} "
            f"ON CONFLICT (station, id) DO {both_extents if table is schema.channels else 'NOTHING'}"
        )

    def _lay_first_version(self, tx: Transaction) -> None:
        """Readers take the document for all time only while there is no version, so kept ones need it beneath them."""
        self._run(f"DELETE FROM daq.versions WHERE station = {self._live} AND id = 0")
        for row in _as_versions([], catalog.document(tx)):
            self._run("INSERT INTO daq.versions VALUES (%s, 0, %s, %s, %s, %s, %s)", self._live, *row)

    def lay_over(self, hours: range) -> None:
        """Put back what is kept of these hours, which the database has just sent."""
        in_hours = f"hour >= {hours.start} AND hour < {hours.stop}"
        if not self._run(f"SELECT FROM daq.touched WHERE station = {self._kept} AND {in_hours}").rowcount:
            return
        # The server has no statistics of rows that it has just been given, and would compare each with every other.
        self._run("SET LOCAL enable_nestloop = off; SET LOCAL jit = off")
        changed = self._run(  # by the database, since it took over
            f"SELECT hour FROM daq.touched WHERE {self._both} AND {in_hours} "
            "GROUP BY hour HAVING min(stamp) <> max(stamp)"
        )
        is_changed = f"{_HOUR.replace('time', 'k.time')} = ANY('{{{','.join(str(hour) for (hour,) in changed)}}}')"
        is_kept = f"k.station = {self._kept} AND {_within('k', hours)}"
        is_own = f"own.station = {self._live} AND {_within('own', hours)}"
        counts = ", ".join(f"count(flags_{slot})" for slot in range(BANK_SIZE))
        records_by_slot = self._run(f"SELECT {counts} FROM daq.records AS k WHERE {is_kept}").fetchone()
        for table in server.PARTITIONED:
            pairs = f"{is_kept} AND {is_own} AND ({_of('k', _key(table))}) = ({_of('own', _key(table))})"
            if table is schema.records:
                for slot in compress(range(BANK_SIZE), records_by_slot):
                    self._lay_slot_over(slot, pairs, is_changed)
            else:
                self._lay_derived_over(table, pairs, is_changed)
            names = _of("k", _names(table))
            self._run(
                f"INSERT INTO daq.{table.name} SELECT {self._live}, {names} FROM daq.{table.name} AS k "
                f"WHERE {is_kept} ON CONFLICT DO NOTHING"
            )

    def _lay_slot_over(self, slot: int, pairs: str, is_changed: str) -> None:
        """Where both have a record, the kept one counts, unless the database has since masked or recalibrated its own.

        One that the database has as well is kept no longer, so that `daq undo` can take it out.
        """
        value, flags, origin = (f"{field}_{slot}" for field in ("value", "flags", "origin"))
        self._run(
            f"UPDATE daq.records AS k SET {_emptied(slot)} FROM daq.records AS own WHERE {pairs} "
            f"AND (k.{value} IS NULL OR k.{value} = own.{value}) "
            f"AND (k.{flags} & own.{flags} = k.{flags} "
            f"OR own.{flags} IS NOT NULL AND k.{flags} IS NOT NULL AND {is_changed})"
        )
        self._run(
            f"UPDATE daq.records AS own SET ({', '.join(_slot(slot))}) = ({_of('k', _slot(slot))}) "
            f"FROM daq.records AS k WHERE {pairs} AND k.{flags} IS NOT NULL "
            f"AND NOT (own.{value} IS NOT NULL AND own.{origin} IS DISTINCT FROM k.{origin} AND {is_changed})"
        )

    def _lay_derived_over(self, table: Table, pairs: str, is_changed: str) -> None:
        """Of two rows, the kept one counts until the database makes its own again. Of two days, the fuller does."""
        names = _names(table)
        kept_counts = f"NOT {is_changed}"
        if table is schema.collector_days:
            kept_seconds, own_seconds = (f"coalesce({alias}.measured_seconds, 0)" for alias in ("k", "own"))
            kept_counts = f"({kept_seconds} > {own_seconds} OR {kept_seconds} = {own_seconds} AND {kept_counts})"
        self._run(
            f"DELETE FROM daq.{table.name} AS k USING daq.{table.name} AS own "
            f"WHERE {pairs} AND ({_of('k', names)}) IS NOT DISTINCT FROM ({_of('own', names)})"
        )
        self._run(f"DELETE FROM daq.{table.name} AS own USING daq.{table.name} AS k WHERE {pairs} AND {kept_counts}")

    # On `--replace`

    def discard(self) -> None:
        """Delete what is kept, and have its hours sent again, which clears those that the database lacks."""
        self._run(
            f"INSERT INTO daq.touched SELECT {self._live}, hour, 0, {_NO_STAMP} FROM daq.touched "
            f"WHERE station = {self._kept} ON CONFLICT (station, hour) DO UPDATE SET stamp = {_NO_STAMP}"
        )
        for table in server.PUBLISHED:
            self._run(f"DELETE FROM daq.{table.name} AS t WHERE t.station = {self._kept}")
        for table in (*_IDENTITY, schema.versions):
            self._run(f"DELETE FROM daq.{table.name} WHERE station = {self._live} AND NOT ({of_the_database(table)})")
