"""Single facts about the database itself, by name."""

from sqlalchemy import select

from daq.store.database import Transaction
from daq.store.schema import memos


def get(tx: Transaction, name: str) -> str | None:
    if tx.is_outdated:
        return None
    value: str | None = tx.scalar(select(memos.c.value).where(memos.c.name == name))
    return value


def put(tx: Transaction, name: str, value: str) -> None:
    tx.insert_many(memos, [(name, value)], on_conflict="REPLACE")
