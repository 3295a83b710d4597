"""Commands that set a station up."""

import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.importing import column_options, explain_table_error, row_options, table_options, zone_option
from daq.cli.options import FILE, FOLDER, seconds_of
from daq.cli.output import progress_bar, say, show, terminal
from daq.cli.stations import config_option, given_config, the_station
from daq.common.errors import DaqError, InputError
from daq.common.system import IS_WINDOWS
from drivers.common.tables.errors import TableError

if TYPE_CHECKING:
    from daq.station.station import Station

_HIGHEST_ADDRESS = 255
_USUAL_EXAMPLE = "giza"


@click.command()
@config_option
@click.option("--from", "source", type=FILE, help="A logger's file, whose columns become the channels.")
@click.option("--example", help="The example to start from: okayama, pumped, import, … Default: giza.")
@click.option("--name", help="The station's name.")
@click.option("--latitude", type=float, help="Degrees, positive north.")
@click.option("--longitude", type=float, help="Degrees, positive east.")
@click.option("--elevation", type=float, help="Metres above sea level.")
@click.option("--timezone", help="A city or a zone, such as Cairo or Africa/Cairo, or an offset such as +02:00.")
@click.option(
    "--file-timezone", metavar="ZONE", help="The time zone of the file's clock, if it differs from the station's."
)
@column_options
@row_options
@table_options
def init(source: Path | None, example: str | None, file_timezone: str | None, **given: Any) -> None:
    """Write a commented station file, from an example or for a logger's file.

    On a terminal it asks for what you leave out. --file-timezone and the options after it work only with --from.
    """
    from daq.cli import questions
    from daq.setup.template import site_of, write_station_file

    file = given_config() or Path(os.environ.get("DAQ_CONFIG") or "station.toml")
    if file.exists():
        raise InputError(f"{file} already exists. Edit it, or name another file with --config.")
    site = questions.given_site(given)
    reading = {key: value for key, value in given.items() if key not in questions.SITE_QUESTIONS}
    reading["timezone"] = zone_option("--file-timezone", file_timezone)
    if source and example:
        raise InputError("Give either --from or --example.")
    if source:
        _init_from(source, file, site, reading)
        return
    if any(reading.values()):
        raise InputError("An option says how to read a logger's file, but there is none. Name it with --from.")
    defaults = site_of(example or _USUAL_EXAMPLE)
    for key in questions.SITE_QUESTIONS:
        if key not in site and questions.can_ask():
            site[key] = questions.ask_site(key, defaults[key])
    write_station_file(file, example or _USUAL_EXAMPLE, site)
    if example == "import":
        say(f"Wrote {file}. Set your file's columns in it, then run `daq import FILE`.")
        return
    say(f"Wrote {file}. Set your ports, sensors and collector in it, then run `daq check`.")
    _say_ports()


def _init_from(source: Path, file: Path, site: dict[str, object], reading: dict[str, Any]) -> None:
    from daq.cli.first_file import write_station_for

    try:
        write_station_for(source, file, site, reading)
    except TableError as error:
        raise InputError(f"Cannot read {source}. {explain_table_error(error)}") from None
    option = f" --config {shlex.quote(str(file))}" if given_config() else ""
    if reading["start"]:  # which is another for each file
        option += f" --start {shlex.quote(reading['start'])}"
    say(
        f"Wrote {file}. Check each line in it that is marked as guessed, then run `daq import "
        f"{shlex.quote(str(source))}{option}`."
    )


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
    help="Show this Modbus register's value as each type of number.",
)
@click.option(
    "--capture", "file", type=FILE, help="Write all requests to the devices, and their replies, to this new file."
)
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
@click.option(
    "--user", help="The user who runs the service. The default is the station file's owner, or a new user `solardaq`."
)
@click.option("--print", "only_print", is_flag=True, help="Print the unit, and install nothing.")
@click.option(
    "--unit-dir",
    type=FOLDER,
    default="/etc/systemd/system",
    show_default=True,
    help="The folder for the systemd unit file.",
)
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
@click.option(
    "--addresses",
    default="1-100",
    show_default=True,
    callback=_addresses,
    help="The addresses to try. Modbus addresses go up to 247.",
)
@click.option(
    "--baudrate", type=click.IntRange(50, 4_000_000), help="A baud rate to try. By default the usual ones are tried."
)
@click.option(
    "--parity",
    type=click.Choice(["N", "E", "O"], case_sensitive=False),
    help="A parity to try. By default N and E are tried.",
)
@click.option(
    "--timeout",
    default="30ms",
    show_default=True,
    callback=seconds_of,
    help="How long to wait for a reply from each address.",
)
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
