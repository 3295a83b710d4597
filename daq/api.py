"""Opening a station from Python, to read its data."""

import math
import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from daq.common.clock import SystemClock
from daq.common.errors import InputError
from daq.common.extras import extra
from daq.common.quantities import QUANTITIES
from daq.exchange.binary_formats import dates
from daq.exchange.columns import DATED_ROWS
from daq.exchange.export import Export
from daq.exchange.text_formats import flag_words
from daq.history.renaming import finish_waiting_renames
from daq.station.load import find_station_file, load_station
from daq.station.station import Station
from daq.store.source import open_source
from daq.store.versions import with_its_past
from drivers.common.schema import SettingsError

Moment = str | date | None

# The order of the columns of `weather`, on which scripts may rely. Any other quantity follows these.
_WEATHER_ORDER = ("ghi", "dni", "dhi", "temp_air", "relative_humidity", "wind_speed", "poa_diffuse", "poa")


def open_station(file: str | os.PathLike[str] | None = None) -> "StationData":
    """Open a station by its station file, or by the one that the commands would find. Raises `DaqError`."""
    found = find_station_file(Path(file) if file else None)
    if not found:
        raise InputError("There is no station file here. Give its path.")
    station = load_station(found)
    finish_waiting_renames(station, SystemClock().now())
    return StationData(station)


def _pvlib_names(station: Station) -> dict[str, str]:
    """Give pvlib's name for the first channel of each quantity that it knows."""
    names = {}
    others = [name for name in QUANTITIES if name not in _WEATHER_ORDER]
    for name in [*_WEATHER_ORDER, *others]:
        quantity = QUANTITIES[name]
        channel = station.first(quantity.name)
        if channel and quantity.pvlib_name:
            names[channel.name] = quantity.pvlib_name
    return names


class StationData:
    """Gives a station's data as pandas tables. `open_station` makes it. It only reads, and holds nothing open."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self.name = station.site.name
        self.timezone = station.site.timezone
        self.latitude = station.site.latitude
        self.longitude = station.site.longitude
        self.elevation = station.site.elevation

    def read(
        self,
        start: Moment = None,
        end: Moment = None,
        *,
        every: str = "record",
        channels: Sequence[str] = (),
        stats: bool = False,
    ) -> Any:
        """Give a DataFrame with the rows and columns of `daq export`, indexed by each interval's end, or by date.

        start, end: the station's local time unless they have an offset; a date as `end` includes that day.
        every: "sample", "record", "hour", "day", "month", or a step such as "10min".
        channels: only these channels, or these columns.
        stats: add each channel's minimum, maximum, standard deviation, count and flags.
        """
        pandas = extra("pandas", "pandas")
        if isinstance(channels, str):
            channels = [channels]
        start_s, end_s = self._parse_span(start, end)
        with open_source(self._station) as source:
            export = Export(source, self._station, every, start_s, end_s, channels=channels, stats=stats)
            chunks = list(export)

        # Each join begins with an empty array, as there may be no chunk.
        time_ms = np.concatenate([np.zeros(0, np.int64)] + [chunk.time_ms for chunk in chunks])
        if export.every in DATED_ROWS and len(time_ms) > 0:
            index = pandas.DatetimeIndex(dates(export, time_ms))
        else:
            index = pandas.to_datetime(time_ms, unit="ms", utc=True).tz_convert(self.timezone)
        columns = {}
        for place, column in enumerate(export.columns):
            values = np.concatenate([np.zeros(0)] + [chunk.values[place] for chunk in chunks])
            columns[column.name] = flag_words(column, values) if column.kind == "flags" else values
        return pandas.DataFrame(columns, index.rename("time"))

    def weather(self, start: Moment = None, end: Moment = None) -> Any:
        """Give the records as pvlib takes them: each quantity's first channel under pvlib's name, at their middles."""
        pandas = extra("pandas", "pandas")
        spans = with_its_past(self._station).versions(*self._parse_span(start, end), key=_pvlib_names)
        channels = dict.fromkeys(name for span in spans for name in _pvlib_names(span.station))
        rows = self.read(start, end, channels=list(channels), stats=True)
        ends = rows.index.as_unit("s").asi8
        middles = rows.index - pandas.to_timedelta(rows["duration"].to_numpy() / 2, unit="s")
        rows = rows.set_axis(middles.rename("time"))
        parts = []
        for first, last, version in spans:
            names = _pvlib_names(version)
            parts.append(rows.loc[(ends > first) & (ends <= last), list(names)].rename(columns=names))
        return pandas.concat([part for part in parts if len(part)] or parts[-1:])

    def _parse_span(self, start: Moment, end: Moment) -> tuple[float, float]:
        calendar = with_its_past(self._station).calendar
        try:
            start_s = -math.inf if start is None else calendar.parse(str(start))
            end_s = math.inf if end is None else calendar.parse(str(end), whole_day=True)
        except SettingsError as error:
            raise InputError(str(error)) from None
        return start_s, end_s
