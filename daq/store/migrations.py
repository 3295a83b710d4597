"""The format's version, and the steps that bring an older file up to it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from sqlalchemy import Column, Connection, Float

from daq.store import schema

if TYPE_CHECKING:
    from alembic.operations import Operations

APPLICATION_ID = 0x53444151  # "SDAQ"

# The columns that format 2 added, by table. They hold floats, and come last. A server gets them too.
ADDED_COLUMNS = {
    "sky_days": ("effect", "spread", "slope", "own_clarity", "own_slope"),
    "collector_records": ("power_estimated",),
    "collector_days": ("q_backup", "q_compared", "q_doubt", "basis", "night_loss", "working_temperature"),
}
# The tables that it added. If a later format changes one, this step needs a copy of its old definition.
DATED_STATION = (schema.versions, schema.renames, schema.imports, schema.import_parts, schema.memos)
ADDED_TABLES = (*DATED_STATION, schema.sum_lists, schema.hour_sums)


def _to_format_2(operations: "Operations") -> None:
    for table, names in ADDED_COLUMNS.items():
        for name in names:
            operations.add_column(table, Column(name, Float))
    schema.metadata.create_all(operations.get_bind(), ADDED_TABLES, checkfirst=False)


# STEPS[0] takes version 1 to 2, and so on. Only ever append.
STEPS: list[Callable[["Operations"], None]] = [_to_format_2]


def current_version() -> int:
    return len(STEPS) + 1


def column_in(version: int, table: str, name: str) -> str:
    """Write the SQL that reads a column from a database of this format. One that it lacks reads as NULL."""
    if version == 1 and name in ADDED_COLUMNS.get(table, ()):
        return "CAST(NULL AS FLOAT)"
    return name


def upgrade(connection: Connection, version: int) -> None:
    """Create the tables (version 0) or migrate them, within the caller's transaction."""
    if version == 0:
        schema.metadata.create_all(connection, checkfirst=False)
        connection.exec_driver_sql(f"PRAGMA application_id = {APPLICATION_ID}")
    else:
        from alembic.migration import MigrationContext
        from alembic.operations import Operations

        connection.exec_driver_sql("DROP VIEW IF EXISTS readings")
        operations = Operations(MigrationContext.configure(connection))
        for step in STEPS[version - 1 :]:
            step(operations)
    connection.exec_driver_sql(schema.READINGS_VIEW)
    connection.exec_driver_sql(f"PRAGMA user_version = {current_version()}")
