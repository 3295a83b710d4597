"""Commands that set a station up."""

import os
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from daq.cli.options import FILE, FOLDER, seconds_of
from daq.cli.output import progress_bar, say, show, terminal
from daq.cli.stations import config_option, given_config, the_station
from daq.common.errors import DaqError, InputError
from daq.common.system import IS_WINDOWS

if TYPE_CHECKING:
    from daq.station.station import Station

_HIGHEST_ADDRESS = 255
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
    from daq.setup.template import site_of, write_station_file
    from drivers.common.schema import SettingsError

    file = given_config() or Path(os.environ.get("DAQ_CONFIG") or "station.toml")
    if file.exists():
        raise InputError(f"{file} already exists. Edit it, or name another file with --config.")
    defaults = site_of(example)
    site = {key: value for key, value in given.items() if value is not None}
    for key, (question, kind) in _QUESTIONS.items():
        if key not in site and sys.stdin.isatty():
            site[key] = click.prompt(question, defaults[key], type=kind, err=True)
    try:
        write_station_file(file, example, site)
    except SettingsError as error:  # each of its keys is also an option
        raise InputError("\n".join(f"--{problem.key}: {problem.message}" for problem in error.problems)) from None
    say(f"Wrote {file}. Set your ports, sensors and collector in it, then run `daq check`.")
    _say_ports()


def _say_ports() -> None:
    from drivers.common.serial_ports import describe_ports

    say(describe_ports())


@click.command()
@config_option
@click.option(
    "--register",
    "registers",
    metavar="N",
    type=click.IntRange(0, 65535),
    multiple=True,
    help="Show this Modbus register in each decoding.",
)
@click.option("--capture", "file", type=FILE, help="Write what the devices were sent and said to this new file.")
def check(registers: tuple[int, ...], file: Path | None) -> None:
    """Validate the station file, and try each device as the daemon polls it."""
    from daq.common.clock import SystemClock
    from daq.setup.check import Check, suggested_renames
    from drivers.common.capture import Capture

    station = the_station()
    say(f"{station.file} is valid.")
    for warning in station.warnings():
        say(f"Warning: {warning}")
    _say_ports()
    for suggestion in suggested_renames(station):
        say(suggestion)
    if file and file.exists():
        raise InputError(f"{file} already exists. Give --capture the name of a new file.")
    if file and not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Make it, or give --capture another file.")
    if file:
        capture = Capture()
        with file.open("x", encoding="utf-8") as stream:
            try:
                result = Check(station, SystemClock(), registers, capture)
            finally:  # also what was heard until Ctrl-C
                capture.write(stream)
        say(f"Wrote {file}. It holds no password.")
    else:
        result = Check(station, SystemClock(), registers)
    console = terminal()
    for paragraph in result.report():
        console.print(paragraph)
    if result.busy_port:
        raise DaqError(str(result.busy_port))


@click.command()
@config_option
@click.option("--user", help="Who runs it. Default: the station file's owner, or a new user `solardaq`.")
@click.option("--print", "only_print", is_flag=True, help="Print the unit, and install nothing.")
@click.option("--unit-dir", type=FOLDER, default="/etc/systemd/system", show_default=True, help="Where the unit goes.")
@click.option("--publish", "url", metavar="URL", help="Install a unit for `daq publish URL` instead.")
def service(user: str | None, url: str | None, only_print: bool, unit_dir: Path) -> None:
    """Install the daemon under systemd or Windows' Task Scheduler, and start it."""
    from daq.setup.service import default_user, install, unit_text
    from daq.setup.units import Units

    station = the_station()
    if IS_WINDOWS:
        _windows_task(station, user, url, only_print)
        return
    user = user or default_user(station)
    if only_print:
        units = Units(unit_dir, station)
        click.echo(unit_text(station, user, units, url), nl=False)
        say(f"This unit would be {units.name_for(url)}.service.")
        return
    file, was_there, remarks = install(station, user, unit_dir, url)
    option = f" --config {shlex.quote(str(station.file))}" if given_config() else ""
    say(
        f"{'Updated' if was_there else 'Installed'} {file} for {station.site.name}, running as {user}. "
        f"Watch it with `daq status{option}` and `sudo journalctl -fu {file.stem}`."
    )
    for remark in remarks:
        say(f"Warning: {remark}")


def _windows_task(station: "Station", user: str | None, url: str | None, only_print: bool) -> None:
    from daq.setup.task import install_task, present_user, task_name, task_text

    user = user or present_user()
    name = task_name(station, url)
    if only_print:
        click.echo(task_text(station, user, url), nl=False)
        say(f"This task would be {name} in Task Scheduler.")
        return
    remarks = install_task(station, user, url)
    say(
        f"Installed the task {name} for {station.site.name}, running as {user}. Watch it with `daq status`, and in "
        f"its log beside {station.file}. To remove it: `schtasks /End /TN {name}`, `schtasks /Delete /TN {name}`."
    )
    for remark in remarks:
        say(f"Warning: {remark}")


def _addresses(_: click.Context, __: click.Parameter, text: str) -> list[int]:
    """Turn text such as "1-3,64" into the addresses that it names."""
    cure = f"Write addresses from 0 to {_HIGHEST_ADDRESS}, like 1-32 or 1,2,64."
    addresses: list[int] = []
    for piece in text.split(","):
        span = re.fullmatch(r"(?P<first>\d{1,3})(?:-(?P<last>\d{1,3}))?", piece.strip())
        if not span:
            raise click.BadParameter(cure)
        addresses += range(int(span["first"]), int(span["last"] or span["first"]) + 1)
    if not addresses or max(addresses) > _HIGHEST_ADDRESS:
        raise click.BadParameter(cure)
    return addresses


@click.command()
@config_option
@click.argument("port", required=False)
@click.option("--addresses", default="1-100", show_default=True, callback=_addresses, help="Modbus has up to 247.")
@click.option("--baudrate", type=click.IntRange(50, 4_000_000), help="Default: the usual ones.")
@click.option("--parity", type=click.Choice(["N", "E", "O"], case_sensitive=False), help="Default: N and E.")
@click.option("--timeout", default="30ms", show_default=True, callback=seconds_of, help="For each address.")
def scan(port: str | None, addresses: list[int], baudrate: int | None, parity: str | None, timeout: float) -> None:
    """Find the instruments on a port, and print their lines for the station file.

    PORT is a serial port, tcp://host:port or rtu://host:port. Nothing is written to any instrument.
    Without PORT, it lists the serial ports that are present.
    """
    from daq.setup.found import station_lines
    from daq.setup.scan import Search, lines_to_try
    from drivers.common.base import DeviceError
    from drivers.common.schema import SettingsError
    from drivers.modbus.driver import PORT

    if port is None:
        _list_ports()
        return
    try:
        target = PORT(port)
    except SettingsError as error:
        raise InputError(str(error)) from None
    count = 0
    with progress_bar(f"Searching {port}", show=True) as advance:
        search = Search(target, lines_to_try(baudrate, parity), addresses, timeout, advance)
        try:
            for found in search:
                show("\n".join(station_lines(found, port)))
                count += 1
        except DeviceError as error:
            raise DaqError(str(error)) from None
    say(f"{_outcome(count, search.heard_noise)} --addresses 1-247 searches further.")
    if count == 0 and target.is_serial:
        _say_ports()


def _list_ports() -> None:
    from drivers.common.serial_ports import NO_PORTS, present_ports

    ports = present_ports()
    for port in ports:
        show(str(port))
    say("Search one with `daq scan PORT`." if ports else f"{NO_PORTS} Plug in the adapter, and try again.")


def _outcome(count: int, heard_noise: bool) -> str:
    if count == 1:
        return "Found 1 instrument."
    if count > 1:
        return f"Found {count} instruments."
    if heard_noise:
        return "Found 0 instruments. Bytes came back that fit no protocol: try --baudrate and --parity."
    return "Found 0 instruments. Check power and wiring."
