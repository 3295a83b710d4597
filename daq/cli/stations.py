"""Which station a command is for."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.options import FILE, F
from daq.cli.output import say
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.collectors.base import Collector
    from daq.station.station import Station


def _remember(context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]) -> None:
    if values:
        context.meta[str(parameter.name)] = values


def _remembered(name: str, **keys: Any) -> Callable[[F], F]:
    """Make an option that may also stand before the command's name. Its values are kept in `context.meta`."""
    return click.option(name, multiple=True, expose_value=False, callback=_remember, **keys)


def config_option(command: F) -> F:
    where = "Default: $DAQ_CONFIG, ./station.toml, /etc/daq/station.toml."
    return _remembered("--config", type=FILE, help=f"The station file. {where}")(command)


def source_options(command: F) -> F:
    """Add the options of the commands that read one station or several, from their files or from a server."""
    command = _remembered(
        "--station", metavar="NAME", help="With --server, use only this station. You can repeat the option."
    )(command)
    command = _remembered("--server", metavar="URL", help="Read the stations from this PostgreSQL server.")(command)
    return _remembered("--config", type=FILE, help="The station file. Repeat it for stations side by side.")(command)


def given_config() -> Path | None:
    files: tuple[Path, ...] = click.get_current_context().meta.get("config", ())
    if len(files) > 1:
        raise InputError("This command takes one station. Give --config once.")
    return files[0] if files else None


def the_stations() -> list["Station"]:
    """Give the stations that the `source_options` choose, each with its past."""
    return [with_past(station) for station in _chosen_stations()]


def with_past(station: "Station") -> "Station":
    """Read the earlier versions of a station, and say if its file has an edit that does not hold for its data."""
    from daq.common.clock import SystemClock
    from daq.history.renaming import finish_waiting_renames
    from daq.store import loading, versions
    from daq.store.source import open_source

    finish_waiting_renames(station, SystemClock().now())
    with open_source(station) as source, source.reading() as tx:
        if not station.server and loading.has_data(tx) and not loading.is_loaded(tx, station):
            say(
                f"{station.file.name} has been edited. Stored data still uses the settings from when it was measured. "
                "`daq recompute` applies the edit to it too."
            )
            for suggestion in loading.suggested_renames(tx, station):
                say(suggestion)
        return versions.dated(tx, station)


def _chosen_stations() -> list["Station"]:
    from daq.station.load import load_station

    given = click.get_current_context().meta
    if "server" in given:
        return _stations_on_servers(given["server"], given.get("station", ()))
    if "station" in given:
        raise InputError("--station chooses from a server. Add --server, or name station files with --config.")
    if "config" in given:
        return [load_station(file) for file in given["config"]]
    return [the_station()]


def _stations_on_servers(urls: Sequence[str], names: Sequence[str]) -> list["Station"]:
    """Give the stations with these names, or all if there are no names."""
    from daq.store.server import stations_on
    from drivers.common import schema

    found: dict[str, Station] = {}
    for url in urls:
        found |= stations_on(url)
    if not names:
        if not found:
            raise InputError("The server has no station yet. Run `daq publish` on one first.")
        return list(found.values())
    for name in names:
        if name not in found:
            raise InputError(f"The server has no station {schema.quoted(name)}. {schema.suggest(name, found)}")
    return [found[name] for name in dict.fromkeys(names)]


def optional_station() -> "Station | None":
    """Load the station file that was named, or the one in a usual place, if there is any."""
    from daq.station.load import find_station_file, load_station

    file = find_station_file(given_config())
    return load_station(file) if file else None


def the_station(otherwise: str = "") -> "Station":
    """Load the station file. `otherwise` is what else a user who has none could do."""
    station = optional_station()
    if station is None:
        raise InputError(
            "There is no station file at ./station.toml or /etc/daq/station.toml. Write one with `daq init`, "
            f"or name it with --config or DAQ_CONFIG. {otherwise}".strip()
        )
    return station


def the_station_or_last_good() -> "Station":
    """Load the station file. If that has a mistake, a service goes on by the last one that the daemon ran by."""
    from daq.common.system import is_service
    from daq.daemon import last_good
    from daq.station.load import find_station_file

    try:
        return the_station()
    except InputError:
        file = find_station_file(given_config())
        station = last_good.find(file) if file and is_service() else None
        if station is None:
            raise
        return station


def give_way(station: "Station") -> None:
    """Lower this process's priority if the station's daemon is running, so that heavy reading delays no scan."""
    from daq.common.system import be_nice
    from daq.store.lock import daemon_is_running

    if not station.server and daemon_is_running(station.database):
        be_nice()


def the_collector(station: "Station", name: str | None) -> "Collector":
    """Find the collector with this name. A station that has only one needs no name."""
    from drivers.common import schema

    if name is None and len(station.collectors) == 1:
        [name] = station.collectors
    if name and name in station.collectors:
        return station.collectors[name]
    cure = schema.suggest(name or "", station.collectors) if station.collectors else "Add it to the station file."
    if name:
        raise InputError(f"There is no collector {schema.quoted(name)}. {cure}")
    raise InputError(f"Name a collector. {cure}")
