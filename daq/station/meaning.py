"""The part of a station file that gives data its meaning, and how two versions of it differ."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

Meaning = dict[str, Any]  # the tables `station`, `clear_sky`, `channels` and `collectors`, as the file has them

NAMED_TABLES = ("channels", "collectors")

SITE_KEYS = ("latitude", "longitude", "elevation", "timezone", "albedo")
CHANNEL_KEYS_WITHOUT_MEANING = ("device", "input", "alarm", "label", "column", "column_unit")
_MOST_LISTED = 12
_LONGEST_VALUE_LISTED = 60  # characters


def meaning_of(document: Mapping[str, Any]) -> Meaning:
    """Leave out of a station file what says only how data is acquired, kept and sent."""
    channels = {
        name: {key: value for key, value in table.items() if key not in CHANNEL_KEYS_WITHOUT_MEANING}
        for name, table in document.get("channels", {}).items()
    }
    meaning = {
        "station": {key: value for key, value in document.get("station", {}).items() if key in SITE_KEYS},
        "clear_sky": document.get("clear_sky", {}),
        "channels": channels,
        "collectors": document.get("collectors", {}),
    }
    return dict(json.loads(json.dumps(meaning, default=str)))


def is_same(one: Meaning, other: Meaning) -> bool:
    """Compare two versions. The order counts, since the first channel of a quantity stands for it."""
    return one == other and all(list(one[table]) == list(other[table]) for table in NAMED_TABLES)


def edits(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """List the keys in which nested tables differ, with their new values. Gives "" if there are none."""
    before = dict(_flattened(old))
    after = dict(_flattened(new))
    found = [f"{key} = {value[:_LONGEST_VALUE_LISTED]}" for key, value in after.items() if value != before.get(key)]
    found += [f"no {key}" for key in before if key not in after]
    listed = ", ".join(found[:_MOST_LISTED])
    if len(found) > _MOST_LISTED:
        listed += f", and {len(found) - _MOST_LISTED} more"
    return listed


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Give each value of nested tables as text, with its dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False, default=str)
