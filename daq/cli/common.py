"""Options and output that the commands share."""

import logging
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, ClassVar, TypeVar

import click

from daq.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from daq.station.calendar import Calendar
    from daq.station.collectors import Collector
    from daq.station.station import Station

F = TypeVar("F", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class Number(click.FloatRange):
    """Within its range, which NaN is not."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def _remember(context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]) -> None:
    if values:
        context.meta[str(parameter.name)] = values


def _remembered(name: str, **keys: Any) -> Callable[[F], F]:
    """An option that may also stand before the command's name."""
    return click.option(name, multiple=True, expose_value=False, callback=_remember, **keys)


def config_option(command: F) -> F:
    where = "Default: $DAQ_CONFIG, ./station.toml, /etc/daq/station.toml."
    return _remembered("--config", type=FILE, help=f"The station file. {where}")(command)


def source_options(command: F) -> F:
    """For the commands that read one station or several, from their files or from a server."""
    command = _remembered("--station", metavar="NAME", help="With --server: only this one. May be repeated.")(command)
    command = _remembered("--server", metavar="URL", help="Read the stations from this PostgreSQL server.")(command)
    return _remembered("--config", type=FILE, help="The station file. Repeat it for stations side by side.")(command)


def given_config() -> Path | None:
    files: tuple[Path, ...] = click.get_current_context().meta.get("config", ())
    if len(files) > 1:
        raise InputError("This command takes one station. Give --config once.")
    return files[0] if files else None


def the_stations() -> list["Station"]:
    from daq.station.load import load_station
    from drivers import schema

    given = click.get_current_context().meta
    if "server" not in given:
        if "station" in given:
            raise InputError("--station chooses from a server. Add --server, or name station files with --config.")
        return [load_station(file) for file in given.get("config", ())] or [the_station()]
    from daq.store.server import stations_on

    found = {name: station for url in given["server"] for name, station in stations_on(url).items()}
    for name in (name for name in given.get("station", found or [""]) if name not in found):
        raise InputError(f"The server has no station {schema.quoted(name)}. {schema.suggest(name, found)}")
    return [found[name] for name in dict.fromkeys(given.get("station", found))]


def optional_station() -> "Station | None":
    from daq.station.load import find_station_file, load_station

    file = find_station_file(given_config())
    return load_station(file) if file else None


def the_station(otherwise: str = "") -> "Station":
    if not (station := optional_station()):
        raise InputError(
            "There is no station file at ./station.toml or /etc/daq/station.toml. Write one with `daq init`, "
            f"or name it with --config or DAQ_CONFIG. {otherwise}".strip()
        )
    return station


def give_way(station: "Station") -> None:
    """Call before heavy reading, so that it delays no scan."""
    from daq.store.lock import daemon_is_running
    from daq.system import be_nice

    if not station.server and daemon_is_running(station.database):
        be_nice()


def the_collector(station: "Station", name: str | None) -> "Collector":
    """A station with one needs no name."""
    from drivers import schema

    if name is None and len(station.collectors) == 1:
        [name] = station.collectors
    if not name or name not in station.collectors:
        cure = schema.suggest(name or "", station.collectors) if station.collectors else "Add it to the station file."
        raise InputError(
            f"There is no collector {schema.quoted(name)}. {cure}" if name else f"Name a collector. {cure}"
        )
    return station.collectors[name]


def seconds_of(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    from drivers import schema

    try:
        return schema.duration()(text)
    except schema.SettingsError as error:
        raise click.BadParameter(str(error)) from None


for_option = click.option(
    "--for",
    "seconds",
    metavar="DURATION",
    callback=lambda *call: seconds_of(*call) or math.inf,
    help="Stop after, say, 10s or 2h.",
)


def span_options(command: F) -> F:
    to = click.option("--to", "end", metavar="TIME", help="The same. A date includes that day.")
    since = click.option(
        "--from", "start", metavar="TIME", help="A date or time, in station time unless it has an offset."
    )
    return since(to(command))


def parse_span(calendar: "Calendar", start: str | None, end: str | None) -> tuple[float, float]:
    from drivers.schema import SettingsError

    try:
        first = -math.inf if start is None else calendar.parse(start)
        last = math.inf if end is None else calendar.parse(end, whole_day=True)
    except SettingsError as error:
        raise InputError(str(error)) from None
    if first >= last:
        raise InputError(f"--from {start} is not before --to {end}. Swap them.")
    return first, last


def say(message: str) -> None:
    """To standard error, where all but data goes."""
    from daq.text import printable

    click.echo(printable(message), err=True)


def show(line: str) -> None:
    """Data that holds users' text, to standard output."""
    from daq.text import printable

    click.echo(printable(line), file=sys.stdout)


def print_json(data: object) -> None:
    """NaN becomes null."""
    import orjson

    click.echo(orjson.dumps(data, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode())


def terminal() -> "Console":
    from rich.console import Console

    return Console(highlight=False, markup=False, emoji=False)


class _LogLines(logging.Handler):
    """Under systemd the journal adds the time, and takes the priority from a prefix."""

    _PRIORITY: ClassVar = {logging.ERROR: 3, logging.WARNING: 4}

    def emit(self, record: logging.LogRecord) -> None:
        if "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty():
            say(
                "\n".join(
                    f"<{self._PRIORITY.get(record.levelno, 6)}>{line}" for line in self.format(record).splitlines()
                )
            )
        else:
            say(f"{logging.Formatter().formatTime(record, '%Y-%m-%d %H:%M:%S')} {self.format(record)}")


def log_to_stderr() -> None:
    logging.basicConfig(format="%(message)s", handlers=[_LogLines()], force=True)
    logging.getLogger("daq").setLevel(logging.INFO)


@contextmanager
def progress_bar(description: str, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. Shows only on a terminal."""
    if not (show and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(description, total=1)
        yield lambda share: progress.update(task, completed=share)


def check_target(file: Path, keep: Iterable[Path | None]) -> None:
    if file.resolve() in (other.resolve() for other in keep if other):
        raise InputError(f"{file} is the station's own file, or the input. Choose another name.")
    if not file.absolute().parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it, or choose another.")


@contextmanager
def output(file: Path | None, keep: Iterable[Path | None] = ()) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only once it is whole, and is none of those to `keep`."""
    if file is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    check_target(file, keep)
    if file.exists() and not file.is_file():  # a pipe or a device
        with file.open("wb") as out:
            yield out
        return
    unfinished = file.with_name(f".{file.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as out:
            yield out
            out.flush()
            os.fsync(out.fileno())
        unfinished.replace(file.resolve())
    finally:
        unfinished.unlink(missing_ok=True)
