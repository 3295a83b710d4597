"""Makes a server's copy of the station equal to its file, a batch of hours at a time.

Each transaction there replaces some hours and enters their stamps, so any can be broken off or repeated.
"""

import logging
import secrets
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from daq.common.clock import Clock
from daq.common.constants import HOUR_S
from daq.common.errors import DaqError
from daq.publish.repeat import Repeater
from daq.store import publications, records, server, server_copy
from daq.store.database import Database, Transaction, UnavailableError
from daq.store.lock import publishing_lock
from daq.store.publications import Publication
from daq.store.server_copy import Entry, ServerCopy

log = logging.getLogger("daq")

_MOST_ROWS = 8000  # of records in one batch
_MOST_HOURS = 14 * 24  # in one batch
_TOKEN_BYTES = 16

ProgressBar = Callable[[], AbstractContextManager[Callable[[float], None]]]  # opens one that takes the share done


def keep_published(
    file: Path, url: str, replace: bool, repeater: Repeater, clock: Clock, progress_bar: ProgressBar
) -> None:
    """Publish the database `file` as often as `repeater` says, and connect again after each failure."""
    publisher: Publisher | None = None
    connection = ExitStack()

    def step() -> None:
        nonlocal publisher, replace
        try:
            if publisher is None:
                publisher = connection.enter_context(connect(file, url, replace))
                replace = False  # a later connection must not take the name back from another station
                log.info(publisher.introduction)
            with progress_bar() as advance:
                for share in publisher.publish(clock.now()):
                    advance(share)
                    if repeater.is_over:
                        return
            if repeater.once:
                log.info("Sent %d rows. The server has everything.", publisher.rows_sent)
        except DaqError:
            publisher = None
            connection.close()
            raise

    with connection:
        repeater.run(step)


@contextmanager
def connect(file: Path, url: str, replace: bool = False) -> Iterator["Publisher"]:
    """Open the database `file`, and sign its station in to the server.

    The server knows a station by a token that changes each time. So a copy of the file, or another station of the
    same name, becomes a station of its own, unless it is to `replace` the one that has the name.
    """
    with server.explained(url), ExitStack() as stack:
        database = stack.enter_context(Database(file))
        with database.reading() as tx:
            name = publications.station_name(tx)
        if name is None:
            raise UnavailableError(f"There is nothing to publish: {file} has no data. Start with `daq run`.")
        inode = file.stat().st_ino
        connection = stack.enter_context(closing(server.connect(url)))
        server_id = server.identify(connection, url, create=True)
        stack.enter_context(publishing_lock(file, server_id))
        entry = _sign_in(database, connection, url, server_id, name, replace)
        yield Publisher(database, inode, name, url, server_id, ServerCopy(connection, url, entry))


def _sign_in(database: Database, connection: Any, url: str, server_id: str, name: str, replace: bool) -> Entry:
    """Find or add the station in the server's list, and give it a new token."""
    with database.reading() as tx:
        last_time = publications.find(tx, server_id)
    token = secrets.token_hex(_TOKEN_BYTES)
    with server_copy.listed_stations(connection) as entries:
        old_entry = _find_entry(entries, last_time, name, replace)
        free_name = _free_name(name, taken={entry.name for entry in entries if entry != old_entry})
        publication = Publication(
            server=server_id,
            address=server.address(url),
            token=old_entry.token if old_entry else "",
            next_token=token,
            complete_at=last_time.complete_at if last_time else None,
        )
        with database.writing() as tx:  # before the server's commit, so that either token is known here
            publications.save(tx, publication)
        if old_entry is None:
            return server_copy.add_station(connection, free_name, token)
        new_entry = Entry(old_entry.id, free_name, token)
        server_copy.update_station(connection, new_entry)
        return new_entry


def _find_entry(entries: Sequence[Entry], last_time: Publication | None, name: str, replace: bool) -> Entry | None:
    """Find the station that is to be replaced, or else the one whose token the file knows."""
    if replace:
        for entry in entries:
            if entry.name == name:
                return entry
    if last_time:
        for entry in entries:
            if entry.token in (last_time.token, last_time.next_token):
                return entry
    return None


def _free_name(name: str, taken: Collection[str]) -> str:
    """Give the first of "Name", "Name (2)", "Name (3)" and so on that is not taken."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


class Publisher:
    """Sends what has changed in a station's file to the server. `connect` makes one."""

    def __init__(self, database: Database, inode: int, name: str, url: str, server_id: str, copy: ServerCopy) -> None:
        self._database = database
        self._inode = inode  # of the file as it was opened
        self._name = name  # in the file; the server may know the station by another
        self._url = url
        self._server_id = server_id
        self._copy = copy
        self._sent_to: int | None = None  # the number of the last change that this connection has sent

    @property
    def rows_sent(self) -> int:
        return self._copy.rows_sent

    @property
    def introduction(self) -> str:
        """A sentence that says where the station goes, and under which name."""
        sentence = f'Publishing to {server.address(self._url)} as "{self._copy.entry.name}"'
        if self._copy.entry.name != self._name:
            sentence += (
                ", since another has its name there. If that is this one's older self, --replace takes its place"
            )
        return f"{sentence}."

    def publish(self, now: float) -> Iterator[float]:
        """Send all that had changed when this began. Gives the share that is done between two batches."""
        file = self._database.path
        if not file.exists() or file.stat().st_ino != self._inode:
            raise UnavailableError(f"{file} has been replaced.")
        with server.explained(self._url):
            with self._database.reading() as tx:
                last_change = publications.last_sequence(tx)
                hours = self._hours_to_send(tx)
            done = 0
            while True:  # even with no hours to send, the small tables and the events may have changed
                with self._database.reading() as tx:
                    batch = _first_batch(tx, hours[done : done + _MOST_HOURS])
                    done += len(batch)
                    is_last = done == len(hours)
                    self._copy.send(tx, batch, complete_to=last_change if is_last else None)
                if is_last:
                    break
                yield done / len(hours)
        self._sent_to = last_change
        with self._database.writing() as tx:
            publications.mark_complete(tx, self._server_id, now)

    def _hours_to_send(self, tx: Transaction) -> list[int]:
        if self._sent_to is not None:
            return publications.hours_changed_after(tx, self._sent_to)
        # Either side may have been restored from a backup, so a new connection compares every hour.
        on_server = self._copy.stamps()
        in_file = publications.stamps(tx)
        return sorted(hour for hour in on_server.keys() | in_file.keys() if on_server.get(hour) != in_file.get(hour))


def _first_batch(tx: Transaction, hours: Sequence[int]) -> range:
    """Take hours from the beginning, as long as they follow each other and hold few enough records."""
    if not hours:
        return range(0)
    first = hours[0]
    enough_rows_at = records.chunk_end(tx, first * HOUR_S, (hours[-1] + 1) * HOUR_S, _MOST_ROWS)
    stop = first + 1
    for hour in hours[1:]:
        if hour != stop or hour * HOUR_S >= enough_rows_at:
            break
        stop += 1
    return range(first, stop)
