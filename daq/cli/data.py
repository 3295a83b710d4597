"""Commands that move data out of the station."""

import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import click

from daq.cli.common import (
    FILE,
    check_target,
    config_option,
    give_way,
    output,
    parse_span,
    progress_bar,
    say,
    span_options,
    the_station,
)
from daq.errors import InputError


@click.command()
@config_option
@click.option(
    "--every",
    type=click.Choice(["sample", "record", "hour", "day", "month"]),
    default="record",
    show_default=True,
    help="What a row stands for.",
)
@span_options
@click.option("--channels", metavar="A,B", default="", help="Only these channels.")
@click.option("--stats", is_flag=True, help="Add minimum, maximum, standard deviation, count and flags.")
@click.option("--raw", is_flag=True, help="With --every sample: the signals as the devices gave them.")
@click.option("--undated", is_flag=True, help="With --every sample: those taken while the clock was never set.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv"], case_sensitive=False),
    help="Default: by the extension of -o, else csv.",
)
@click.option("-o", "--output", "file", type=FILE, help="Write to this file, not to standard output.")
def export(
    every: str,
    start: str | None,
    end: str | None,
    channels: str,
    stats: bool,
    raw: bool,
    undated: bool,
    form: str | None,
    file: Path | None,
) -> None:
    """Write the logs as CSV, also while the daemon runs."""
    from daq.exchange.csv_writer import write_csv
    from daq.exchange.export import Chunk, Export
    from daq.store.database import Database

    station = the_station()
    give_way(station)
    file = None if file == Path("-") else file
    if (raw or undated) and every != "sample":
        raise InputError("Only samples are raw, or undated. Add --every sample.")
    if file and not form and file.suffix.lower() not in (".csv", ".txt", ""):
        raise InputError(f"There is no export format for {file.suffix} files. Use .csv, or add --format csv.")
    names = [name.strip() for name in channels.split(",") if name.strip()]
    with Database(station.database) as database:
        table = Export(database, station, every, *parse_span(station.calendar, start, end), names, stats, raw, undated)
        with (
            progress_bar("Exporting", bool(file) or not sys.stdout.isatty()) as advance,
            output(file, (station.database, station.file)) as out,
        ):

            def chunks() -> Generator[Chunk, None, None]:
                for chunk in table:
                    advance(chunk.progress)
                    yield chunk

            with closing(chunks()) as reading:  # before the database is
                rows = write_csv(table, reading, out)
    if not database.exists:
        say(f"There is no data yet: {station.database} does not exist. Start the station with `daq run`.")
    elif not rows:
        say("There is no data in that span.")
    elif file:
        say(f"Wrote {rows} row{'s' * (rows > 1)} to {file}.")


@click.command()
@config_option
@click.argument("file", type=FILE)
def backup(file: Path) -> None:
    """Copy the database and verify the copy, also while the daemon runs."""
    from daq.store.backup import back_up

    station = the_station()
    if not station.database.exists():
        raise InputError(f"There is nothing to back up: {station.database} does not exist. Start with `daq run`.")
    check_target(file, (station.database, station.file))
    with progress_bar("Copying") as advance:
        back_up(station.database, file, advance)
    say(
        f"Wrote and verified {file}, of {file.stat().st_size / 1e6:.1f} MB. Keep a copy of {station.file.name} with it."
    )
