"""Where in the table `records` a channel's cells are. `schema` explains banks and their slots."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
from sqlalchemy import bindparam

from daq.common.arrays import Floats
from daq.common.series import Records
from daq.store import catalog
from daq.store.database import Transaction
from daq.store.schema import BANK_SIZE, RECORD_FIELDS, origins, records

CODES = ("flags", "origin")
IN_SPAN = (records.c.time > bindparam("start"), records.c.time <= bindparam("end"))


def bank_and_slot(channel: catalog.StoredChannel) -> tuple[int, int]:
    return divmod(channel.id - 1, BANK_SIZE)


def by_bank(stored: Iterable[catalog.StoredChannel]) -> dict[int, dict[int, catalog.StoredChannel]]:
    """Sort channels by bank and slot."""
    banks: dict[int, dict[int, catalog.StoredChannel]] = defaultdict(dict)
    for channel in stored:
        bank, slot = bank_and_slot(channel)
        banks[bank][slot] = channel
    return banks


def stored_channels(tx: Transaction, names: Collection[str] | None) -> list[catalog.StoredChannel]:
    """Give the channels with these names that the database knows, or all of them."""
    wanted = None if names is None else set(names)
    return [channel for name, channel in catalog.channels(tx).items() if wanted is None or name in wanted]


def slot_columns(slots: Iterable[int]) -> list[str]:
    """Name the columns of these slots: all the fields of the first, then those of the next."""
    return [f"{field}_{slot}" for slot in slots for field in RECORD_FIELDS]


def holds_any(slots: Iterable[int]) -> str:
    """Write SQL that says whether a row has a record in any of these slots."""
    flags = ", ".join(f"flags_{slot}" for slot in slots)
    return f"(coalesce({flags}, NULL) IS NOT NULL)"  # `coalesce` needs at least two arguments


def origin_ids(tx: Transaction, new: Records) -> Floats:
    """Give the id of each record's origin, or NaN where it has none."""
    ids = {origin: tx.intern(origins, calibration=origin) if origin else np.nan for origin in set(new.origin.tolist())}
    if len(ids) == 1:  # as nearly always
        return np.full(len(new.time), ids[new.origin[0]], float)
    return np.array([ids[origin] for origin in new.origin], float)
