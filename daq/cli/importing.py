"""`daq import`, and the options that say how to read a table."""

import codecs
import shlex
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.options import FILE, F, seconds_of
from daq.cli.output import progress_bar, say, show
from daq.cli.stations import config_option, given_config, optional_station, the_station, with_past
from daq.common.errors import InputError
from drivers.common.tables.errors import Cure, TableError

if TYPE_CHECKING:
    from daq.exchange.importer import ImportOptions
    from daq.station.station import Station


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if not name:
        return None
    try:
        b"text".decode(name, "replace")  # which refuses codecs that give no text, such as hex
    except (LookupError, UnicodeError):
        raise click.BadParameter(f"{name} is no encoding. Try utf-8, cp1252 or shift_jis.") from None
    return codecs.lookup(name).name


def pairs_of(_: click.Context, parameter: click.Parameter, texts: Sequence[str]) -> list[tuple[str, str]]:
    """Split each value of an option at its last equals sign."""
    pairs = []
    for text in texts:
        left, _equals, right = text.rpartition("=")
        if not left.strip() or not right.strip():
            raise click.BadParameter(f"Write it as {parameter.metavar}.")
        pairs.append((left.strip(), right.strip()))
    return pairs


def column_options(command: F) -> F:
    """Add the options that say which column is which channel, and in what unit."""
    command = click.option(
        "--unit",
        "units",
        metavar="CHANNEL=UNIT",
        multiple=True,
        callback=pairs_of,
        help="The unit of a channel's column in the file.",
    )(command)
    return click.option(
        "--map",
        "pairs",
        metavar="COLUMN=CHANNEL",
        multiple=True,
        callback=pairs_of,
        help="Which column goes into which channel. Give the column's title, or its number counted from 1.",
    )(command)


def row_options(command: F) -> F:
    """Add the options that say which span of time a row stands for."""
    command = click.option(
        "--start",
        metavar="TIME",
        help="When the file starts, if it has only elapsed time. Write it like 2026-06-21T10:00.",
    )(command)
    command = click.option(
        "--interval",
        metavar="DURATION",
        callback=seconds_of,
        help="The time that one row covers. The default is the time between two rows.",
    )(command)
    return click.option(
        "--stamps",
        type=click.Choice(["start", "end", "instant"]),
        help="Which moment of its row a time stamp marks. Use instant for single readings that are not means. "
        "The default is end.",
    )(command)


def zone_option(option: str, text: str | None) -> str | None:
    """Check an option that names a time zone, and give the zone's full name."""
    from daq.station.calendar import parse_zone, zone_name
    from drivers.common import schema

    if not text:
        return None
    name = zone_name(text)
    try:
        parse_zone(name)
    except schema.SettingsError as error:
        raise InputError(f"{option} {error}") from None
    return name


def table_options(command: F) -> F:
    """Add the options that say how to read a table. They are named as the fields of `ReadOptions`."""
    for option in (
        click.option("--insist", is_flag=True, help="Import the file even if its values or times look wrong."),
        click.option("--sheet", help="The sheet to read, if the workbook has several."),
        click.option(
            "--encoding",
            callback=_encoding,
            help="The file's text encoding. Give it if the column titles show wrong letters.",
        ),
        click.option(
            "--missing",
            metavar="CODE",
            type=float,
            multiple=True,
            help="One more code that means a missing value in this file.",
        ),
        click.option(
            "--decimal",
            type=click.Choice([".", ","]),
            help="The decimal mark. Give it if it cannot be told from the file.",
        ),
        click.option(
            "--date-order",
            type=click.Choice(["dmy", "mdy", "ymd"]),
            help="The order of day, month and year. Give it if it cannot be told from the file.",
        ),
        click.option(
            "--time", "time_columns", metavar="COLUMN", multiple=True, help="A column that holds the date or the time."
        ),
    ):
        command = option(command)
    return command


def explain_table_error(error: TableError) -> str:
    """Word an error with its cure, in the options of the command line."""
    choices = error.choices
    match error.cure:
        case None:
            return str(error)
        case Cure.GIVE_DATE_ORDER:
            cure = "Say so with " + " or ".join(f"--date-order {order}" for order in choices) + "."
        case Cure.CHECK_DATE_ORDER:
            cure = "Check --date-order."
        case Cure.GIVE_DECIMAL:
            cure = "Say so with " + " or ".join(f"--decimal {mark}" for mark in choices)
        case Cure.GIVE_TIME_COLUMNS:
            cure = "Name them with --time. If it has only elapsed time or times of day, give --start."
        case Cure.CHECK_COLUMNS:
            cure = "Check the mapped columns, or name the column of the time with --time."
        case Cure.GIVE_TIMEZONE:
            cure = (
                "Give that with --timezone, as a fixed offset such as +02:00, "
                "or as a name such as Africa/Cairo if the clock followed summer time."
            )
        case Cure.GIVE_FIXED_OFFSET:
            cure = f"Give its fixed offset, such as --timezone {choices[0]}."
        case Cure.SORT_OR_GIVE_FIXED_OFFSET:
            cure = "Sort the file, or give a fixed offset with --timezone."
        case Cure.GIVE_SHEET:
            cure = "Choose one with --sheet."
        case Cure.CHECK_SHEET:
            cure = f"Give --sheet one of: {', '.join(choices)}."
        case Cure.INSIST:
            cure = "If it is right as it stands, add --insist."
    return f"{error} {cure}"


@click.command("import")
@config_option
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=FILE)
@column_options
@click.option(
    "--timezone",
    metavar="ZONE",
    help="The time zone of the file's clock. Write +02:00, or Africa/Cairo if the clock followed summer time.",
)
@row_options
@table_options
@click.option(
    "--calibrated",
    is_flag=True,
    help="Do not calibrate the values, because they are already calibrated, as in a file from `daq export`.",
)
@click.option("--replace", is_flag=True, help="Replace stored values that differ from those in the file.")
@click.option("--dry-run", is_flag=True, help="Show how the file would be read, and store nothing.")
def import_(files: tuple[Path, ...], timezone: str | None, units: list[tuple[str, str]], **given: Any) -> None:
    """Import loggers' files and other tables.

    A column that is named like a channel needs no --map. Nothing is ever added twice.
    """
    from daq.exchange.importer import ImportOptions
    from daq.station.calendar import parse_zone

    if given["start"] and len(files) > 1:
        raise InputError("--start is the start of one file. Import each file with its own.")
    timezone = zone_option("--timezone", timezone)
    zone = parse_zone(timezone) if timezone else None
    if given["dry_run"] and optional_station() is None:
        options = replace(ImportOptions(timezone=zone, **given), pairs=())
        _try_without_station(files, options, given | {"timezone": timezone, "units": units})
        return
    station = with_past(the_station("`daq init --from FILE` writes one for your file."))
    _check_channels(station, given["pairs"], dict(units))
    options = ImportOptions(timezone=zone, units=dict(units), **given)
    for warning in station.warnings():
        say(f"Warning: {warning}")
    failures = _import_files(station, files, options)
    if failures:
        raise InputError("\n".join(failures))
    if options.dry_run:
        say("Nothing was stored. Leave out --dry-run to import.")
    else:
        config = f" --config {shlex.quote(str(given_config()))}" if given_config() else ""
        say(f"To see the data: daq report{config} -o report.html")


def _try_without_station(files: Sequence[Path], options: "ImportOptions", given: Mapping[str, Any]) -> None:
    """Make a dry run of each file, by the station that `daq init --from` would write for it."""
    from tempfile import TemporaryDirectory

    from daq.cli.first_file import station_for_dry_run

    failures = []
    for file in files:
        with TemporaryDirectory() as folder:
            try:
                station, knows_site = station_for_dry_run(file, Path(folder), given)
            except TableError as error:
                failures.append(f"Cannot import {file}. {explain_table_error(error)}")
            else:
                failures += _import_files(station, [file], options, knows_site)
    if failures:
        raise InputError("\n".join(failures))
    say(
        "Nothing was stored. There is no station file, so the channels are guessed. "
        f"`daq init --from {shlex.quote(str(files[0]))}` writes one."
    )


def _check_channels(station: "Station", pairs: Sequence[tuple[str, str]], units: Mapping[str, str]) -> None:
    from drivers.common import schema

    mapped = [channel for _, channel in pairs]
    for name in mapped + list(units):
        if name not in station.channels:
            cure = f"{schema.suggest(name, station.channels)} To use a new channel, add it to the station file first."
            raise InputError(f"There is no channel {schema.quoted(name)}. {cure}")
        if mapped.count(name) > 1:
            raise InputError(f"Two columns are mapped to {name}. Give each its own channel.")


def _import_files(
    station: "Station", files: Sequence[Path], options: "ImportOptions", knows_site: bool = True
) -> list[str]:
    """Import the files that can be read, and then predict. Returns a message for each of the others."""
    from daq.common.clock import SystemClock
    from daq.exchange.importer import Import
    from daq.exchange.own_logger import with_station_options
    from daq.history.corrections import open_history
    from daq.history.recompute import Recomputer
    from daq.store.database import Database
    from daq.views.imported import describe, describe_without_site

    clock = SystemClock()
    write_line = show if options.dry_run else say
    failures = []
    database = None  # until a file's header has been understood, so that a wrong file creates none
    with ExitStack() as stack:
        for file in files:
            try:
                job = Import(station, file, with_station_options(station, file, options))
                if database is None:
                    opening = Database(station.database) if options.dry_run else open_history(station, clock.now())
                    database = stack.enter_context(opening)
                with progress_bar(f"Reading {file.name}") as advance:
                    outcome = job.run(database, clock.now(), advance)
            except TableError as error:
                failures.append(f"Cannot import {file}. {explain_table_error(error)}")
                continue
            lines = (
                describe(job, outcome, clock.now()) if knows_site else describe_without_site(job, outcome, clock.now())
            )
            for line in lines:
                write_line(line)
        if database and not options.dry_run:
            with progress_bar("Predicting") as advance:
                Recomputer(database, station).finish(advance)
    return failures
