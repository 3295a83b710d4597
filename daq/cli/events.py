"""The command that lists the station's log. It prints a page at a time, so that a log may be of any length."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click

from daq.cli.options import parse_span, span_options
from daq.cli.output import show
from daq.cli.stations import config_option, the_station, with_past

if TYPE_CHECKING:
    from daq.station.calendar import Calendar
    from daq.store.journal import Event

_Pages = Iterable[list[dict[str, str]]]


@click.command()
@config_option
@span_options
@click.option("--kind", "kinds", multiple=True, help="Show only events of this kind. The list names each event's kind.")
@click.option("--format", "form", type=click.Choice(["text", "csv", "json"]), default="text", show_default=True)
def events(start: str | None, end: str | None, kinds: tuple[str, ...], form: str) -> None:
    """List outages, gaps, restarts and other events."""
    from daq.store import journal
    from daq.store.database import Database

    station = with_past(the_station())
    span = parse_span(station.calendar, start, end)
    with Database(station.database) as database:
        pages = ([_row(event, station.calendar) for event in page] for page in journal.pages(database, *span, kinds))
        if form == "json":
            _print_json(pages)
        elif form == "csv":
            _print_csv(journal.Event._fields, pages)
        else:
            for page in pages:
                show("\n".join(f"{row['time']}  {row['kind']:15} {row['message']}" for row in page))


def _row(event: "Event", calendar: "Calendar") -> dict[str, str]:
    until = calendar.stamp(event.until) if event.until else ""
    return event._asdict() | {"time": calendar.stamp(event.time), "until": until}


def _print_json(pages: _Pages) -> None:
    """Print one list, made of the pages without their own brackets."""
    import json

    opening, closing = "[", "[]"
    for page in pages:
        click.echo(opening + json.dumps(page, indent=2).removeprefix("[").removesuffix("\n]"), nl=False)
        opening, closing = ",", "\n]"
    click.echo(closing)


def _print_csv(columns: Sequence[str], pages: _Pages) -> None:
    import csv

    from daq.common.text import inert

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(columns)
    for page in pages:
        writer.writerows([inert(row[column]) for column in columns] for row in page)
        sys.stdout.flush()
