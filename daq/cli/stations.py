"""Which station a command is for."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.options import FILE, F
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.collectors.base import Collector
    from daq.station.station import Station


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
    from drivers.common import schema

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
    from daq.common.system import be_nice
    from daq.store.lock import daemon_is_running

    if not station.server and daemon_is_running(station.database):
        be_nice()


def the_collector(station: "Station", name: str | None) -> "Collector":
    """A station with one needs no name."""
    from drivers.common import schema

    if name is None and len(station.collectors) == 1:
        [name] = station.collectors
    if not name or name not in station.collectors:
        cure = schema.suggest(name or "", station.collectors) if station.collectors else "Add it to the station file."
        raise InputError(
            f"There is no collector {schema.quoted(name)}. {cure}" if name else f"Name a collector. {cure}"
        )
    return station.collectors[name]
