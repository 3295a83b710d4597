"""Daily weather for the irradiation models, from a table or from the station's own records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryFile
from typing import Self

import numpy as np
from numpy.typing import NDArray

from daq.analysis import span
from daq.analysis.days import sky_by_day
from daq.common.arrays import Bools, Floats
from daq.common.errors import InputError
from daq.models.daily import astronomy
from daq.station.station import Station
from daq.store import grid
from daq.store.source import Source
from drivers.common import schema, units
from drivers.common.tables import columns
from drivers.common.tables.reader import ReadOptions, TableReader
from drivers.common.tables.source import TableError

Dates = NDArray[np.datetime64]

# Unit, lowest and highest possible value.
FIELDS = {
    "irradiation": ("MJ/m²", 0, 50),
    "sunshine": ("h", 0, 24),
    "temp_mean": ("°C", -90, 60),
    "temp_max": ("°C", -90, 65),
    "temp_min": ("°C", -95, 50),
    "relative_humidity": ("%", 0, 105),
}
_LEAST_OF_A_MONTH = 2 / 3
_LEAST_OF_A_DAY = 0.8


@dataclass
class DailyWeather:
    """A row for each day, or for each month's mean day."""

    dates: Dates
    values: dict[str, Floats]
    notes: list[str] = field(default_factory=list)

    @property
    def is_monthly(self) -> bool:
        return self.dates.dtype == np.dtype("M8[M]")

    def select(self, rows: Bools) -> Self:
        return type(self)(self.dates[rows], {name: column[rows] for name, column in self.values.items()}, self.notes)

    def place(self, latitude: float, elevation: float, solar_constant: float) -> None:
        """Add what the models need to know of the sun, and drop irradiation that it cannot have given."""
        days = self.dates.astype("M8[D]")
        lengths = ((self.dates + 1).astype("M8[D]") - days).astype(int)
        first = np.cumsum(lengths) - lengths
        days = np.repeat(days - first, lengths) + np.arange(lengths.sum())
        number = (days - days.astype("M8[Y]")).astype(float) + 1
        for name, column in astronomy(latitude, number, elevation, solar_constant).items():
            self.values[name] = np.add.reduceat(column, first) / lengths
        if "irradiation" in self.values:
            measured = self.values["irradiation"]
            if (beyond := measured > self.values["g0"] + 0.5).sum() > 0.1 * np.isfinite(measured).sum():
                raise InputError(
                    f"In {beyond.sum()} rows the irradiation is more than reaches the atmosphere at latitude "
                    f"{latitude:g}. Check the latitude and its sign, and give the unit with --unit irradiation=UNIT."
                )
            if beyond.any():
                self.notes.append(
                    f"{beyond.sum()} irradiations are more than reaches the atmosphere, and are left out."
                )
                measured[beyond] = np.nan

    def monthly(self) -> Self:
        """Means over the days whose irradiation is known, where those are two thirds of the month."""
        if self.is_monthly:
            return self
        days = self.select(np.isfinite(self.values["irradiation"]))
        months, index = np.unique(days.dates.astype("M8[M]"), return_inverse=True)
        least = _LEAST_OF_A_MONTH * ((months + 1).astype("M8[D]") - months.astype("M8[D]")).astype(int)
        means = {}
        for name, column in days.values.items():
            count = np.bincount(index, np.isfinite(column))
            means[name] = np.where(
                count >= least, np.bincount(index, np.nan_to_num(column)) / np.maximum(count, 1), np.nan
            )
        return type(self)(months, means, self.notes)


def read_table(
    file: Path, options: ReadOptions, pairs: Sequence[tuple[str, str]], given_units: Mapping[str, str], now: float
) -> DailyWeather:
    """`pairs` are columns and the `FIELDS` that they hold. Columns named like one need no pair."""
    for name in (name for name in (*(name for _, name in pairs), *given_units) if name not in FIELDS):
        raise InputError(f"{schema.quoted(name)} is nothing that the models use. {schema.suggest(name, FIELDS)}")
    try:
        reader = TableReader(file, options)
        named = {name: found[0] for name in FIELDS if len(found := columns.matching(reader.shape.columns, name)) == 1}
        chosen = named | {name: columns.find(reader.shape.columns, column) for column, name in pairs}
        if not chosen:
            titles = ", ".join(f"{c.place + 1} {schema.quoted(c.title)}" for c in reader.shape.columns[:60])
            raise TableError(
                f"No column is named {', '.join(FIELDS)}. Name them with --map COLUMN=NAME. Its columns: {titles}."
            )
        with TemporaryFile() as spool:
            for _ in reader.load(spool, list(chosen.values()), [()] * len(chosen), now + 400 * 86400, UTC):
                pass
            time, cells = (np.concatenate(part) for part in zip(*reader.windows(), strict=True))
        weather = DailyWeather(_dates(time.astype("M8[ms]")), {})
        weather.notes += [f"Skipped line {line}: {why}." for line, why in reader.parser.skipped.examples]
        for (name, column), values in zip(chosen.items(), cells.T, strict=True):
            stated = column.unit if units.is_known(column.unit) else ""
            weather.values[name] = _converted(name, given_units.get(name) or stated, values, weather.notes)
    except TableError as error:
        raise InputError(f"Cannot read {file}. {error}") from None
    return _completed(weather)


def _dates(time: Dates) -> Dates:
    days, months = time.astype("M8[D]"), time.astype("M8[M]")
    if len(np.unique(days)) < len(days):
        raise TableError("It has several rows a day. Put it into a station with `daq import`, and fit that.")
    is_monthly = len(days) > 2 and len(np.unique(months)) == len(days) and np.ptp((days - months).astype(int)) <= 7
    return months if is_monthly else days


def _converted(name: str, unit: str, values: Floats, notes: list[str]) -> Floats:
    stored, lowest, highest = FIELDS[name]
    mean_power = units.conversion(unit, "W/m²") if name == "irradiation" else None
    if not (line := mean_power.then(units.Affine(0.0864)) if mean_power else units.conversion(unit or stored, stored)):
        raise TableError(
            f"{name} cannot be in {schema.quoted(unit)}. {schema.suggest(unit, units.convertible_to(stored))}"
        )
    values = values * line.gain + line.offset
    if name == "sunshine":  # KNMI writes −1 for under half of its unit of 0.1 h
        values[(values < 0) & (values > -0.11)] = 0
    wrong = (values < lowest) | (values > highest)
    if wrong.sum() > 0.1 * np.isfinite(values).sum():
        raise TableError(
            f"Taken in {unit or stored}, {name} is impossible in {wrong.sum()} rows, like {values[wrong][0]:g}. "
            f'Give its unit, like --unit "{name}=0.1 {stored}", or its code for no value with --missing.'
        )
    if wrong.any():
        notes.append(f"{wrong.sum()} values of {name} are impossible, and are left out.")
    return np.where(wrong, np.nan, values)


def _completed(weather: DailyWeather) -> DailyWeather:
    values = weather.values = {name: column for name, column in weather.values.items() if np.isfinite(column).any()}
    if "temp_mean" not in values and {"temp_max", "temp_min"} <= values.keys():
        values["temp_mean"] = (values["temp_max"] + values["temp_min"]) / 2
        weather.notes.append("temp_mean is taken as half way between temp_max and temp_min.")
    return weather


def station_weather(database: Source, station: Station, start: float, end: float) -> DailyWeather:
    if not (channel := station.pyranometer) or channel.quantity != "ghi":
        raise InputError('The station has no channel with quantity = "ghi". Add one, or give a table with --table.')
    calendar, parts = station.calendar, []
    first, last = span.stored_days(database, station, channel.name, start, end)
    first = calendar.start_of(first, "day")
    last = calendar.next_edge(last - 1, "day")
    sensors = {"temp_mean": station.first("temp_air"), "relative_humidity": station.first("relative_humidity")}
    names = {key: sensor.name for key, sensor in sensors.items() if sensor}
    for month in calendar.spans(first, last, "month"):
        edges = span.midnights(station, *month)
        with database.reading() as tx:
            days = sky_by_day(tx, station, edges)
            air = grid.aggregates(tx, edges, names.values(), ("std", "flags"))
        part = {name: days[name] for name in ("irradiation", "sunshine")}
        for key, name in names.items():
            whole = np.where(air[name].seconds >= _LEAST_OF_A_DAY * np.diff(edges), 0, np.nan)
            part[key] = air[name].mean + whole
            if key == "temp_mean":
                high, low = (air[name].stats()[field] + whole for field in ("maximum", "minimum"))
                part |= {"temp_max": np.where(high > low, high, np.nan), "temp_min": np.where(high > low, low, np.nan)}
        parts.append(part)
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    dates = np.datetime64(calendar.day_of(first + 1)) + np.arange(len(values["irradiation"]))
    weather = _completed(DailyWeather(dates, values))
    if "sunshine" in weather.values:
        weather.notes.append(
            "Sunshine comes from the same pyranometer as the irradiation, which flatters the sunshine models' fit."
        )
    return weather
