"""Commands that correct and annotate the past. All work while the daemon runs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from daq.cli.options import parse_span, span_options
from daq.cli.output import progress_bar, say, show
from daq.cli.stations import config_option, the_station
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.history.recompute import Recomputer
    from daq.station.station import Station
    from daq.store.database import Transaction


@contextmanager
def _correcting(station: "Station") -> Iterator[tuple["Transaction", float, "Recomputer"]]:
    """One transaction for the correction, after which all that depends on it follows."""
    from daq.common.clock import SystemClock
    from daq.history.corrections import open_history
    from daq.history.recompute import Recomputer

    clock = SystemClock()
    with open_history(station, clock.now()) as database:
        recomputer = Recomputer(database, station)
        with database.writing() as tx:
            yield tx, clock.now(), recomputer
        with progress_bar("Recomputing") as advance:
            recomputer.finish(advance)


def _finite(_: click.Context, parameter: click.Parameter, value: float | None) -> float | None:
    if value is not None and (not math.isfinite(value) or (value == 0 and parameter.name == "gain")):
        raise click.BadParameter(f"{value:g} would leave nothing of the readings.")
    return value


@click.command()
@config_option
@click.argument("channel")
@click.option("--from", "start", metavar="TIME", help="From when it holds. Without this, the calibrations are listed.")
@click.option("--sensitivity", type=click.FloatRange(0.1, 10000), callback=_finite, help="In µV per W/m².")
@click.option("--gain", type=float, callback=_finite, help="Multiply the sensor's values by this …")
@click.option("--offset", type=float, callback=_finite, help="… and add this.")
def calibrate(channel: str, start: str | None, **figures: float | None) -> None:
    """Enter a dated calibration, which the history follows.

    It holds until the next one. With --from alone, the station file's sensor holds from then.
    """
    from daq.history import corrections
    from daq.store import catalog
    from daq.store.database import Database

    station = the_station()
    stamp = station.calendar.stamp
    if start is None:
        if any(figure is not None for figure in figures.values()):
            raise InputError("A calibration needs the date from which it holds. Add --from.")
        with Database(station.database) as database, database.reading() as tx:
            corrections.check_channels(tx, station, [channel])
            history = catalog.calibrations(tx).get(channel) or [(-math.inf, station.channels[channel].calibration)]
        for since, calibration in dict(history).items():
            show(f"{stamp(since) if math.isfinite(since) else 'from the start':25}  {calibration}")
        return
    since = parse_span(station.calendar, start, None)[0]
    with _correcting(station) as (tx, now, recomputer):
        calibration, until = corrections.calibrate(tx, station, channel, since, now, **figures)
    end = f" until the next calibration, at {stamp(until)}" if math.isfinite(until) else ""
    say(f"From {stamp(since)}{end}, {channel} is: {calibration}. Revised {recomputer.revised} records.")
    if figures["sensitivity"]:
        say("A sensitivity applies to voltages. What arrived in W/m² follows only --gain and --offset.")


@click.command()
@config_option
@click.argument("text", nargs=-1)
@span_options
@click.option("--mask", "masks", metavar="CHANNEL", multiple=True, help="Reject its values from --from to --to.")
@click.option("--unmask", metavar="NUMBER", type=int, help="Lift the masks of this note.")
def note(text: tuple[str, ...], start: str | None, end: str | None, masks: tuple[str, ...], unmask: int | None) -> None:
    """Add to the maintenance log, or list it."""
    from daq.history import corrections
    from daq.store.notes import Note

    station = the_station()
    words = " ".join(text).strip().encode(errors="replace").decode()
    first, last = parse_span(station.calendar, start, end)
    names = tuple(dict.fromkeys(name.strip() for mask in masks for name in mask.split(",")))
    if unmask is not None:
        if words or names:
            raise InputError("--unmask stands alone. Add the new note with a second command.")
        with _correcting(station) as (tx, now, recomputer):
            lifted = corrections.lift_mask(tx, station, unmask, now)
        say(f"Lifted the mask on {', '.join(lifted.masks)}. Revised {recomputer.revised} records.")
    elif words or names:
        if not start and (names or end):
            raise InputError("A mask or a span needs its beginning. Add --from; --to is now unless given.")
        with _correcting(station) as (tx, now, recomputer):
            first = first if start else now
            last = last if end else now if names else first
            if names and last <= first:
                raise InputError("A mask that begins in the future needs its end. Add --to.")
            number = corrections.add_note(tx, station, Note(None, first, last, words, names, now))
        undo = f" Revised {recomputer.revised} records; `daq note --unmask {number}` undoes that." if names else ""
        say(f"Added note {number}.{undo}")
    else:
        _list_notes(station, first, last)


def _list_notes(station: "Station", first: float, last: float) -> None:
    from daq.store import notes
    from daq.store.database import Database

    with Database(station.database) as database, database.reading() as tx:
        found = [note for note in notes.read(tx) if note.until >= first and note.start <= last]
    stamp = station.calendar.stamp
    for entry in found:
        span = stamp(entry.start) + (f" to {stamp(entry.until)}" if entry.until > entry.start else "")
        mask = f"  [{'no longer ' * bool(entry.lifted)}masks {', '.join(entry.masks)}]" if entry.masks else ""
        show(f"{entry.id:3}  {span}  {' '.join(entry.text.split())}{mask}")
    if not found:
        say('There are no notes. Add one like this: daq note "Cleaned the dome".')


@click.command()
@config_option
@span_options
def recompute(start: str | None, end: str | None) -> None:
    """Rebuild flags and predictions after the station file has changed."""
    from daq.history.recompute import mark_changed

    station = the_station()
    span = parse_span(station.calendar, start, end)
    with _correcting(station) as (tx, _, recomputer):
        mark_changed(tx, station, *span)
    say(f"Recomputed the derived series, and revised {recomputer.revised} records.")


@click.command()
@config_option
@span_options
@click.option("--kind", "kinds", multiple=True, help="Only such events, as named in the list.")
@click.option("--format", "form", type=click.Choice(["text", "csv", "json"]), default="text", show_default=True)
def events(start: str | None, end: str | None, kinds: tuple[str, ...], form: str) -> None:
    """List outages, gaps, restarts and other events."""
    import csv
    import json
    import sys

    from daq.common.text import inert
    from daq.store import journal
    from daq.store.database import Database

    station = the_station()
    with Database(station.database) as database, database.reading() as tx:
        found = journal.events_between(tx, *parse_span(station.calendar, start, end))
    stamp = station.calendar.stamp
    rows = [(stamp(e.time), *e[1:4], stamp(e.until) if e.until else "") for e in found if not kinds or e.kind in kinds]
    if form == "json":
        click.echo(json.dumps([dict(zip(journal.Event._fields, row, strict=True)) for row in rows], indent=2))
    elif form == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([journal.Event._fields, *(map(inert, r) for r in rows)])
    else:
        for time, kind, _, message, _ in rows:
            show(f"{time}  {kind:15} {message}")
