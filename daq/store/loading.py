"""Takes in a station file: what it changes holds from that moment, and the past stays as it was."""

import json
import math
import shlex

from sqlalchemy import delete, insert, select, update

from daq.common.constants import HOUR_S
from daq.common.errors import InputError
from daq.station.channels import Channel
from daq.station.meaning import edits, is_same, meaning_of
from daq.station.names import Rename, likely_renames
from daq.station.station import Station
from daq.store import catalog, changes, journal, renames, schema, versions
from daq.store.catalog import FROM_FILE, History, StoredChannel
from daq.store.database import Transaction
from daq.store.journal import Event


def register(tx: Transaction, station: Station, now: float) -> None:
    """Take in the station file. What it changes holds from `now`, or for all time while nothing has been measured."""
    _make_waiting_renames(tx, station, now)
    last_loaded = catalog.document(tx)
    if last_loaded and (listed := edits(last_loaded, station.document)):
        journal.add(tx, Event(now, "station-file", "", f"The station file has changed: {listed}."))
    for suggestion in suggested_renames(tx, station):
        journal.add(tx, Event(now, "rename", "", suggestion))
    if has_data(tx):
        versions.lay(tx, versions.Span(now, math.inf, meaning_of(station.document)), FROM_FILE, now)
    else:
        versions.forget(tx)
    _register_site(tx, station)
    _bring_back_from_the_future(tx, now)
    stored = catalog.channels(tx)
    for channel in station.channels.values():
        channel_id = _register_channel(tx, channel, stored.get(channel.name))
        _register_calibration(tx, channel, channel_id, now)


def _make_waiting_renames(tx: Transaction, station: Station, now: float) -> None:
    for rename in renames.waiting(tx):
        if rename.old in station.document.get(rename.kind, {}):
            continue
        renames.stop_waiting(tx, rename)
        if obstacle := _obstacle(tx, station, rename):
            message = f"The history of {rename.old} is not carried to {rename.new}. {obstacle}"
            journal.add(tx, Event(now, "rename", rename.old, message))
        else:
            carry_out(tx, station, rename, now)


def _obstacle(tx: Transaction, station: Station, rename: Rename) -> str:
    if not rename.is_made_in(station.document):
        return "The station file has neither name."
    if rename.kind == "channels" and station.channels[rename.new].stored_unit != catalog.channels(tx)[rename.old].unit:
        return "Their units differ."
    return renames.obstacle(tx, rename)


def carry_out(tx: Transaction, station: Station, rename: Rename, now: float) -> None:
    """Make a rename, and have the span computed again in which two histories have been joined."""
    start, end = renames.carry_out(tx, rename, now)
    if start < end:
        calendar = versions.dated(tx, station).calendar
        changes.add(tx, calendar.start_of(start, "hour"), calendar.next_edge(end - 1, "hour"), records_too=True)


def suggested_renames(tx: Transaction, station: Station) -> list[str]:
    """Say which edits since the file was last loaded look like renames."""
    if not has_data(tx):
        return []
    return [
        f"If {old} is now called {new}, keep its history with: daq rename {shlex.quote(old)} {shlex.quote(new)}"
        for kind, old, new in likely_renames(catalog.document(tx), station.document)
        if (kind, old, new) not in renames.waiting(tx)
    ]


def is_loaded(tx: Transaction, station: Station) -> bool:
    """Tell whether the file that was last loaded gives data the same meaning as this one."""
    return is_same(meaning_of(catalog.document(tx)), meaning_of(station.document))


def has_data(tx: Transaction) -> bool:
    has_records = any(channel.last_record is not None for channel in catalog.channels(tx).values())
    return has_records or bool(tx.rows(select(schema.layouts.c.id).limit(1)))


def unedited_calibrations(tx: Transaction, station: Station) -> dict[str, History]:
    """Give the calibrations of the channels that the station file converts as it did when it was last loaded."""
    stored = catalog.channels(tx)
    histories = catalog.calibrations(tx)
    return {
        name: histories[name]
        for name, channel in station.channels.items()
        if name in stored and _converts_as_before(tx, channel, stored[name].id)
    }


def _converts_as_before(tx: Transaction, channel: Channel, channel_id: int) -> bool:
    before = catalog.last_loaded_calibration(tx, channel_id)
    return before is not None and before.converts_like(channel.calibration, channel.stored_unit)


def _bring_back_from_the_future(tx: Transaction, now: float) -> None:
    """Have a sensor hold from now if it was loaded while the clock ran ahead."""
    table = schema.calibrations
    ahead = update(table).where(table.c.source == FROM_FILE, table.c.valid_from > now + HOUR_S)
    if tx.connection.execute(ahead.values(valid_from=now)).rowcount:
        catalog.revise(tx)


def _register_site(tx: Transaction, station: Station) -> None:
    site = station.site
    row = {
        "name": site.name,
        "latitude": site.latitude,
        "longitude": site.longitude,
        "elevation": site.elevation,
        "timezone": str(site.timezone),
        "document": json.dumps(station.document, default=str),
    }
    updated = tx.connection.execute(update(schema.station), row).rowcount
    if not updated:
        first_state = {"longest_record": 0, "clock_offset": 0, "revision": 0, "has_fractions": 0}
        tx.connection.execute(insert(schema.station), row | first_state)


def _register_channel(tx: Transaction, channel: Channel, stored: StoredChannel | None) -> int:
    """Add or update a channel, and give its id. Refuses a new unit for records that are already stored."""
    values = {"name": channel.name, "quantity": channel.quantity, "unit": channel.stored_unit}
    if stored is None:
        return int(tx.connection.execute(insert(schema.channels), values).lastrowid)
    # An "other" channel that gains or loses its unit still holds the same numbers.
    relabelled = "other" in (stored.quantity, channel.quantity) and "" in (stored.unit, channel.stored_unit)
    if stored.unit != channel.stored_unit and stored.last_record is not None and not relabelled:
        raise InputError(
            f"channels.{channel.name} now measures in {channel.stored_unit}, but its stored records are in "
            f"{stored.unit}. Give the channel a new name; the old records stay under the old one."
        )
    tx.connection.execute(update(schema.channels).where(schema.channels.c.id == stored.id), values)
    return stored.id


def _has_samples(tx: Transaction, name: str) -> bool:
    for (columns,) in tx.rows(select(schema.layouts.c["columns"])):
        raw_units = dict(json.loads(columns))
        if name in raw_units:
            return True
    return False


def _register_calibration(tx: Transaction, channel: Channel, channel_id: int, now: float) -> None:
    """Enter the station file's calibration if it converts differently: from `now` if the old one has measured."""
    if _converts_as_before(tx, channel, channel_id):
        return
    name = channel.name
    last_loaded = catalog.last_loaded_calibration(tx, channel_id)
    if not last_loaded or (catalog.channels(tx)[name].last_record is None and not _has_samples(tx, name)):
        tx.connection.execute(delete(schema.calibrations).filter_by(channel=channel_id, source=FROM_FILE))
        catalog.add_calibration(tx, name, channel.calibration, valid_from=None, source=FROM_FILE, now=now)
        return
    in_force = [calibration for since, calibration in catalog.calibrations(tx)[name] if since <= now][-1]
    catalog.add_calibration(tx, name, channel.calibration, valid_from=now, source=FROM_FILE, now=now)
    message = f"The station file changes the calibration of {name}, from now on, to: {channel.calibration}."
    if not any(in_force.converts_like(one, channel.stored_unit) for one in (last_loaded, channel.calibration)):
        message += f" That ends the correction from `daq calibrate` ({in_force}). Enter it again if it still holds."
    journal.add(tx, Event(now, "calibration", name, message))
