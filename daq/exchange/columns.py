"""An export's columns, and what the formats that describe their data say of each."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from daq.collectors.base import POWERS
from daq.common.aggregate import STATS_FIELDS
from daq.common.formats import DAY_COLUMNS
from daq.common.quantities import IRRADIANCES
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store.derived import SKY

SKY_FIELDS = ("solar_zenith", "ghi_clear")

_STATS_SUFFIXES = dict(zip(STATS_FIELDS, ("min", "max", "std", "count", "flags"), strict=True))
_UNITS = {
    **dict.fromkeys(("ghi_clear", "night_offset"), "W/m²"),
    **dict.fromkeys(("sum", "ghi_clear_sum", "g0"), "MJ/m²"),
    **dict.fromkeys(("q", "q_predicted", "q_clear", "q_drawn", "q_uncertainty"), "MJ"),
    **dict.fromkeys(("day_length", "sunshine_duration", "power_check_hours"), "h"),
    **dict.fromkeys(POWERS, "W"),
    **{"solar_zenith": "°", "duration": "s"},
}


class Column(NamedTuple):
    name: str
    series: str
    field: str
    kind: str = "measure"  # or "any" for numbers of unknown size, "count" or "flags"
    unit: str = ""
    quantity: str = ""  # of a channel's mean, minimum or maximum


def _computed(name: str, series: str, field: str) -> Column:
    is_count = field.endswith(("_days", "_hours")) or field == "duration"
    return Column(name, series, field, "count" if is_count else "measure", _UNITS.get(field, ""))


def columns_of(
    station: Station, channels: Mapping[str, Channel], every: str, stats: bool, raw: bool
) -> Iterator[Column]:
    by_day = every in ("day", "month")
    own = {
        name: Column(
            name,
            name,
            "value",
            "any" if c.quantity == "other" or raw else "measure",
            *(("", "") if raw else (c.stored_unit, c.quantity)),
        )
        for name, c in channels.items()
    }
    yield from own.values()
    if by_day:
        yield from (_computed(f"{name}_sum", name, "sum") for name, c in channels.items() if c.quantity in IRRADIANCES)
    if every != "sample":
        yield from (
            _computed(field, SKY, field) for field in (("ghi_clear_sum", *DAY_COLUMNS) if by_day else SKY_FIELDS)
        )
        for name, collector in station.collectors.items():
            fields = collector.day_columns if by_day else POWERS
            yield from (_computed(f"{name}_{field}", name, field) for field in fields)
    if by_day or (every == "hour" and stats):
        yield from (_computed(f"{name}_coverage", name, "coverage") for name in own)
    if stats and every == "record":
        yield _computed("duration", SKY, "duration")
    for name, column in own.items() if stats else ():
        for field in ("flags",) if every == "sample" else STATS_FIELDS:
            title = f"{name}_{_STATS_SUFFIXES[field]}"
            yield (
                Column(title, name, field, field)
                if field in ("count", "flags")
                else column._replace(name=title, field=field)
            )
