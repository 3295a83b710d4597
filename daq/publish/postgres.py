"""Makes a server's copy of the station equal to its file, a batch of hours at a time.

Each transaction there replaces some hours and enters their stamps, so any can be broken off or repeated.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from daq.common.clock import Clock
from daq.common.constants import HOUR_S
from daq.common.errors import DaqError
from daq.publish.repeat import Repeater
from daq.publish.sign_in import Caller, Claim, place_of, sign_in
from daq.station.station import Station
from daq.store import journal, publications, records, server
from daq.store.database import Database, Transaction, UnavailableError
from daq.store.lineage import Token
from daq.store.lock import publishing_lock
from daq.store.publications import Publication
from daq.store.server_copy import ServerCopy
from daq.store.server_kept import Surplus

log = logging.getLogger("daq")

_MOST_ROWS = 8000  # of records in one batch
_MOST_HOURS = 14 * 24  # in one batch
_TOLD_OF = ("notes", "events", "calibrations", "versions", "channels", "collectors")
_CURE = (
    "It keeps that, and takes what is new. `daq export --server` reads it, and `daq publish --replace` would delete it."
)

ProgressBar = Callable[[], AbstractContextManager[Callable[[float], None]]]  # opens one that takes the share done


def keep_published(
    current: Callable[[], Station], url: str, claim: Claim, repeater: Repeater, clock: Clock, progress_bar: ProgressBar
) -> None:
    """Publish the `current` station as often as `repeater` says. Connect again after a failure, or for a new name."""
    publisher: Publisher | None = None
    connection = ExitStack()

    def step() -> None:
        nonlocal publisher, claim
        station = current()
        try:
            if publisher is None or not publisher.is_for(station):
                connection.close()
                publisher = connection.enter_context(connect(station.database, url, claim, station.site.name))
                claim = Claim.NONE  # a later connection must not take the name back from another station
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
def connect(file: Path, url: str, claim: Claim = Claim.NONE, name: str | None = None) -> Iterator["Publisher"]:
    """Open the database `file`, and sign its station in to the server. Without a `name`, it has the stored one."""
    with server.explained(url), ExitStack() as stack:
        database = stack.enter_context(Database(file))
        with database.reading() as tx:
            stored_name = publications.station_name(tx)
        if stored_name is None:
            raise UnavailableError(f"There is nothing to publish: {file} has no data. Start with `daq run`.")
        inode = file.stat().st_ino
        caller = Caller(name or stored_name, place_of(file), claim)
        connection = stack.enter_context(closing(server.connect(url)))
        server_id = server.identify(connection, url, create=True)
        stack.enter_context(publishing_lock(file, server_id))
        entry, surplus = sign_in(database, connection, url, server_id, caller)
        yield Publisher(database, inode, caller.name, url, server_id, ServerCopy(connection, url, entry), surplus)


def _described(surplus: Surplus) -> str:
    """List what the server has and the database lacks, or give "" if that is nothing to speak of."""
    parts = [f"{name}: {surplus.rows[name]}" for name in _TOLD_OF if surplus.rows[name]]
    if surplus.hours:
        start, end = (datetime.fromtimestamp(hour * HOUR_S, UTC) for hour in (surplus.hours[0], surplus.hours[-1] + 1))
        parts.insert(0, f"hours from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} UTC: {len(surplus.hours)}")
    return ", ".join(parts)


class Publisher:
    """Sends what has changed in a station's file to the server. `connect` makes one, which an error ends."""

    def __init__(
        self,
        database: Database,
        inode: int,
        name: str,
        url: str,
        server_id: str,
        copy: ServerCopy,
        surplus: Surplus | None,
    ) -> None:
        self._database = database
        self._inode = inode  # of the file as it was opened
        self._name = name  # the station's own; the server may know it by another
        self._url = url
        self._server_id = server_id
        self._copy = copy
        self._untold = _described(surplus) if surplus else ""
        self._sent_to: int | None = None  # the number of the last change that this connection has sent

    @property
    def rows_sent(self) -> int:
        return self._copy.rows_sent

    def is_for(self, station: Station) -> bool:
        return (station.database, station.site.name) == (self._database.path, self._name)

    @property
    def introduction(self) -> str:
        """Says where the station goes, and under which name."""
        sentence = f'Publishing to {server.address(self._url)} as "{self._copy.entry.name}"'
        if self._copy.entry.name != self._name:
            return (
                f"{sentence}, since another has its name there. If that is this one's older self, "
                "--resume goes on with its data, and --replace deletes that."
            )
        if self._copy.holds_more and not self._untold:
            return f"{sentence}. The server holds more than this database, from before it was restored or made."
        return f"{sentence}."

    def publish(self, now: float) -> Iterator[float]:
        """Send all that had changed when this began. Gives the share that is done between two batches."""
        with self._database.reading() as tx:
            self._publication(tx, self._copy.entry.token)
        if self._untold:
            self._tell(now)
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
                self._send(batch, complete_to=last_change if is_last else None)
                if is_last:
                    break
                yield done / len(hours)
        self._sent_to = last_change
        with self._database.writing() as tx:
            publications.confirm(tx, self._server_id, self._copy.entry.token, now)

    def _tell(self, now: float) -> None:
        address = server.address(self._url)
        message = (
            f"The server {address} holds more than this database, which is restored or new ({self._untold}). {_CURE}"
        )
        log.warning(message)
        with self._database.writing() as tx:
            journal.add(tx, journal.Event(now, "server", address, message))
        self._untold = ""

    def _send(self, hours: range, complete_to: int | None) -> None:
        with self._copy.sending(hours, complete_to):
            with self._database.reading() as tx:
                self._publication(tx, self._copy.entry.token)
                has_news = self._copy.send(tx, hours)
                sequence = publications.last_sequence(tx)
            if has_news:
                old_token = self._copy.entry.token
                token = str(Token.parse(old_token).next(sequence))
                self._copy.set_token(token)
                with self._database.writing() as tx:  # before the server's commit, so that either token is known here
                    known = self._publication(tx, old_token)
                    publications.save(tx, known._replace(token=old_token, next_token=token))

    def _publication(self, tx: Transaction, token: str) -> Publication:
        """Give what the file knows of the server, and so make sure that it is still the file that signed in."""
        file = self._database.path
        known = publications.find(tx, self._server_id)
        is_in_place = file.exists() and file.stat().st_ino == self._inode
        if not is_in_place or known is None or known.next_token != token:
            raise UnavailableError(f"{file} has been replaced.")
        return known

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
