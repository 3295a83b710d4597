"""Names in a station file: changing one wherever it stands, and noticing that one has been changed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from daq.station.meaning import NAMED_TABLES

Document = Mapping[str, Any]  # a station file's tables, or only their meaning

_KEYS_THAT_NAME_NO_CHANNEL = ("type", "flow_meter", "fluid")  # of a collector


class Rename(NamedTuple):
    """Gives a channel or a collector a new name."""

    kind: str  # "channels" or "collectors"
    old: str
    new: str

    def is_made_in(self, document: Document) -> bool:
        names = document.get(self.kind, {})
        return self.new in names and self.old not in names


def renamed(document: Document, rename: Rename) -> dict[str, Any]:
    """Give the document with the new name in place of the old one, also where other tables refer to it."""
    kind, old, new = rename
    result = dict(document)
    if old in document.get(kind, {}):
        result[kind] = {new if name == old else name: table for name, table in document[kind].items()}
    if kind == "collectors":
        return result

    def with_new_name(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: one if key in _KEYS_THAT_NAME_NO_CHANNEL else with_new_name(one) for key, one in value.items()}
        if isinstance(value, list):
            return [with_new_name(one) for one in value]
        return new if value == old else value

    if "collectors" in result:
        result["collectors"] = {name: with_new_name(table) for name, table in result["collectors"].items()}
    if result.get("clear_sky", {}).get("channel") == old:
        result["clear_sky"] = result["clear_sky"] | {"channel": new}
    if "channels" in result:
        result["channels"] = {name: with_junction_renamed(table, rename) for name, table in result["channels"].items()}
        for name, table in result["channels"].items():
            if "formula" in table:
                from daq.station.formula import with_channel_renamed

                result["channels"][name] = table | {"formula": with_channel_renamed(table["formula"], old, new)}
    return result


def with_junction_renamed(table: dict[str, Any], rename: Rename) -> dict[str, Any]:
    """Follow a rename in a table whose `sensor` may take its cold junction from that channel."""
    sensor = table.get("sensor") or {}
    if sensor.get("cold_junction") != rename.old:
        return table
    return table | {"sensor": sensor | {"cold_junction": rename.new}}


def likely_renames(before: Document, after: Document) -> list[Rename]:
    """Find the channels and collectors that an edit has removed, and added again under another name."""
    found = []
    for kind in NAMED_TABLES:
        old_tables, new_tables = before.get(kind, {}), after.get(kind, {})
        added = [name for name in new_tables if name not in old_tables]
        for old in [name for name in old_tables if name not in new_tables]:
            alike = [name for name in added if _is_alike(kind, old_tables[old], new_tables[name])]
            if alike:
                added.remove(alike[0])
                found.append(Rename(kind, old, alike[0]))
                before = renamed(before, found[-1])
    return found


def _is_alike(kind: str, old: Document, new: Document) -> bool:
    if kind == "collectors":
        return old == new
    return all(old.get(key) == new.get(key) for key in ("quantity", "device", "input"))
