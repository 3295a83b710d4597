"""Gives each channel and collector an MQTT topic of its own, and the same one from day to day."""

import hashlib
import re
from collections.abc import Collection, Mapping

from daq.station.station import Station
from daq.store.seniority import oldest_first
from daq.store.source import open_source

_MARK_LENGTH = 6  # hex digits


def slug(name: str) -> str:
    """Make a name fit for a topic and an id. One that loses more than blanks gets a mark, to keep it distinct."""
    plain = _plain(name)
    return plain if plain == name.lower().replace(" ", "_") else _marked(name)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9_]+", "_", name.lower()).strip("_")


def _marked(name: str) -> str:
    return f"{_plain(name)}_{hashlib.sha256(name.encode()).hexdigest()[:_MARK_LENGTH]}"


def slugs(station: Station, section: str, names: Collection[str], in_use: Mapping[str, str]) -> dict[str, str]:
    """Give the names of the "channels" or the "collectors" a slug each.

    A name keeps the one that it has `in_use`. Of others that would share one, the oldest gets it, and the rest a mark.
    """
    given: dict[str, str] = {}
    for name in names:
        if in_use.get(name) in (slug(name), _marked(name)) and in_use[name] not in given.values():
            given[name] = in_use[name]
    waiting = [name for name in names if name not in given]
    wanted = {slug(name) for name in waiting}
    if len(wanted) < len(waiting):
        waiting = _by_age(station, section, waiting)
    for name in waiting:
        word = slug(name)
        if word in given.values():
            word = _marked(name)
            while word in wanted or word in given.values():
                word = _marked(word)
        given[name] = word
    return given


def _by_age(station: Station, section: str, names: list[str]) -> list[str]:
    with open_source(station) as source, source.reading() as tx:
        known = [name for name in oldest_first(tx, section) if name in names]
    return known + sorted(set(names) - set(known))
