"""Commands for copies of the database."""

from pathlib import Path

import click

from daq.cli.options import FILE
from daq.cli.output import check_target, progress_bar, say
from daq.cli.stations import config_option, the_station
from daq.common.errors import InputError

_BYTES_PER_MB = 1e6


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
        kept = back_up(station.database, file, advance)
    if kept:
        say(f"The earlier {file.name} holds data that the database lacks, or cannot be read. It is kept as {kept}.")
    size_mb = file.stat().st_size / _BYTES_PER_MB
    say(f"Wrote and verified {file}, of {size_mb:.1f} MB. Keep a copy of {station.file.name} with it.")


@click.command()
@config_option
@click.argument("file", type=FILE)
def restore(file: Path) -> None:
    """Put a backup in the database's place, and keep what it replaces."""
    from daq.common.clock import SystemClock
    from daq.store.restoring import restore

    station = the_station()
    with progress_bar("Copying") as advance:
        done = restore(station, file, SystemClock().now(), advance)
    until = f"Its records end at {station.calendar.stamp(done.until)}." if done.until else "It has no records."
    say(f"Restored {station.database} from {file}. {until}")
    if done.name != station.site.name:
        say(f"Take care: this backup was made for a station called {done.name}, and this one is {station.site.name}.")
    if done.kept:
        say(f"The file that it replaces is kept as {done.kept}.")
    if done.lacking:
        say(f"That file holds {' and '.join(done.lacking)} that the backup lacks. Do not delete it.")
    say("Start the daemon again.")
