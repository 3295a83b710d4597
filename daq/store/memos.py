"""Single facts about the database itself, by name."""

from sqlalchemy import bindparam, select

from daq.store.database import Transaction
from daq.store.schema import memos

_value = select(memos.c.value).where(memos.c.name == bindparam("name"))


def get(tx: Transaction, name: str) -> str | None:
    if tx.is_outdated:
        return None
    value: str | None = tx.scalar(_value, name=name)
    return value


def put(tx: Transaction, name: str, value: str) -> None:
    tx.insert_many(memos, [(name, value)], on_conflict="REPLACE")
