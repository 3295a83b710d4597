"""What a user may do to the past: date a calibration, mask a span, lift a mask, and compute it all again."""

import dataclasses
import math
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from daq.common.constants import DAY_S
from daq.common.errors import InputError
from daq.common.system import clock_is_synchronised
from daq.history import leaps
from daq.history.recompute import Recomputer, mark_changed
from daq.station.calibration import Calibration
from daq.station.meaning import edits, is_same, meaning_of
from daq.station.station import Station
from daq.store import catalog, changes, derived, imports, journal, loading, notes, records, versions
from daq.store.database import Database, Transaction, refuse_older_daemon
from daq.store.journal import Event
from daq.store.lock import daemon_is_running, history_lock
from daq.store.notes import Note
from drivers.common import schema

_MATTERS = re.compile(r"\b(collectors\.|station\.(latitude|longitude|timezone))")  # in the event of an edit
_LOADING_TRIES, _LOADING_PAUSE_S = 50, 0.1  # while a daemon takes in an edit that has just been saved


class Difference(NamedTuple):
    """Says how the station file differs from the version that judges the data in (start, end]."""

    start: int
    end: int
    edits: str
    lost_collectors: list[str]


@contextmanager
def open_history(station: Station, now: float, needs_file: bool = True) -> Iterator[Database]:
    """Open the database for a command that writes beside the daemon. Waits for any other such command.

    While a daemon runs, only it takes in a station file. A command that `needs_file` must then have the same one.
    """
    refuse_older_daemon(station.database)
    with history_lock(station.database, wait=True), Database(station.database, writable=True) as database:
        with database.writing() as tx:
            is_the_daemons_job = daemon_is_running(station.database) and bool(catalog.document(tx))
            if not is_the_daemons_job:
                since = leaps.time_for_commands(tx, station, now, bool(clock_is_synchronised()))
                loading.register(tx, station, since)
        if is_the_daemons_job and needs_file:
            _wait_until_loaded(database, station)
        with database.reading() as tx:
            is_undo_unfinished = bool(imports.entries(tx, "undoing"))
        if is_undo_unfinished:  # it must not take out what this command stores
            Recomputer(database, station).finish()
        yield database


def _wait_until_loaded(database: Database, station: Station) -> None:
    for _ in range(_LOADING_TRIES):
        with database.reading() as tx:
            if loading.is_loaded(tx, station):
                return
            listed = edits(meaning_of(catalog.document(tx)), meaning_of(station.document))
        time.sleep(_LOADING_PAUSE_S)
    raise InputError(
        f"The daemon that runs on {station.database} has another station file. This one has: {listed}. "
        "Use the daemon's file, or stop it. To try this one, give it a `database` of its own from `daq backup`."
    )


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


def differences(tx: Transaction, station: Station, start: float, end: float) -> list[Difference]:
    """List the spans within (start, end] that hold data, and are judged by another version than this file."""
    today = meaning_of(station.document)
    found = []
    for span in versions.spans(tx, start, end):
        stored = records.span(tx, span.start, span.end)
        if stored and not is_same(span.meaning, today):
            first, last = stored
            listed = edits(span.meaning, today) or "the order of the channels or collectors"
            lost = [name for name in span.meaning["collectors"] if name not in today["collectors"]]
            found.append(Difference(first, last, listed, lost))
    return found


def forgotten_edit(tx: Transaction, station: Station) -> Event | None:
    """Find an edit that format 1 logged without keeping the version before it, if older days wait to be recomputed."""
    pending = changes.pending(tx)
    if not pending:
        return None
    start = min(change.derived_at for change in pending)
    days = derived.read(tx, "days", station.over().collectors, start, max(one.until for one in pending) + DAY_S)
    is_old = [np.isnan(days.get(name, "basis")) & np.isfinite(days.get(name, "q")) for name, _ in days.columns]
    if not np.any(is_old):
        return None
    for event in journal.events_between(tx, start, versions.first_entered(tx), ["station-file"]).values():
        if _MATTERS.search(event.message):
            return event
    return None


def apply_station_file(tx: Transaction, station: Station, start: float, end: float, now: float) -> None:
    """Have (start, end] judged by this station file, and computed again."""
    calendar = versions.dated(tx, station).calendar
    if versions.lay(tx, versions.Span(start, end, meaning_of(station.document)), "daq recompute", now):
        first = calendar.stamp(start) if math.isfinite(start) else "the start"
        last = calendar.stamp(end) if math.isfinite(end) else "now"
        journal.add(tx, Event(now, "recompute", "", f"Today's station file now holds from {first} to {last}."))
    if versions.dated(tx, station).calendar != calendar:  # the days on both sides of a change of zone are cut anew
        start, end = start - DAY_S, end + DAY_S
    mark_changed(tx, station, start, end)


def find_import(tx: Transaction, number: int | None) -> imports.Entry:
    """Find an import that can be taken out: the one with this number, or else the last."""
    entries = imports.entries(tx)
    if number is None:
        stored = [entry for entry in entries if entry.state != "undone"]
        if not stored:
            raise InputError("There is no import to take out. For other data, use `daq note --mask`.")
        return stored[-1]
    for entry in entries:
        if entry.number == number and entry.state == "undone":
            raise InputError(f"Import {number} has been taken out already. `daq undo` lists the imports.")
        if entry.number == number:
            return entry
    raise InputError(f"There is no import {number}. `daq undo` lists the imports.")


def undo_import(tx: Transaction, station: Station, number: int, now: float) -> None:
    """Have an import taken out. Whichever program next works through the changes does that first."""
    [entry] = [entry for entry in imports.entries(tx) if entry.number == number]
    if entry.state == "stored":
        imports.change(tx, number, state="undoing")
        journal.add(tx, Event(now, "undo", "", f"Import {number}, of {entry.file}, is taken out."))
        mark_changed(tx, station, entry.start, entry.until)
