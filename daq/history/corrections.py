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
from daq.store.database import Database, Transaction
from daq.store.journal import Event
from daq.store.lock import history_lock
from daq.store.notes import Note
from drivers.common import schema


@contextmanager
def open_history(station: Station, now: float) -> Iterator[Database]:
    """The database, for a command that writes beside the daemon. Waits for any other such command."""
    station.database.parent.mkdir(parents=True, exist_ok=True)
    with history_lock(station.database, wait=True), Database(station.database, writable=True) as database:
        with database.writing() as tx:
            catalog.register(tx, station, now)
        yield database


def check_channels(tx: Transaction, station: Station, names: Iterable[str]) -> None:
    known = catalog.all_channels(tx, station)
    for name in (name for name in names if name not in known):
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
    """Amend what held at `start`, or with no figure apply the station file. Gives the result and its end."""
    check_channels(tx, station, [name])
    history = catalog.calibrations(tx)[name]
    new = next(old for since, old in reversed(history) if since <= start)
    if sensitivity is gain is offset is None:
        if name not in station.channels:
            raise InputError(f"The station file no longer lists {name}. Give --sensitivity, --gain or --offset.")
        new = station.channels[name].calibration
    if sensitivity is not None:
        listed = station.channels[name].sensor if name in station.channels else None
        sensor = new.sensor or listed
        recalibrated = sensor.with_sensitivity(sensitivity) if sensor else None
        if recalibrated is None:
            raise InputError(f"{name} has no pyranometer as its `sensor`. Correct it with --gain and --offset instead.")
        new = dataclasses.replace(new, sensor=recalibrated)
    new = dataclasses.replace(new, gain=gain or new.gain, offset=new.offset if offset is None else offset)
    until = min((since for since, _ in history if since > start), default=math.inf)
    catalog.add_calibration(tx, name, new, start, "daq calibrate", now)
    journal.add(tx, Event(now, "calibration", name, f"From {station.calendar.stamp(start)}, {name} is: {new}."))
    mark_changed(tx, station, start, until)
    return new, until


def add_note(tx: Transaction, station: Station, note: Note) -> int:
    check_channels(tx, station, note.masks)
    if note.masks:
        mark_changed(tx, station, note.start, note.until)
        catalog.revise(tx)
    masks = f" (masks {', '.join(note.masks)})" * bool(note.masks)
    journal.add(tx, Event(note.start, "note", "", note.text + masks, note.until if note.until > note.start else None))
    return notes.add(tx, note)


def lift_mask(tx: Transaction, station: Station, number: int, now: float) -> Note:
    note = next((note for note in notes.read(tx) if note.id == number), None)
    if not note or not note.masks or note.lifted is not None:
        raise InputError(f"There is no note {number} with a mask in force. `daq note` lists the notes.")
    notes.lift(tx, number, now)
    mark_changed(tx, station, note.start, note.until)
    catalog.revise(tx)
    return note
