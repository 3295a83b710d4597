"""What a user may do to the past: date a calibration, mask a span, lift a mask, and compute it all again."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from daq.common.errors import InputError
from daq.history.recompute import mark_changed
from daq.station.calibration import Calibration
from daq.station.station import Station
from daq.store import catalog, journal, notes
from daq.store.database import Database, Transaction, refuse_older_daemon
from daq.store.journal import Event
from daq.store.lock import history_lock
from daq.store.notes import Note
from drivers.common import schema


@contextmanager
def open_history(station: Station, now: float) -> Iterator[Database]:
    """Open the database for a command that writes beside the daemon. Waits for any other such command."""
    station.database.parent.mkdir(parents=True, exist_ok=True)
    refuse_older_daemon(station.database)
    with history_lock(station.database, wait=True), Database(station.database, writable=True) as database:
        with database.writing() as tx:
            catalog.register(tx, station, now)
        yield database


def check_channels(tx: Transaction, station: Station, names: Iterable[str]) -> None:
    """Refuse a name that neither the station file nor the database knows."""
    known = catalog.all_channels(tx, station)
    for name in names:
        if name not in known:
            raise InputError(f"There is no channel {schema.quoted(name)}. {schema.suggest(name, known)}")


def calibrate(
    tx: Transaction,
    station: Station,
    name: str,
    start: float,
    now: float,
    sensitivity: float | None = None,
    gain: float | None = None,
    offset: float | None = None,
) -> tuple[Calibration, float]:
    """Enter a calibration that holds from `start`. Gives it, and the time at which the next one takes over.

    It is the one that held at `start`, with the figures that are given. With no figure, it is the station file's.
    """
    check_channels(tx, station, [name])
    history = catalog.calibrations(tx)[name]
    channel = station.channels.get(name)
    if sensitivity is None and gain is None and offset is None:
        if channel is None:
            raise InputError(f"The station file no longer lists {name}. Give --sensitivity, --gain or --offset.")
        new = channel.calibration
    else:
        up_to_start = [calibration for since, calibration in history if since <= start]
        new = up_to_start[-1]
    if sensitivity is not None:
        sensor = new.sensor
        if sensor is None and channel is not None:
            sensor = channel.sensor
        recalibrated = sensor.with_sensitivity(sensitivity) if sensor else None
        if recalibrated is None:
            raise InputError(f"{name} has no pyranometer as its `sensor`. Correct it with --gain and --offset instead.")
        new = dataclasses.replace(new, sensor=recalibrated)
    if gain is not None:
        new = dataclasses.replace(new, gain=gain)
    if offset is not None:
        new = dataclasses.replace(new, offset=offset)
    until = min((since for since, _ in history if since > start), default=math.inf)
    catalog.add_calibration(tx, name, new, valid_from=start, source="daq calibrate", now=now)
    journal.add(tx, Event(now, "calibration", name, f"From {station.calendar.stamp(start)}, {name} is: {new}."))
    mark_changed(tx, station, start, until)
    return new, until


def add_note(tx: Transaction, station: Station, note: Note) -> int:
    """Store a note, log it as an event, and have its masks applied. Gives its number."""
    check_channels(tx, station, note.masks)
    message = note.text
    if note.masks:
        message += f" (masks {', '.join(note.masks)})"
        mark_changed(tx, station, note.start, note.until)
        catalog.revise(tx)
    until = note.until if note.until > note.start else None
    journal.add(tx, Event(time=note.start, kind="note", subject="", message=message, until=until))
    return notes.add(tx, note)


def lift_mask(tx: Transaction, station: Station, number: int, now: float) -> Note:
    """Take the masks off the note with this number, and give that note."""
    masking = {note.id: note for note in notes.read(tx) if note.masks and note.lifted is None}
    if number not in masking:
        raise InputError(f"There is no note {number} with a mask in force. `daq note` lists the notes.")
    note = masking[number]
    notes.lift(tx, number, now)
    mark_changed(tx, station, note.start, note.until)
    catalog.revise(tx)
    return note
