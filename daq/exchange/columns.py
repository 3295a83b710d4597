"""An export's columns, and what the formats that describe their data say of each."""

from collections.abc import Mapping, Sequence
from enum import IntFlag
from typing import Literal, NamedTuple

from daq.collectors.base import BACKUP_COLUMN, BASIS_COLUMN, POWERS
from daq.collectors.basis import Basis
from daq.common.aggregate import STATS_FIELDS
from daq.common.constants import DAY_S, HOUR_S
from daq.common.errors import InputError
from daq.common.flags import Flag
from daq.common.formats import DAY_COLUMNS, ROWS
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store.derived import SKY
from drivers.common import schema

SKY_FIELDS = ("solar_zenith", "ghi_clear")
DATED_ROWS = ("day", "month")  # these are labelled with a date, and have totals

# How a column's cells are written: to six decimals, to seven digits whatever their size, whole, or as flags' names.
Kind = Literal["measure", "any", "count", "flags"]

_STATS_SUFFIXES = dict(zip(STATS_FIELDS, ("min", "max", "std", "count", "flags"), strict=True))
_COMPUTED_UNITS = {
    "solar_zenith": "°",
    "ghi_clear": "W/m²",
    "night_offset": "W/m²",
    "sum": "MJ/m²",
    "ghi_clear_sum": "MJ/m²",
    "g0": "MJ/m²",
    "power": "W",
    "power_predicted": "W",
    "q": "MJ",
    "q_predicted": "MJ",
    "q_clear": "MJ",
    "q_drawn": "MJ",
    "q_backup": "MJ",
    "q_uncertainty": "MJ",
    "day_length": "h",
    "sunshine_duration": "h",
    "power_check_hours": "h",
    "duration": "s",
}
_COMPUTED_COUNTS = ("clear_days", "cloudy_days", "power_check_hours", "duration")


class Column(NamedTuple):
    """Describes one column of an export."""

    name: str  # its heading
    series: str  # the channel, the collector or `SKY` that it comes from …
    field: str  # … and which of its values it is
    kind: Kind = "measure"
    unit: str = ""
    cf_name: str = ""  # the standard name of a channel's quantity, if it has one
    bits: type[IntFlag] = Flag  # what the cells of the kind "flags" are made of

    def names_of(self, cell: int) -> list[str]:
        """Name the bits of a cell as users see them, such as "no-reply"."""
        return [str(bit.name).lower().replace("_", "-") for bit in self.bits(cell)]


def parse_rows(every: str) -> tuple[str, int | None]:
    """Read what a row is to stand for. Gives its name, and its seconds if it is a step other than an hour or a day."""
    if every in ROWS:
        return every, None
    try:
        seconds = schema.duration()(every)
    except schema.SettingsError:
        seconds = 0
    if seconds < 1 or seconds % 1 or DAY_S % seconds:
        raise InputError(
            f"A row cannot stand for {schema.quoted(every)}. Choose sample, record, hour, day, month, "
            "or a duration that divides a day, such as 10min or 3h."
        )
    if seconds in (HOUR_S, DAY_S):
        return "hour" if seconds == HOUR_S else "day", None
    return schema.spell_duration(seconds), int(seconds)


def chosen_columns(columns: Sequence[Column], asked: Sequence[str], stats: bool) -> list[Column]:
    """Take the columns that are named, in that order. With `stats`, the statistics of the named channels follow."""
    by_name = {column.name: column for column in reversed(columns)}  # a channel wins over a computed column
    for name in asked:
        if name not in by_name:
            cure = schema.suggest(name, [column.name for column in columns])
            raise InputError(f"There is no channel {schema.quoted(name)}, and these rows have no such column. {cure}")
    chosen = [by_name[name] for name in asked]
    if stats:
        channels = [column.series for column in chosen if column.field == "value"]
        chosen += [one for one in columns if one.series in channels and one.field in (*STATS_FIELDS, "coverage")]
    return list(dict.fromkeys(chosen))


def columns_of(station: Station, channels: Mapping[str, Channel], every: str, stats: bool, raw: bool) -> list[Column]:
    """List the columns after `time`, in their order."""
    values = [_value_column(name, channel, raw) for name, channel in channels.items()]
    columns = list(values)
    if every in DATED_ROWS:
        columns += _total_columns(station, channels)
    elif every != "sample":
        columns += [_sky_column(field) for field in SKY_FIELDS]
        for name in station.collectors:
            columns += [_computed_column(name, field) for field in POWERS]

    if every in DATED_ROWS or (stats and every not in ("sample", "record")):
        columns += [_computed_column(name, "coverage") for name in channels]
    if stats and every == "record":
        columns.append(_sky_column("duration"))
    if stats:
        fields = ("flags",) if every == "sample" else STATS_FIELDS
        for value in values:
            columns += [_statistic_column(value, field) for field in fields]
    if stats and every in DATED_ROWS:
        irradiances = [name for name, channel in channels.items() if channel.measurand.is_irradiance]
        added = [_computed_column(name, "daylight_coverage") for name in irradiances]
        added += [_computed_column(name, "q_daylight_coverage") for name in station.collectors]
        columns += [column for column in added if column.name not in channels]
    return columns


def _total_columns(station: Station, channels: Mapping[str, Channel]) -> list[Column]:
    columns = [_computed_column(name, "sum") for name, channel in channels.items() if channel.measurand.is_irradiance]
    columns += [_sky_column(field) for field in ("ghi_clear_sum", *DAY_COLUMNS)]
    for name, collector in station.collectors.items():
        for field in collector.day_columns:
            column = _computed_column(name, field)
            is_a_channel = column.name in channels or column.name in station.channels
            gives_way = is_a_channel and field in (BACKUP_COLUMN, BASIS_COLUMN)
            if not gives_way:
                columns.append(column)
    return columns


def _value_column(name: str, channel: Channel, raw: bool) -> Column:
    if raw:
        return Column(name, series=name, field="value", kind="any")
    quantity = channel.measurand
    kind: Kind = "measure" if quantity.unit else "any"  # in a unit of the user's, values may be of any size
    return Column(name, series=name, field="value", kind=kind, unit=channel.stored_unit, cf_name=quantity.cf_name)


def _statistic_column(value: Column, field: str) -> Column:
    name = f"{value.name}_{_STATS_SUFFIXES[field]}"
    if field == "count":
        return Column(name, series=value.series, field=field, kind="count")
    if field == "flags":
        return Column(name, series=value.series, field=field, kind="flags")
    return value._replace(name=name, field=field)


def _computed_column(series: str, field: str) -> Column:
    if field == BASIS_COLUMN:
        return Column(f"{series}_{field}", series=series, field=field, kind="flags", bits=Basis)
    kind: Kind = "count" if field in _COMPUTED_COUNTS else "measure"
    return Column(f"{series}_{field}", series=series, field=field, kind=kind, unit=_COMPUTED_UNITS.get(field, ""))


def _sky_column(field: str) -> Column:
    return _computed_column(SKY, field)._replace(name=field)
