"""`daq import`, and the options that say how to read a table."""

import codecs
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from daq.cli.options import FILE, F, seconds_of
from daq.cli.output import progress_bar, say, show
from daq.cli.stations import config_option, the_station
from daq.common.errors import InputError


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        return name and b"text".decode(name, "replace") and codecs.lookup(name).name
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name} is no encoding. Try utf-8, cp1252 or shift_jis.") from None


def pairs_of(_: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> list[tuple[str, str]]:
    parts = [text.rpartition("=") for text in texts]
    if not all(left.strip() and right.strip() for left, _, right in parts):
        raise click.BadParameter(f"Write it as {parameter.metavar}.")
    return [(left.strip(), right.strip()) for left, _, right in parts]


def table_options(command: F) -> F:
    """They are named as the fields of `ReadOptions`."""
    for option in (
        click.option("--sheet", help="Of a workbook with several."),
        click.option(
            "--encoding", callback=_encoding, help="Where the header is in a code page that is not recognised."
        ),
        click.option("--missing", metavar="CODE", type=float, multiple=True, help="A further code for no value."),
        click.option("--decimal", type=click.Choice([".", ","]), help="Where the file does not show its decimal mark."),
        click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Where the file does not show it."),
        click.option("--time", "time_columns", metavar="COLUMN", multiple=True, help="A column of the date or time."),
    ):
        command = option(command)
    return command


@click.command("import")
@config_option
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=FILE)
@click.option(
    "--map", "pairs", metavar="COLUMN=CHANNEL", multiple=True, callback=pairs_of, help="By name, or number from 1."
)
@click.option("--unit", "units", metavar="CHANNEL=UNIT", multiple=True, callback=pairs_of, help="Of its column.")
@click.option("--timezone", metavar="ZONE", help="Of the file's clock: +02:00, or Africa/Cairo with summer time.")
@click.option(
    "--stamps", type=click.Choice(["start", "end"]), help="Which end of its interval a row has. Default: end."
)
@click.option(
    "--interval", metavar="DURATION", callback=seconds_of, help="How long a row lasts. Default: their spacing."
)
@table_options
@click.option("--calibrated", is_flag=True, help="The values are final, as in our own exports.")
@click.option("--replace", is_flag=True, help="Where the file and the stored data differ, take the file.")
@click.option("--dry-run", is_flag=True, help="Show what is understood, and store nothing.")
def import_(files: tuple[Path, ...], timezone: str | None, units: list[tuple[str, str]], **given: Any) -> None:
    """Import loggers' files and other tables.

    A column that is named like a channel needs no --map. Nothing is ever added twice.
    """
    from daq.common.clock import SystemClock
    from daq.exchange.importer import Import, ImportOptions
    from daq.history.corrections import open_history
    from daq.history.recompute import Recomputer
    from daq.station.calendar import parse_zone
    from daq.store.database import Database
    from daq.views.imported import describe
    from drivers.common import schema
    from drivers.common.tables.source import TableError

    station, clock = the_station(), SystemClock()
    targets = [channel for _, channel in given["pairs"]]
    for name in (*targets, *dict(units)):
        if name not in station.channels:
            cure = f"{schema.suggest(name, station.channels)} A new one goes into the station file first."
            raise InputError(f"There is no channel {schema.quoted(name)}. {cure}")
        if targets.count(name) > 1:
            raise InputError(f"Two columns are mapped to {name}. Give each its own channel.")
    try:
        options = ImportOptions(timezone=parse_zone(timezone) if timezone else None, units=dict(units), **given)
    except schema.SettingsError as error:
        raise InputError(f"--timezone {error}") from None
    failures, database = [], None
    with ExitStack() as stack:
        for file in files:
            try:
                job = Import(station, file, options)
                opening = Database(station.database) if options.dry_run and not database else None
                database = database or stack.enter_context(opening or open_history(station, clock.now()))
                with progress_bar(f"Reading {file.name}") as advance:
                    for share in job.run(database, clock.now()):
                        advance(share)
            except TableError as error:
                failures.append(f"Cannot import {file}. {error}")
                continue
            for line in describe(job, clock.now()):
                (show if options.dry_run else say)(line)
        if database and not options.dry_run:
            with progress_bar("Predicting") as advance:
                Recomputer(database, station).finish(advance)
    if failures:
        raise InputError("\n".join(failures))
    if options.dry_run:
        say("Nothing was stored. Leave out --dry-run to import.")
