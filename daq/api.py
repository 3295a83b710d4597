"""Opening a station from Python, to read its data."""

import math
import os
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from daq.common.errors import InputError
from daq.common.extras import extra
from daq.common.formats import ROWS
from daq.common.quantities import QUANTITIES
from daq.exchange.binary_formats import dates
from daq.exchange.export import Export
from daq.exchange.text_formats import flag_words
from daq.station.load import find_station_file, load_station
from daq.station.station import Station
from daq.store.source import open_source
from drivers.common.schema import SettingsError

Moment = str | date | None


def open_station(file: str | os.PathLike[str] | None = None) -> "StationData":
    """By its station file, which is otherwise found as the commands find it. Raises `DaqError`."""
    if not (found := find_station_file(Path(file) if file else None)):
        raise InputError("There is no station file here. Give its path.")
    return StationData(load_station(found))


class StationData:
    """What `open_station` gives. It only reads, and holds nothing open."""

    def __init__(self, station: Station) -> None:
        self._station, site = station, station.site
        self.name, self.timezone = site.name, site.timezone
        self.latitude, self.longitude, self.elevation = site.latitude, site.longitude, site.elevation

    def read(
        self,
        start: Moment = None,
        end: Moment = None,
        *,
        every: str = "record",
        channels: Sequence[str] = (),
        stats: bool = False,
    ) -> Any:
        """A pandas DataFrame with the rows and columns of `daq export`, indexed by each interval's end, or by date."""
        pandas = extra("pandas", "pandas")
        calendar = self._station.calendar
        if every not in ROWS:
            raise InputError(f"`every` must be sample, record, hour, day or month, not {every!r}.")
        try:
            span = (
                -math.inf if start is None else calendar.parse(str(start)),
                math.inf if end is None else calendar.parse(str(end), True),
            )
        except SettingsError as error:
            raise InputError(str(error)) from None
        with open_source(self._station) as source:
            export = Export(
                source, self._station, every, *span, [channels] if isinstance(channels, str) else channels, stats
            )
            chunks = list(export)
        time = np.concatenate([np.zeros(0, np.int64), *(chunk.time for chunk in chunks)])
        index = pandas.to_datetime(time, unit="ms", utc=True).tz_convert(self.timezone)
        if every in ("day", "month") and len(time):
            index = pandas.DatetimeIndex(dates(export, time))
        columns = {}
        for place, column in enumerate(export.columns):
            values = np.concatenate([np.zeros(0), *(chunk.values[place] for chunk in chunks)])
            columns[column.name] = flag_words(values) if column.kind == "flags" else values
        return pandas.DataFrame(columns, index.rename("time"))

    def weather(self, start: Moment = None, end: Moment = None) -> Any:
        """As pvlib takes them: each quantity's first channel under pvlib's name, at each record's middle."""
        names = {}
        for quantity in QUANTITIES.values():
            channel = self._station.first(quantity.name)
            if channel and quantity.pvlib_name:
                names[channel.name] = quantity.pvlib_name
        rows = self.read(start, end, channels=list(names), stats=True)
        middles = rows.index - extra("pandas", "pandas").to_timedelta(rows["duration"].to_numpy() / 2, unit="s")
        return rows[list(names)].rename(columns=names).set_axis(middles.rename("time"))
