"""Checks the reading of a file against its own values, before anything is stored."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, HOUR_S, MINUTE_S, MS_PER_S
from daq.common.quantities import QUANTITIES
from daq.exchange.mapping import MappedColumn
from daq.models.sun import SOLAR_CONSTANT, sun_position
from daq.station.station import Site, Station
from drivers.common import units
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.reader import TimedRows

_MOST_ROWS = 5000  # that are judged, spread over the file
_POINTS_IN_A_ROW = 12  # at which the sun is looked at, in a row that lasts long

_IRRADIANCE_RANGE = (-100.0, 2000.0)  # W/m², wherever the sun stands
_DAYLIGHT = 100  # W/m² outside the atmosphere, from which a row is judged as one by day
_MOST_TOO_BRIGHT = 0.25  # of those rows; the brightest are the ones that another unit takes out of range
_DULLEST = ((3, 0.025), (10, 0.07), (np.inf, 0.12))  # within so many days, the sun gets through by this share at least
_BEAM_SEEN_WITHIN_DAYS = 30
_DEAD = 0.02  # a sensor that stays below this, in any unit, shows nothing

_KELVINS = (220, 480)  # the range of a solar heater's temperatures
_HOTTEST_AIR = 58  # °C
_AIR_IN_F = (-60, 136)
_HOTTEST_USUAL_AIR = 48
_HOTTEST_TANK = 110
_LARGEST_FRACTION = 1.1
_LEAST_FLOW = 0.05  # L/min, which a meter's highest reading exceeds

_SHIFTS_S = np.arange(-12 * HOUR_S, 12 * HOUR_S, 15 * MINUTE_S)
_CLEAREST = 0.85  # of the irradiance outside the atmosphere …
_TWILIGHT = 10  # … and so many W/m² more
_STEEPEST_GAIN = 4  # of a tilted plane over the horizontal, under a low sun
_LEAST_SHIFT_S = 45 * MINUTE_S
_LEAST_MISFIT = 0.004  # of the irradiation, which lies where the sun cannot have brought it
_BETTER_FIT = 3  # times less of that
_LONGEST_ROW_FOR_SHIFT_S = 3 * HOUR_S
_LEAST_ROWS_FOR_SHIFT = 6


class Spread(NamedTuple):
    """A column's values in its channel's unit. The middle one is the median of the rows that were judged."""

    lowest: float
    middle: float
    highest: float


def likely_unit(quantity: str, values: Floats) -> str | None:
    """Name the unit that these values seem to have, if it is not the one in which the quantity is stored."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    low, middle, high = np.percentile(values, [5, 50, 95])
    if QUANTITIES[quantity].is_temperature and _KELVINS[0] < low and high < _KELVINS[1]:
        return "K"
    is_too_hot = high > _HOTTEST_AIR or middle > _HOTTEST_USUAL_AIR
    if quantity == "temp_air" and is_too_hot and _AIR_IN_F[0] < low and high < _AIR_IN_F[1]:
        return "degF"
    if quantity == "temperature" and low > _HOTTEST_AIR and middle > _HOTTEST_TANK and high < _KELVINS[0]:
        return "degF"
    if quantity == "relative_humidity" and middle > 0 and high <= _LARGEST_FRACTION:
        return "fraction"
    if quantity == "flow" and high > 0 and values.max() < _LEAST_FLOW:
        return "m3/s"
    if quantity == "pressure":
        limits = QUANTITIES[quantity].limits
        for unit in ("Pa", "kPa", "bar"):
            to_stored = units.conversion(unit, "hPa")
            if to_stored and limits.lowest < middle * to_stored.gain < limits.highest:
                return unit
    return None


class Preview:
    """Holds rows from all over a file, as they would be stored.

    `stamp_share` says where in its interval a row's stamp lies: 0 at the start, 1 at the end.
    """

    def __init__(
        self,
        station: Station,
        mapped: Sequence[MappedColumn],
        windows: Iterable[TimedRows],
        row_count: int,
        stamp_share: float,
        interval_s: float | None,
    ) -> None:
        self._station = station
        self._mapped = mapped
        time_ms, cells, extremes, step_ms = _thinned(windows, row_count, len(mapped))
        self._interval_s = interval_s or step_ms / MS_PER_S or station.site.record_interval
        self._middles = time_ms / MS_PER_S + (0.5 - stamp_share) * self._interval_s
        self._values = {}
        self.spreads: dict[str, Spread] = {}
        for index, entry in enumerate(mapped):
            with_extremes = self._as_stored(entry, np.append(cells[:, index], extremes[:, index]))
            if with_extremes is None or np.isnan(with_extremes[: len(cells)]).all():
                continue
            values = self._values[entry.channel.name] = with_extremes[: len(cells)]
            spread = np.nanmin(with_extremes), np.nanmedian(values), np.nanmax(with_extremes)
            self.spreads[entry.channel.name] = Spread(*map(float, spread))

    def _as_stored(self, entry: MappedColumn, cells: Floats) -> Floats | None:
        """Convert a column's numbers. Gives None where that takes more than the one number, as with a counter."""
        with np.errstate(over="ignore", invalid="ignore"):
            signal = cells * entry.to_signal.gain + entry.to_signal.offset
        if entry.is_total:
            signal = signal / self._interval_s
        if entry.is_final:
            return np.where(np.isfinite(signal), signal, np.nan)
        conversion = entry.channel.calibration.conversion(entry.unit, entry.channel.stored_unit)
        if not conversion or conversion.fastest_count or conversion.per_total or conversion.needs_cold_junction:
            return None
        return conversion.apply(signal, np.full(len(signal), np.nan))[0]

    def refuse_misread(self) -> None:
        """Raise `TableError` if most of a column's values are impossible, or look like another unit."""
        problems = []
        for entry in self._mapped:
            name = entry.channel.name
            if name in self._values and (problem := self._problem(entry, self._values[name])):
                lowest, _, highest = self.spreads[name]
                values = f"{lowest:.4g} to {highest:.4g} {entry.channel.stored_unit}"
                problems.append(f"Column {entry.column} ({entry.description}) gives {name} {values}. {problem}")
        if problems:
            raise TableError(" ".join(problems), Cure.INSIST)

    def _problem(self, entry: MappedColumn, values: Floats) -> str:
        channel = entry.channel
        if channel.measurand.is_irradiance:
            return self._irradiance_problem(entry, values)
        values = values[np.isfinite(values)]
        limits = channel.measurand.limits
        is_impossible = np.mean((values < limits.lowest) | (values > limits.highest)) > 0.5
        unit = likely_unit(channel.quantity, values)
        if not unit and self._is_tank_probe(channel.name) and _HOTTEST_TANK < np.percentile(values, 90) < _KELVINS[0]:
            unit = "degF"
        if unit and not entry.has_sensor_signal and (is_impossible or not entry.has_stated_unit):
            return f"That looks like {units.symbol(unit)}: if so, add --unit {channel.name}={unit}."
        return f"Most of that is impossible. {_unit_cure(entry)}" if is_impossible else ""

    def _is_tank_probe(self, name: str) -> bool:
        tanks = [collector.water_tank for collector in self._station.collectors.values()]
        return any(name in tank.probes for tank in tanks if tank)

    def _irradiance_problem(self, entry: MappedColumn, values: Floats) -> str:
        is_known = np.isfinite(values)
        values, times = values[is_known], self._middles[is_known]
        offsets = (np.arange(_POINTS_IN_A_ROW) + 0.5) / _POINTS_IN_A_ROW - 0.5
        offsets = offsets * min(self._interval_s, DAY_S) if self._interval_s > HOUR_S else np.zeros(1)
        outside = np.mean([_outside_the_air(self._station.site, times + offset) for offset in offsets], axis=0)
        by_day = values[outside > _DAYLIGHT]
        lowest, highest = _IRRADIANCE_RANGE
        if self._interval_s >= DAY_S and not (entry.has_stated_unit or entry.is_final):
            highest = SOLAR_CONSTANT / 2
        is_too_bright = len(by_day) and np.mean(by_day > highest) > _MOST_TOO_BRIGHT
        if is_too_bright or np.mean((values < lowest) | (values > highest)) > 0.5:
            return f"Much of that is impossible. {_unit_cure(entry)}"

        days = (times.max() - times.min() + self._interval_s) / DAY_S
        if not len(by_day) or (entry.channel.quantity == "dni" and days < _BEAM_SEEN_WITHIN_DAYS):
            return ""
        dullest = next(share for within, share in _DULLEST if days < within)
        if entry.channel.quantity in ("dhi", "poa_diffuse"):
            dullest = _DULLEST[0][1]  # a clear sky is dark
        brightest = np.percentile(values, 99)
        is_alive = brightest > _DEAD and np.median(by_day) > 0 and np.ptp(values) > 0
        states_watts = entry.has_stated_unit and not entry.has_sensor_signal  # then it is only a dark day
        if is_alive and not states_watts and brightest < dullest * np.percentile(outside, 99):
            return f"That is too little for daylight, and may be kW/m², MJ/m² or a raw signal. {_unit_cure(entry)}"
        return ""

    def warnings(self) -> list[str]:
        """Say if irradiance is out of step with the sun."""
        channels = [entry.channel for entry in self._mapped if entry.channel.name in self._values]
        horizontal = [channel.name for channel in channels if channel.quantity == "ghi"]
        tilted = [channel.name for channel in channels if channel.quantity == "poa"]
        if not (horizontal or tilted) or self._interval_s > _LONGEST_ROW_FOR_SHIFT_S:
            return []
        name = (horizontal or tilted)[0]
        late_s = _lateness_s(self._station.site, self._middles, self._values[name], is_tilted=not horizontal)
        if abs(late_s) < _LEAST_SHIFT_S:
            return []
        return [
            f"Warning: {name} comes about {round(2 * abs(late_s) / HOUR_S) / 2:g} h "
            f"{'later' if late_s > 0 else 'earlier'} than the sun. Check the file's time zone (--timezone), --stamps, "
            "and the station's longitude, in which west is negative."
        ]


def _unit_cure(entry: MappedColumn) -> str:
    name = entry.channel.name
    if entry.has_sensor_signal:
        unit = entry.channel.stored_unit.replace("²", "2").replace("°", "deg")
        return f"If the logger has converted it already, add --unit {name}={unit}."
    return f"Check --map, or give its unit with --unit {name}=UNIT. A raw signal needs the channel's `sensor`."


def _thinned(windows: Iterable[TimedRows], row_count: int, width: int) -> tuple[Ints, Floats, Floats, float]:
    """Give some rows' times and cells, each column's lowest and highest cell, and the usual step in ms."""
    chance = np.random.default_rng(0)  # an even stride could meet the same time of each day
    times, cells, extremes, steps = [], [], [], []
    for window in windows:
        values = window.values[:, :width]
        chosen = chance.random(len(values)) * row_count <= _MOST_ROWS
        times.append(window.time_ms[chosen])
        cells.append(values[chosen])
        extremes += [np.fmin.reduce(values), np.fmax.reduce(values)]
        differences = np.diff(window.time_ms)
        if differences.any():
            steps.append(np.median(differences[differences > 0]))
    return np.concatenate(times), np.concatenate(cells), np.array(extremes), float(np.median(steps or 0))


def _outside_the_air(site: Site, times: Floats) -> Floats:
    zenith = sun_position(times, site.latitude, site.longitude).zenith
    return np.asarray(SOLAR_CONSTANT * np.maximum(np.cos(np.radians(zenith)), 0))


def _lateness_s(site: Site, times: Floats, values: Floats, is_tilted: bool) -> float:
    """Find the shift at which least light comes that the sun cannot have brought. Gives 0 unless that is plain."""
    is_bright = values > _TWILIGHT
    times, values = times[is_bright], values[is_bright]
    if len(values) < _LEAST_ROWS_FOR_SHIFT:
        return 0
    misfits = np.zeros(len(_SHIFTS_S))
    for index, shift_s in enumerate(_SHIFTS_S):
        outside = _outside_the_air(site, times - shift_s)
        most = np.minimum(_STEEPEST_GAIN * outside, SOLAR_CONSTANT) if is_tilted else _CLEAREST * outside
        misfits[index] = np.maximum(values - most - _TWILIGHT, 0).sum() / values.sum()
    as_read = misfits[_SHIFTS_S == 0][0]
    if as_read < _LEAST_MISFIT or misfits.min() * _BETTER_FIT > as_read:
        return 0
    best = _SHIFTS_S[misfits <= misfits.min() + _LEAST_MISFIT / 2]
    return float(np.angle(np.exp(2j * np.pi * best / DAY_S).sum()) * DAY_S / (2 * np.pi))
