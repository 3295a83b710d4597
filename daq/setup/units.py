"""Which systemd units belong to which station, and what a new one is called."""

import itertools
import os
import re
import shlex
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl

from daq.common.errors import InputError
from daq.station.load import load_station
from daq.station.station import Station

_FIRST = "solardaq"  # the name of the first station's daemon
_USUAL_FILE = "/etc/daq/station.toml"
_PUBLISHERS = ("mqtt", "publish")  # what a publisher's name adds to its daemon's
_PLACE_OPTIONS = ("host", "hostaddr", "port", "dbname", "service")  # those of libpq that say where the data goes


class Unit(NamedTuple):
    """Describes an installed unit that runs the daemon or a publisher."""

    name: str  # without ".service"
    station_file: Path
    url: str | None  # to which it publishes; None for a daemon


class Units:
    """The units in a folder, as one station sees them."""

    def __init__(self, folder: Path, station: Station) -> None:
        self._folder = folder
        self._station = station
        found = [_read_unit(file) for file in sorted(folder.glob(f"{_FIRST}*.service"))]
        installed = [unit for unit in found if unit]
        self.own = [unit for unit in installed if self._is_own(unit)]
        self.others = [unit for unit in installed if unit not in self.own]

    def name_for(self, url: str | None) -> str:
        """Name the unit that publishes to `url`, or without one the daemon's. One that exists keeps its name."""
        for unit in self.own:
            if destination(unit.url) == destination(url):
                return unit.name
        if url:
            return self._free(f"{self.name_for(None)}-{'mqtt' if url.startswith('mqtt') else 'publish'}")
        if self._is_free(_FIRST):
            return _FIRST
        word = "-".join(re.findall("[a-z0-9]+", self._station.site.name.lower()))[:40].strip("-")
        return self._free(f"{_FIRST}-{word}" if word and word not in _PUBLISHERS else f"{_FIRST}-station")

    def refuse_shared_database(self) -> None:
        """Make sure that no other station's daemon records into this one's database."""
        for unit in self.others:
            if not unit.url and self._shares_database(unit):
                raise InputError(
                    f"{unit.name}.service already records into {self._station.database}, by {unit.station_file}. "
                    f"Give this station a `database` of its own, or first {self.removal_of(unit)}."
                )

    def removal_of(self, unit: Unit) -> str:
        """Say how to remove a unit, as the end of a sentence."""
        file = shlex.quote(f"{self._folder / unit.name}.service")
        return f"remove that unit with `sudo systemctl disable --now {unit.name} && sudo rm {file}`"

    def _is_own(self, unit: Unit) -> bool:
        theirs, ours = unit.station_file, self._station.file
        if theirs.resolve() != ours.resolve():
            return False
        # Links to one file are stations of their own if each has its database beside it.
        is_same_entry = (theirs.parent.resolve(), theirs.name) == (ours.parent.resolve(), ours.name)
        return is_same_entry or self._shares_database(unit)

    def _shares_database(self, unit: Unit) -> bool:
        with suppress(InputError):
            return load_station(unit.station_file).database.resolve() == self._station.database.resolve()
        return False

    def _is_free(self, name: str) -> bool:
        return not os.path.lexists(self._folder / f"{name}.service")

    def _free(self, name: str) -> str:
        numbered = (f"{name}-{number}" for number in itertools.count(2))
        return next(filter(self._is_free, itertools.chain([name], numbered)))


def destination(url: str | None) -> object:
    """Reduce a URL to where it leads, by leaving out the user and how the connection is made."""
    if not url:
        return None
    place, _, options = url.partition("://")[2].partition("?")
    place = re.sub("^[^/]*@", "", place).rstrip("/")
    return url.startswith("mqtt"), place, {key: value for key, value in parse_qsl(options) if key in _PLACE_OPTIONS}


def _read_unit(file: Path) -> Unit | None:
    """Read a unit, also one that was written by hand. Gives None if it runs neither the daemon nor a publisher."""
    try:
        text = file.read_text("utf-8").replace("\\\n", " ").replace("%%", "%")
        words = shlex.split(_setting(text, "ExecStart").replace("$$", "$"))
        environment = shlex.split(" ".join(re.findall("^Environment=(.*)", text, re.MULTILINE)))
    except (OSError, ValueError):
        return None
    urls = [word for word in words if "://" in word]
    if not ("run" in words or ("publish" in words and urls)):
        return None

    folder = Path(_setting(text, "WorkingDirectory") or "/")
    named = [after for word, after in itertools.pairwise(words) if word == "--config"]
    named += [word.partition("=")[2] for word in words + environment if word.startswith(("--config=", "DAQ_CONFIG="))]
    if not named:
        named = ["station.toml" if os.access(folder / "station.toml", os.F_OK) else _USUAL_FILE]
    return Unit(file.stem, folder / named[0], urls[0] if urls else None)


def _setting(text: str, key: str) -> str:
    values = re.findall(f"^{key}=(.*)", text, re.MULTILINE)
    return values[-1].strip() if values else ""
