"""Daily weather for the irradiation models, from a table or from the station's own records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from daq.analysis import parts, span
from daq.analysis.days import sky_by_day
from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import DAY_S, J_PER_MJ
from daq.common.errors import InputError
from daq.models.daily import astronomy
from daq.station.station import Station
from daq.store import grid
from daq.store.source import Source
from drivers.common import schema, units
from drivers.common.tables import columns
from drivers.common.tables.columns import Column
from drivers.common.tables.errors import TableError
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.whole_file import TableFile

Dates = NDArray[np.datetime64]


class _Field(NamedTuple):
    unit: str
    lowest: float  # that is possible
    highest: float


FIELDS = {
    "irradiation": _Field("MJ/m²", lowest=0, highest=50),
    "sunshine": _Field("h", lowest=0, highest=24),
    "temp_mean": _Field("°C", lowest=-90, highest=60),
    "temp_max": _Field("°C", lowest=-90, highest=65),
    "temp_min": _Field("°C", lowest=-95, highest=50),
    "relative_humidity": _Field("%", lowest=0, highest=105),
}
_LEAST_OF_A_MONTH = 2 / 3
_LEAST_OF_A_DAY = 0.8
_MOST_IMPOSSIBLE = 0.1  # share of a column's values; with more, its unit or the site is wrong
_TWILIGHT_MJ = 0.5  # per m², by which a day may exceed what reaches the atmosphere
_FURTHEST_FORECAST_S = 400 * DAY_S  # a table's dates may lie so far ahead, and not be taken for damaged
_MONTHLY_DATES_WITHIN_DAYS = 7  # a monthly table's dates are on about the same day of each month
_TRACE_OF_SUNSHINE_H = -0.11  # KNMI writes −1 for under half of its unit of 0.1 h


def _lengths_in_days(dates: Dates) -> Ints:
    first_days = dates.astype("datetime64[D]")
    is_monthly = dates.dtype == "datetime64[M]"
    one_period = np.timedelta64(1, "M") if is_monthly else np.timedelta64(1, "D")
    next_first_days = (dates + one_period).astype("datetime64[D]")
    return np.asarray(next_first_days - first_days, np.int64)


@dataclass
class DailyWeather:
    """The weather in a row for each day, or for each month's mean day."""

    dates: Dates
    values: dict[str, Floats]  # by the names of `FIELDS`, and after `place` those of `astronomy`
    notes: list[str] = field(default_factory=list)  # for the user

    @property
    def is_monthly(self) -> bool:
        return self.dates.dtype == np.dtype("datetime64[M]")

    def select(self, rows: Bools) -> Self:
        return type(self)(self.dates[rows], {name: column[rows] for name, column in self.values.items()}, self.notes)

    def place(self, latitude: float, elevation: float, solar_constant: float) -> None:
        """Add what the models need to know of the sun, and drop irradiation that it cannot have given."""
        lengths = _lengths_in_days(self.dates)
        row_starts = np.cumsum(lengths) - lengths  # in the list of all the rows' days
        days_into_row = np.arange(lengths.sum()) - np.repeat(row_starts, lengths)
        days = np.repeat(self.dates.astype("datetime64[D]"), lengths) + days_into_row
        day_of_year = (days - days.astype("datetime64[Y]")).astype(float) + 1
        for name, by_day in astronomy(latitude, day_of_year, elevation, solar_constant).items():
            self.values[name] = np.add.reduceat(by_day, row_starts) / lengths
        if "irradiation" in self.values:
            self._drop_impossible_irradiation(latitude)

    def _drop_impossible_irradiation(self, latitude: float) -> None:
        measured = self.values["irradiation"]
        is_impossible = measured > self.values["g0"] + _TWILIGHT_MJ
        count = is_impossible.sum()
        if count > _MOST_IMPOSSIBLE * np.isfinite(measured).sum():
            raise InputError(
                f"In {count} rows the irradiation is more than reaches the atmosphere at latitude "
                f"{latitude:g}. Check the latitude and its sign, and give the unit with --unit irradiation=UNIT."
            )
        if count:
            self.notes.append(f"{count} irradiations are more than reaches the atmosphere, and are left out.")
            measured[is_impossible] = np.nan

    def monthly(self) -> Self:
        """Take means over the days whose irradiation is known, where those are two thirds of the month."""
        if self.is_monthly:
            return self
        days = self.select(np.isfinite(self.values["irradiation"]))
        months, month_of_day = np.unique(days.dates.astype("datetime64[M]"), return_inverse=True)
        least_days = _LEAST_OF_A_MONTH * _lengths_in_days(months)
        means = {}
        for name, column in days.values.items():
            count = np.bincount(month_of_day, weights=np.isfinite(column))
            total = np.bincount(month_of_day, weights=np.nan_to_num(column))
            means[name] = np.where(count >= least_days, total / np.maximum(count, 1), np.nan)
        return type(self)(months, means, self.notes)


def read_table(
    path: Path, options: ReadOptions, pairs: Sequence[tuple[str, str]], given_units: Mapping[str, str], now: float
) -> DailyWeather:
    """Read the weather from a file. Raises `TableError`.

    `pairs` are columns and the `FIELDS` that they hold. Columns named like one need no pair.
    """
    for name in [name for _, name in pairs] + list(given_units):
        if name not in FIELDS:
            raise InputError(f"{schema.quoted(name)} is nothing that the models use. {schema.suggest(name, FIELDS)}")
    file = TableFile(path, options)
    chosen = _choose_columns(file.shape.columns, pairs)
    with TemporaryFile() as scratch:
        table = file.load(list(chosen.values()), scratch, now + _FURTHEST_FORECAST_S, zone_of_days=UTC)
        windows = list(table.windows())
    times = np.concatenate([window.time_ms for window in windows]).astype("datetime64[ms]")
    cells = np.concatenate([window.values for window in windows])
    notes = [f"Skipped line {line}: {reason}." for line, reason in table.skipped.examples]
    weather = DailyWeather(_days_or_months(times), values={}, notes=notes)
    for (name, column), values in zip(chosen.items(), cells.T, strict=True):
        stated_unit = column.unit if units.is_known(column.unit) else FIELDS[name].unit
        unit = given_units.get(name, stated_unit)
        weather.values[name] = _without_impossible(name, unit, _converted(name, unit, values), weather.notes)
    _complete(weather)
    return weather


def _choose_columns(all_columns: Sequence[Column], pairs: Sequence[tuple[str, str]]) -> dict[str, Column]:
    chosen = {}
    for name in FIELDS:
        found = columns.matching(all_columns, name)
        if len(found) == 1:
            chosen[name] = found[0]
    for title, name in pairs:
        chosen[name] = columns.find(all_columns, title)
    if not chosen:
        raise TableError(
            f"No column is named {', '.join(FIELDS)}. Name them with --map COLUMN=NAME. "
            f"Its columns: {columns.list_titles(all_columns)}."
        )
    return chosen


def _days_or_months(times: Dates) -> Dates:
    days = times.astype("datetime64[D]")
    months = times.astype("datetime64[M]")
    if len(np.unique(days)) < len(days):
        raise TableError("It has several rows a day. Put it into a station with `daq import`, and fit that.")
    has_one_row_a_month = len(days) > 2 and len(np.unique(months)) == len(days)
    days_into_month = (days - months).astype(int)
    if has_one_row_a_month and np.ptp(days_into_month) <= _MONTHLY_DATES_WITHIN_DAYS:
        return months
    return days


def _converted(name: str, unit: str, values: Floats) -> Floats:
    """Convert a field's values to its unit. Irradiation may be given as the day's mean irradiance."""
    wanted_unit = FIELDS[name].unit
    conversion = units.conversion(unit, wanted_unit)
    to_irradiance = units.conversion(unit, "W/m²")
    if name == "irradiation" and to_irradiance:
        conversion = to_irradiance.then(units.Affine(DAY_S / J_PER_MJ))
    if not conversion:
        cure = schema.suggest(unit, units.convertible_to(wanted_unit))
        raise TableError(f"{name} cannot be in {schema.quoted(unit)}. {cure}")
    values = values * conversion.gain + conversion.offset
    if name == "sunshine":
        values[(values < 0) & (values > _TRACE_OF_SUNSHINE_H)] = 0
    return values


def _without_impossible(name: str, file_unit: str, values: Floats, notes: list[str]) -> Floats:
    unit, lowest, highest = FIELDS[name]
    is_impossible = (values < lowest) | (values > highest)
    count = is_impossible.sum()
    if count > _MOST_IMPOSSIBLE * np.isfinite(values).sum():
        raise TableError(
            f"Taken in {file_unit}, {name} is impossible in {count} rows, like {values[is_impossible][0]:g}. "
            f'Give its unit, like --unit "{name}=0.1 {unit}", or its code for no value with --missing.'
        )
    if count:
        notes.append(f"{count} values of {name} are impossible, and are left out.")
    return np.where(is_impossible, np.nan, values)


def _complete(weather: DailyWeather) -> None:
    """Drop the fields that have no value, and estimate a mean temperature that is lacking."""
    values = {name: column for name, column in weather.values.items() if np.isfinite(column).any()}
    if "temp_mean" not in values and "temp_max" in values and "temp_min" in values:
        values["temp_mean"] = (values["temp_max"] + values["temp_min"]) / 2
        weather.notes.append("temp_mean is taken as half way between temp_max and temp_min.")
    weather.values = values


def weather_key(station: Station) -> object:
    """Give what `station_weather` uses of a station, as a `parts.Key`."""
    is_horizontal = station.pyranometer and station.pyranometer.quantity == "ghi"
    return parts.pyranometer(station) if is_horizontal else None


def station_weather(database: Source, station: Station, start: float, end: float) -> DailyWeather:
    """Make the weather of whole days from the station's records."""
    pyranometer = station.pyranometer
    if not pyranometer or pyranometer.quantity != "ghi":
        raise InputError('The station has no channel with quantity = "ghi". Add one, or give a table with --table.')
    calendar = station.calendar
    first, last = span.stored_days(database, station, pyranometer.name, start, end)
    first = calendar.start_of(first, "day")
    last = calendar.next_edge(last - 1, "day")
    months = [
        _weather_of_days(database, station, station.calendar.edges(month_start, month_end, "day"))
        for month_start, month_end in calendar.spans(first, last, "month")
    ]
    values = {name: np.concatenate([month[name] for month in months]) for name in months[0]}
    dates = np.datetime64(calendar.day_of(first + 1)) + np.arange(len(values["irradiation"]))
    weather = DailyWeather(dates, values)
    _complete(weather)
    if "sunshine" in weather.values:
        weather.notes.append(
            "Sunshine comes from the same pyranometer as the irradiation, which flatters the sunshine models' fit."
        )
    return weather


def _weather_of_days(database: Source, station: Station, midnights: Ints) -> dict[str, Floats]:
    thermometer = station.first("temp_air")
    hygrometer = station.first("relative_humidity")
    names = [channel.name for channel in (thermometer, hygrometer) if channel]
    with database.reading() as tx:
        sky = sky_by_day(tx, station, midnights)
        air = grid.aggregates(tx, midnights, names, ("std", "flags"))

    def on_whole_days(name: str, by_day: Floats) -> Floats:
        return np.where(air[name].seconds >= _LEAST_OF_A_DAY * np.diff(midnights), by_day, np.nan)

    values = {"irradiation": sky["irradiation"], "sunshine": sky["sunshine"]}
    if thermometer:
        name = thermometer.name
        statistics = air[name].stats()
        highest = on_whole_days(name, statistics["maximum"])
        lowest = on_whole_days(name, statistics["minimum"])
        has_range = highest > lowest  # which a single daily mean has not
        values["temp_mean"] = on_whole_days(name, air[name].mean)
        values["temp_max"] = np.where(has_range, highest, np.nan)
        values["temp_min"] = np.where(has_range, lowest, np.nan)
    if hygrometer:
        values["relative_humidity"] = on_whole_days(hygrometer.name, air[hygrometer.name].mean)
    return values
