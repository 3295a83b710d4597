"""The `[import]` table: how the files of the station's logger are read."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Annotated

from daq.station.calendar import parse_zone
from drivers.common import schema

STAMPS = ("start", "end", "instant")


def _encoding(value: object) -> str:
    name = schema.text(value)
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        raise schema.SettingsError(f"{schema.quoted(name)} is no encoding. Try utf-8, cp1252 or shift_jis.") from None
    return name


@dataclass(frozen=True, kw_only=True)
class ImportSettings:
    """Each key stands for the option of `daq import` that has its name."""

    timezone: Annotated[tzinfo | None, parse_zone] = None
    stamps: Annotated[str | None, schema.choice(STAMPS)] = None
    interval: Annotated[float | None, schema.duration()] = None
    time: Annotated[tuple[str, ...], schema.list_of(schema.text)] = ()
    date_order: Annotated[str | None, schema.choice(("dmy", "mdy", "ymd"))] = None
    decimal: Annotated[str | None, schema.choice((".", ","))] = None
    missing: Annotated[tuple[float, ...], schema.list_of(schema.number())] = ()
    encoding: Annotated[str | None, _encoding] = None
    sheet: Annotated[str | None, schema.text] = None
    insist: bool = False
