"""Commands that correct and annotate the past. All work while the daemon runs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from daq.cli.options import parse_span, span_options
from daq.cli.output import progress_bar, say, show
from daq.cli.stations import config_option, the_station, with_past
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.history.recompute import Recomputer
    from daq.station.station import Station
    from daq.store.database import Transaction


@contextmanager
def correcting(station: "Station", needs_file: bool = True) -> Iterator[tuple["Transaction", float, "Recomputer"]]:
    """Give a transaction for a correction, and the time. Afterwards the recomputer revises what depends on it."""
    from daq.common.clock import SystemClock
    from daq.history.corrections import forgotten_edit, open_history
    from daq.history.recompute import Recomputer

    clock = SystemClock()
    with open_history(station, clock.now(), needs_file) as database:
        recomputer = Recomputer(database, station)
        with database.writing() as tx:
            yield tx, clock.now(), recomputer
            forgotten = forgotten_edit(tx, station)
        if forgotten:
            say(
                f"Warning: these days are older than an edit of {station.calendar.stamp(forgotten.time)}, whose "
                f"old values were not kept. {forgotten.message} They are now computed with the new ones. "
                "If that is wrong, put the old ones into the file for one `daq recompute --from --to`."
            )
        with progress_bar("Recomputing") as advance:
            recomputer.finish(advance)


def _finite(_: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
    if value is None:
        return None
    is_zero_gain = parameter.name == "gain" and value == 0
    if is_zero_gain or not math.isfinite(value):
        raise click.BadParameter(f"{value:g} would leave nothing of the readings.")
    return value


@click.command()
@config_option
@click.argument("channel")
@click.option(
    "--from",
    "start",
    metavar="TIME",
    help="The date or time from which the calibration is valid. Without it, the command lists the calibrations.",
)
@click.option(
    "--sensitivity",
    type=click.FloatRange(0.1, 10000),
    callback=_finite,
    help="The sensor's sensitivity, in µV per W/m².",
)
@click.option("--gain", type=float, callback=_finite, help="Multiply the sensor's values by this …")
@click.option("--offset", type=float, callback=_finite, help="… and add this.")
def calibrate(
    channel: str, start: str | None, sensitivity: float | None, gain: float | None, offset: float | None
) -> None:
    """Enter a calibration with its date, and correct the stored data from that date on.

    A calibration is valid until the next one. With only --from, the sensor in the station file is used from then.
    """
    from daq.history import corrections

    station = with_past(the_station())
    if start is None:
        if any(figure is not None for figure in (sensitivity, gain, offset)):
            raise InputError("A calibration needs the date from which it is valid. Add --from.")
        _list_calibrations(station, channel)
        return
    since, _ = parse_span(station.calendar, start, None)
    with correcting(station) as (tx, now, recomputer), recomputer.only(tx, [channel]):
        calibration, until = corrections.calibrate(tx, station, channel, since, now, sensitivity, gain, offset)
    span = f"From {station.calendar.stamp(since)}"
    if math.isfinite(until):
        span += f" until the next calibration, at {station.calendar.stamp(until)}"
    say(f"{span}, {channel} is: {calibration}. Revised {recomputer.revised} records.")
    if sensitivity is not None:
        say(
            "A sensitivity changes only readings that are voltages. "
            "To correct readings that arrived in W/m², use --gain and --offset."
        )


def _list_calibrations(station: "Station", channel: str) -> None:
    from daq.history import corrections
    from daq.store import catalog
    from daq.store.database import Database

    with Database(station.database) as database, database.reading() as tx:
        corrections.check_channels(tx, station, [channel])
        history = catalog.calibrations(tx).get(channel)
    if not history:
        history = [(-math.inf, station.channels[channel].calibration)]
    for since, calibration in dict(history).items():  # of two from the same time, the later one holds
        when = station.calendar.stamp(since) if math.isfinite(since) else "from the start"
        show(f"{when:25}  {calibration}")


@click.command()
@config_option
@click.argument("text", nargs=-1)
@span_options
@click.option(
    "--mask",
    "masks",
    metavar="CHANNEL",
    multiple=True,
    help="Leave this channel's values out of all results, between --from and --to.",
)
@click.option(
    "--unmask", metavar="NUMBER", type=int, help="Use the values again that the note with this number has masked."
)
def note(text: tuple[str, ...], start: str | None, end: str | None, masks: tuple[str, ...], unmask: int | None) -> None:
    """Add to the maintenance log, or list it."""
    station = with_past(the_station())
    words = " ".join(text).strip().encode(errors="replace").decode()  # a shell may pass bytes that are no text
    first, last = parse_span(station.calendar, start, end)
    names = [name.strip() for mask in masks for name in mask.split(",")]
    channels = tuple(dict.fromkeys(names))
    if unmask is not None:
        if words or channels:
            raise InputError(
                "--unmask cannot be used together with a new note. Add the new note with a second command."
            )
        _lift_mask(station, unmask)
    elif words or channels:
        if not start and (channels or end):
            raise InputError("A mask or a span needs its beginning. Add --from; --to is now unless given.")
        _add_note(station, words, channels, start=first if start else None, until=last if end else None)
    else:
        _list_notes(station, first, last)


def _add_note(station: "Station", text: str, masks: tuple[str, ...], start: float | None, until: float | None) -> None:
    """Add a note. Without `until`, a mask lasts until now, and any other note is of one moment."""
    from daq.history import corrections
    from daq.store.notes import Note

    with correcting(station, needs_file=False) as (tx, now, recomputer):
        if start is None:
            start = now
        if until is None:
            until = now if masks else start
        if masks and until <= start:
            raise InputError("A mask that begins in the future needs its end. Add --to.")
        new = Note(id=None, start=start, until=until, text=text, masks=masks, entered=now)
        with recomputer.only(tx, masks):
            number = corrections.add_note(tx, station, new)
    if masks:
        say(f"Added note {number}. Revised {recomputer.revised} records; `daq note --unmask {number}` undoes that.")
    else:
        say(f"Added note {number}.")


def _lift_mask(station: "Station", number: int) -> None:
    from daq.history import corrections
    from daq.store import notes

    with correcting(station, needs_file=False) as (tx, now, recomputer):
        masks = [name for entry in notes.read(tx) if entry.id == number for name in entry.masks]
        with recomputer.only(tx, masks):
            lifted = corrections.lift_mask(tx, station, number, now)
    say(f"Lifted the mask on {', '.join(lifted.masks)}. Revised {recomputer.revised} records.")


def _list_notes(station: "Station", first: float, last: float) -> None:
    from daq.store import notes
    from daq.store.database import Database

    with Database(station.database) as database, database.reading() as tx:
        found = [entry for entry in notes.read(tx) if entry.until >= first and entry.start <= last]
    for entry in found:
        span = station.calendar.stamp(entry.start)
        if entry.until > entry.start:
            span += f" to {station.calendar.stamp(entry.until)}"
        line = f"{entry.id:3}  {span}  {' '.join(entry.text.split())}"
        if entry.masks:
            verb = "masks" if entry.lifted is None else "no longer masks"
            line += f"  [{verb} {', '.join(entry.masks)}]"
        show(line)
    if not found:
        say('There are no notes. Add one like this: daq note "Cleaned the dome".')


@click.command()
@config_option
@span_options
@click.option("--dry-run", is_flag=True, help="Say what would change, and change nothing.")
def recompute(start: str | None, end: str | None, dry_run: bool) -> None:
    """Apply today's station file to the past, and rebuild flags and predictions."""
    from daq.history import corrections
    from daq.store.database import Database
    from daq.store.versions import with_its_past

    station = with_its_past(the_station())
    span = parse_span(station.calendar, start, end)
    with Database(station.database) as database, database.reading() as tx:
        differences = corrections.differences(tx, station, *span)
    stamp = station.calendar.stamp
    for first, last, edits, lost_collectors in differences:
        say(f"From {stamp(first)} to {stamp(last)}, today's station file brings: {edits}.")
        if lost_collectors:
            say(
                f"  That removes the results of {', '.join(lost_collectors)}. "
                "To keep them, choose other dates with --from and --to."
            )
    if dry_run:
        say("Nothing was changed." if differences else "That data already uses today's station file.")
        return
    with correcting(station) as (tx, now, recomputer):
        corrections.apply_station_file(tx, station, *span, now)
    say(f"Recomputed the derived series, and revised {recomputer.revised} records.")
