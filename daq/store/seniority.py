"""The order in which channels and collectors came into the database. Edits of the station file do not change it."""

from sqlalchemy import select

from daq.store import schema
from daq.store.database import Transaction


def oldest_first(tx: Transaction, section: str) -> list[str]:
    """List the names of the "channels" or the "collectors"."""
    table = {"channels": schema.channels, "collectors": schema.collectors}[section]
    return [name for (name,) in tx.rows(select(table.c.name).order_by(table.c.id))]
