"""Commands that set a station up."""

import os
import sys
from pathlib import Path

import click

from daq.cli.common import FOLDER, config_option, given_config, say, terminal, the_station
from daq.errors import DaqError, InputError

_QUESTIONS = {
    "name": ("Station name", str),
    "latitude": ("Latitude, degrees north", float),
    "longitude": ("Longitude, degrees east", float),
    "elevation": ("Elevation, m", float),
    "timezone": ("Time zone", str),
}


@click.command()
@config_option
@click.option("--example", default="giza", show_default=True, help="The example to start from: okayama, pumped, …")
@click.option("--name", help="The station's name.")
@click.option("--latitude", type=float, help="Degrees, positive north.")
@click.option("--longitude", type=float, help="Degrees, positive east.")
@click.option("--elevation", type=float, help="Metres above sea level.")
@click.option("--timezone", help="A zone such as Africa/Cairo, or an offset such as +02:00.")
def init(example: str, **given: object) -> None:
    """Write a commented station file.

    On a terminal it asks for what the options leave out.
    """
    from daq.station.template import site_of, write_station_file

    file = given_config() or Path(os.environ.get("DAQ_CONFIG") or "station.toml")
    if file.exists():
        raise InputError(f"{file} already exists. Edit it, or name another file with --config.")
    defaults, site = site_of(example), {key: value for key, value in given.items() if value is not None}
    for key, (question, kind) in _QUESTIONS.items():
        if key not in site and sys.stdin.isatty():
            site[key] = click.prompt(question, defaults[key], type=kind, err=True)
    write_station_file(file, example, site)
    say(f"Wrote {file}. Set your ports, sensors and collector in it, then run `daq check`.")


@click.command()
@config_option
def check() -> None:
    """Validate the station file and poll each device once."""
    from daq.clock import SystemClock
    from daq.views.check import Check

    station = the_station()
    say(f"{station.file} is valid.")
    for warning in station.warnings():
        say(f"Warning: {warning}")
    result, console = Check(station, SystemClock()), terminal()
    for part in result.report():
        console.print(part)
    if result.busy_port:
        raise DaqError(str(result.busy_port))


@click.command()
@config_option
@click.option("--user", help="Who runs it. Default: the station file's owner, or a new user `solardaq`.")
@click.option("--print", "only_print", is_flag=True, help="Print the unit, and install nothing.")
@click.option("--unit-dir", type=FOLDER, default="/etc/systemd/system", show_default=True, help="Where the unit goes.")
def service(user: str | None, only_print: bool, unit_dir: Path) -> None:
    """Install the daemon under systemd, and start it."""
    from daq.service import UNIT, default_user, install, unit_text

    station = the_station()
    user = user or default_user(station)
    if only_print:
        click.echo(unit_text(station, user), nl=False)
        return
    file = install(station, user, unit_dir)
    say(f"Installed {file}, running as {user}. Watch it with `daq status` and `journalctl -fu {UNIT}`.")
