"""The files of the logger that a station file describes, with its `[import]` table and its channels' `column`."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar

from daq.station.channels import Channel
from daq.station.import_settings import ImportSettings
from daq.station.station import Station
from drivers.common.tables import columns
from drivers.common.tables.columns import Column
from drivers.common.tables.errors import TableError
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.whole_file import TableFile

Options = TypeVar("Options", bound=ReadOptions)

OPTION_OF_KEY = {key.name: key.name for key in fields(ImportSettings)} | {"time": "time_columns"}
_TITLES_OF_OUR_EXPORTS = {"ghi_clear", "ghi_clear_sum"}


def column_key(column: Column, among: Sequence[Column]) -> str | int:
    """Give the `column` by which a channel finds this one again. The second of one title is "TITLE #2"."""
    if not column.title:
        return column.place + 1
    earlier = sum(other.title == column.title and other.place < column.place for other in among)
    return f"{column.title} #{earlier + 1}" if earlier else column.title


def stated_columns(channel: Channel, among: Sequence[Column]) -> list[Column]:
    """Find what a channel's `column` names. In one of our own exports, a column with the channel's name goes first."""
    if channel.column is None:
        return []
    titles = {column.title for column in among}
    if not titles.isdisjoint(_TITLES_OF_OUR_EXPORTS):
        return [] if channel.name in titles else [column for column in among if column.title == channel.column]
    exact = [column for column in among if column_key(column, among) == channel.column]
    if exact or isinstance(channel.column, int):
        return exact
    return columns.matching(among, channel.column)


def with_station_options(station: Station, path: Path, given: Options) -> Options:
    """Fill in from `[import]` what the user has not given, unless the file is from another logger."""
    kept = {option: getattr(station.importing, key) for key, option in OPTION_OF_KEY.items()}
    unsaid = {option: value for option, value in kept.items() if value and not getattr(given, option)}
    if not unsaid:
        return given
    completed = replace(given, **unsaid)
    try:
        found = TableFile(path, completed).shape.columns
    except TableError:
        return given
    if any(column.title in _TITLES_OF_OUR_EXPORTS for column in found):
        return given
    stating = [channel for channel in station.channels.values() if channel.column is not None]
    present = sum(bool(stated_columns(channel, found)) for channel in stating)
    return completed if 2 * present >= len(stating) else given
