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
        back_up(station.database, file, advance)
    size_mb = file.stat().st_size / _BYTES_PER_MB
    say(f"Wrote and verified {file}, of {size_mb:.1f} MB. Keep a copy of {station.file.name} with it.")


@click.command()
@config_option
@click.argument("file", type=FILE)
def restore(file: Path) -> None:
    """Put a backup in the database's place, and keep what it replaces."""
    raise InputError(f"{file} cannot be restored by this version. Follow the manual's steps.")
