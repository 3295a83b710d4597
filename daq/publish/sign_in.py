"""Decides which of a server's stations a database is, and whether it may change what the server has of it."""

import hashlib
import platform
import re
import uuid
from collections.abc import Collection, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from daq.store import publications, server, server_copy
from daq.store.database import Database, StoreError, Transaction
from daq.store.lineage import NO_TOKEN, Token
from daq.store.publications import Publication
from daq.store.server_copy import Entry
from daq.store.server_kept import Kept, Surplus

_MADE_UP_ADDRESS = 1 << 40  # the bit that is set in a hardware address which Python had to invent


class Claim(Enum):
    """Says what the operator wants done with the server's station of the same name."""

    NONE = "none"
    RESUME = "resume"  # go on as it, and keep what only the server has
    REPLACE = "replace"  # make it equal to the database


class Caller(NamedTuple):
    """Describes who signs in."""

    name: str
    place: str  # a digest of the computer and of the database's path
    claim: Claim


def place_of(file: Path) -> str:
    """Tell a restored database, which is where the old one was, from a clone, which is not."""
    address = uuid.getnode()
    facts = (platform.node(), 0 if address & _MADE_UP_ADDRESS else address, str(file.absolute()))
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def sign_in(
    database: Database, connection: Any, url: str, server_id: str, caller: Caller
) -> tuple[Entry, Surplus | None]:
    """Find or add the station in the server's list, and give it a new token. Also gives what has had to be kept."""
    with server_copy.listed_stations(connection) as entries:
        with database.reading() as tx:
            known = publications.find(tx, server_id) or Publication(server_id, "", "", "", None)
            old = _own_entry(tx, connection, entries, known, caller)
            sequence = publications.last_sequence(tx)
            name = _free_name(caller.name, taken={entry.name for entry in entries if entry != old})
            surplus = None
            if old is None:
                confirmed = ""
                entry = server_copy.add_station(connection, name, str(NO_TOKEN.branch(sequence)), caller.place)
            else:
                confirmed, token = _tokens(known, old, sequence)
                entry = old._replace(name=name, token=str(token), place=caller.place)
                server_copy.update_station(connection, url, entry, old.token)
                if caller.claim is Claim.REPLACE:
                    Kept(connection, entry.id).discard()
                elif not _has_all_of(known, old):
                    surplus = Kept(connection, entry.id).keep(tx, _shared_to(tx, connection, known, old))
        with database.writing() as tx:  # before the server's commit, so that either token is known here
            publications.save(tx, known._replace(address=server.address(url), token=confirmed, next_token=entry.token))
    return entry, surplus


def _is_current(known: Publication, entry: Entry) -> bool:
    return entry.token in (known.token, known.next_token)


def _is_related(known: Publication, entry: Entry) -> bool:
    return _is_current(known, entry) or Token.parse(known.token).is_related_to(Token.parse(entry.token))


def _has_all_of(known: Publication, entry: Entry) -> bool:
    """Tell whether the database once had all that was sent. A token of format 1 lasted a connection, and cannot say."""
    on_server = Token.parse(entry.token)
    return bool(on_server.lines) and (_is_current(known, entry) or Token.parse(known.token).descends_from(on_server))


def _tokens(known: Publication, entry: Entry, sequence: int) -> tuple[str, Token]:
    """Give the last token that both sides are known to have had, and the next one."""
    if _is_current(known, entry) and _has_all_of(known, entry):
        return entry.token, Token.parse(entry.token).next(sequence)
    if _is_current(known, entry):
        return entry.token, NO_TOKEN.branch(sequence)
    if _is_related(known, entry):
        return known.token, Token.parse(known.token).branch(sequence)
    return "", NO_TOKEN.branch(sequence)


def _shared_to(tx: Transaction, connection: Any, known: Publication, entry: Entry) -> int:
    """Give the number of the last change that both sides are known to share."""
    in_file, on_server = Token.parse(known.token), Token.parse(entry.token)
    if on_server.lines:
        return in_file.sequence if in_file.line == on_server.line else 0
    # Format 1: the database shares all if it has each of the server's hours as it is there, or has changed it since.
    own, sent = publications.changes(tx), server_copy.changes(connection, entry)
    is_ahead = all(hour in own and (own[hour] == change or own[hour][0] > change[0]) for hour, change in sent.items())
    return publications.last_sequence(tx) if is_ahead and _is_current(known, entry) else 0


def _own_entry(
    tx: Transaction, connection: Any, entries: Sequence[Entry], known: Publication, caller: Caller
) -> Entry | None:
    """Find the station that this database may go on as. A station's role is refused any but its own."""
    bound = next((entry for entry in entries if entry.role == connection.info.user), None)
    found = _find_entry(tx, connection, [bound] if bound else entries, known, caller)
    if found or not bound:
        return found
    if _is_named(bound, caller.name):
        raise StoreError(
            f'The server has "{bound.name}" from another database, and nothing was changed. If this one is to go on '
            "in its place, publish once with --resume. If it is another station, give it a name and a role of its own."
        )
    raise StoreError(
        f'The role {bound.role} is for "{bound.name}", and nothing was changed. '
        f'Have `daq roles` make one for "{caller.name}", and publish with that.'
    )


def _find_entry(
    tx: Transaction, connection: Any, entries: Sequence[Entry], known: Publication, caller: Caller
) -> Entry | None:
    namesake = next((entry for entry in entries if entry.name == caller.name), None)
    if namesake and caller.claim is not Claim.NONE:
        return namesake
    related = [entry for entry in entries if _is_related(known, entry)]
    for entry in sorted(related, key=lambda entry: (not _is_current(known, entry), entry != namesake)):
        if entry.place == caller.place:  # it may have been restored or renamed
            return entry
        if _is_named(entry, caller.name) and (_is_current(known, entry) or _has_all_of(known, entry)):  # or moved
            return entry
    if namesake and namesake.is_unused:
        return namesake
    if related:  # it is a clone
        return None
    for entry in entries:  # it may be new, or restored from before it had a token
        is_here = entry.place in (caller.place, None) and _is_named(entry, caller.name)
        if is_here and _goes_on_from(tx, connection, entry):
            return entry
    return None


def _goes_on_from(tx: Transaction, connection: Any, entry: Entry) -> bool:
    """Tell whether the database was made at the same moment as the server's station, or begins after its end."""
    made, last_record = server_copy.origin_and_end(connection, entry)
    if made is None or made == publications.made_at(tx):
        return True
    return entry.place is not None and not publications.has_records_before(tx, last_record or 0)


def _is_named(entry: Entry, name: str) -> bool:
    return re.fullmatch(rf"{re.escape(name)}( \(\d+\))?", entry.name) is not None


def _free_name(name: str, taken: Collection[str]) -> str:
    """Give the first of "Name", "Name (2)", "Name (3)" and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate
