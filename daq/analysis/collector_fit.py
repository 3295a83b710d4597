"""A collector's parameters from its own records, by least squares on means over steady blocks of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq.analysis import span
from daq.collectors.base import USUAL_B0, Collector, Measurements
from daq.common.arrays import Bools, Floats, Ints
from daq.common.errors import InputError
from daq.common.extras import extra
from daq.models.statistics import error_statistics
from daq.prediction.sky import Sky
from daq.station.station import Station
from daq.store import grid
from daq.store.source import Source

_BLOCKS = (3600, 1800, 600)  # s; the longest of which there are enough is used
_ENOUGH_BLOCKS, _LEAST_BLOCKS = 40, 6
_LEAST_DAYS = 5  # to judge by how much days differ
_OVERLAP = 6  # blocks that share each moment, so that no choice of their edges matters


class _Limits(NamedTuple):
    lowest: float
    highest: float
    widest: float  # half an interval that still says something
    needs: str


# In the order in which they are given up.
_PARAMETERS = {
    "a2": _Limits(0, 0.1, 0.015, "a wider range of fluid temperatures"),
    "b0": _Limits(0, 0.5, 0.1, "more hours with a low or sideways sun"),
    "kd": _Limits(0.5, 1.3, 0.1, "a `diffuse` channel, and both clear and cloudy hours"),
    "a5": _Limits(0, 1e5, 5000, "hours in which the fluid warms and cools"),
    "a1": _Limits(0, 30, 2, "a wider range of water temperatures above the air's, at like irradiance"),
    "eta0": _Limits(0, 1, 0.1, "more sunny hours"),
}


@dataclass
class CollectorFit:
    parameters: dict[str, float]  # keyed as in the station file
    intervals: dict[str, tuple[float, float]]  # 95 %, of those that were fitted
    undetermined: dict[str, str]  # why each of the others was held
    blocks: int
    block_seconds: int
    days: int
    statistics: dict[str, float]  # of power in W
    statistics_before: dict[str, float]  # with the station file's parameters


class _Data(NamedTuple):
    """Means by step or block, per m²."""

    time: Ints
    power: Floats
    overlap: float
    terms: dict[str, Floats]  # what each parameter multiplies; "kd" and "b0" are changes to "eta0"

    @property
    def blocks(self) -> int:
        """Of blocks that share nothing."""
        return round(len(self.time) / self.overlap)

    def select(self, rows: Bools) -> "_Data":
        return _Data(
            self.time[rows], self.power[rows], self.overlap, {name: term[rows] for name, term in self.terms.items()}
        )


def fit_collector(database: Source, station: Station, collector: Collector, start: float, end: float) -> CollectorFit:
    sensor = collector.fluid_sensors[0]
    first, last = span.stored_days(database, station, sensor, start, end)
    with database.reading() as tx:
        step = grid.usual_step(tx, sensor, first, last)
    if not step:
        raise InputError(f"{sensor} has no records of an hour or less in that span, which a fit needs.")
    months = station.calendar.spans(-(-first // step) * step, last // step * step, "month")
    parts = [_steps(database, station, collector, np.arange(a // step * step, b + 1, step)) for a, b in months]
    for seconds in (length for length in _BLOCKS if length % step == 0):
        if (data := _blocks(parts, step, seconds)).blocks >= _ENOUGH_BLOCKS:
            break
    if data.blocks < _LEAST_BLOCKS:
        raise InputError(
            f"There are only {data.blocks} spans of {seconds // 60} minutes with {collector.FIT_NEEDS} and all of "
            f"{', '.join(collector.channels)} measured, and a fit needs {_LEAST_BLOCKS}. Choose a longer span; "
            "if the collector is new in the station file, run `daq recompute` first."
        )
    return _solve(collector, data, seconds, np.floor(np.add(data.time, 240 * station.site.longitude) / 86400))


def _steps(database: Source, station: Station, collector: Collector, edges: Ints) -> _Data:
    """Power is NaN in a step that is of no use."""
    power_key = (collector.name, "power")
    fluid_key = (collector.name, "temperature")
    mean = span.means(database, edges, [power_key, fluid_key, *collector.channels], least=0.9)
    sky = Sky(station, edges[1:], np.diff(edges))
    absent = np.full(len(edges) - 1, np.nan)
    total = mean[collector.irradiance]
    diffuse = mean[collector.diffuse_channel] if collector.diffuse_channel else absent
    measured = Measurements(
        seconds=np.diff(edges),
        power=mean[power_key] / collector.area,
        temperature=mean[fluid_key],
        channels={name: mean[name] for name in collector.channels},
        effective=lambda variant: sky.measured_on(variant, total, diffuse).effective,
    )
    power, terms = collector.fit_terms(measured)
    return _Data(edges[1:], power, 1, terms)


def _blocks(parts: list[_Data], step: int, seconds: int) -> _Data:
    """Runs of usable steps, cut into blocks."""
    time = np.concatenate([part.time for part in parts])
    size = seconds // step
    table = np.hstack([np.array([part.power, *part.terms.values()]) for part in parts])
    usable = np.isfinite(table).all(axis=0)
    changes = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
    stride = max(size // _OVERLAP, 1)
    rows = np.array([first for begin, end in changes for first in range(begin, end - size + 1, stride)], int)
    power, *terms = table[:, rows[:, None] + np.arange(size)].mean(axis=2)
    return _Data(time[rows], power, size / stride, dict(zip(parts[0].terms, terms, strict=True)))


def _optical(data: _Data, values: Mapping[str, float]) -> Floats:
    return data.terms["eta0"] + sum(values[name] * data.terms[name] for name in ("kd", "b0") if name in values)


def _power(data: _Data, values: Mapping[str, float]) -> Floats:
    """The part that these parameters give."""
    losses = sum(values[name] * data.terms[name] for name in ("a1", "a2", "a5") if name in values)
    return values.get("eta0", 0) * _optical(data, values) + losses


def _estimate(data: _Data, held: Mapping[str, float], day: Floats) -> tuple[dict[str, float], dict[str, float], Floats]:
    """Values, half their 95 % intervals, and the fitted power."""
    free = [name for name in data.terms if name not in held]
    design = np.column_stack([_optical(data, held) if name == "eta0" else data.terms[name] for name in free])
    scale = np.maximum(np.abs(design).max(axis=0), 1e-12)
    design, target = design / scale, data.power - _power(data, held)
    inverse = np.linalg.inv(design.T @ design + 1e-12 * np.eye(len(free)))
    solution = inverse @ design.T @ target
    residual = target - design @ solution
    freedom = data.blocks - len(free)
    quantile = extra("fit", "scipy.stats").t(max(freedom, 1)).ppf(0.975)
    covariances = [inverse * (residual @ residual + 1e-6) / max(freedom, 1e-9) * quantile**2]
    if (count := len(days := np.unique(day))) >= _LEAST_DAYS:  # errors last for hours, so leave out a day at a time
        without = [np.linalg.lstsq(design[day != one], target[day != one])[0] for one in days]
        quantile = extra("fit", "scipy.stats").t(count - 1).ppf(0.975)
        covariances.append(np.atleast_2d(np.cov(without, rowvar=False)) * (count - 1) ** 2 / count * quantile**2)
    values = dict(zip(free, solution / scale, strict=True))
    slopes = np.diag(1 / scale)
    for index, name in enumerate(free):
        if name in ("kd", "b0"):  # their terms carry η0
            values[name] /= (eta0 := values.get("eta0") or held["eta0"] or 1)
            slopes[index] /= eta0
            if "eta0" in free:
                slopes[index, 0] -= values[name] / eta0 / scale[0]
    widths = np.sqrt(np.max([np.abs(np.diag(slopes @ each @ slopes.T)) for each in covariances], axis=0))
    return values, dict(zip(free, widths, strict=True)), data.power - residual


def _solve(collector: Collector, data: _Data, seconds: int, day: Floats) -> CollectorFit:
    base = dict.fromkeys(data.terms, 0.0) | {"kd": collector.kd, "b0": USUAL_B0}
    given = {name: getattr(collector, name) - base[name] for name in data.terms}
    held: dict[str, float] = {}
    reasons, fitted = {}, data.power
    values: dict[str, float] = {}
    while len(held) < len(given):
        values, widths, fitted = _estimate(data, held, day)
        if collector.FIT_DROPS_OUTLIERS:
            error = np.abs(data.power - fitted)
            keep = (error <= max(6 * np.median(error), 1)) & (fitted > 0)
            if not keep.all() and data.select(keep).blocks >= _LEAST_BLOCKS:
                data, day = data.select(keep), day[keep]
                continue
        if not (fault := _first_fault({name: base[name] + value for name, value in values.items()}, widths)):
            break
        name, reasons[name], bound = fault
        held[name] = given[name] if bound is None else bound - base[name]
        values = {}
    if not values:
        fitted = _power(data, held)
    result = CollectorFit(
        *({}, {}, reasons, data.blocks, seconds, len(np.unique(day))),
        error_statistics(fitted * collector.area, data.power * collector.area),
        error_statistics(_power(data, given) * collector.area, data.power * collector.area),
    )
    for name in (name for name in ("eta0", "kd", "b0", "a1", "a2", "a5") if name in given):
        result.parameters[name] = value = float(base[name] + (values | held)[name])
        if name in values:
            result.intervals[name] = value - widths[name], value + widths[name]
    return result


def _first_fault(values: Mapping[str, float], widths: Mapping[str, float]) -> tuple[str, str, float | None] | None:
    """A parameter to hold, why, and the bound to hold it at, if not at the station file's value."""
    for name, limits in ((name, limits) for name, limits in _PARAMETERS.items() if name in values):
        if not widths[name] <= limits.widest:
            return name, f"The data cannot determine it, so it is the station file's. It takes {limits.needs}.", None
    for name, (lowest, highest, *_) in ((name, limits) for name, limits in _PARAMETERS.items() if name in values):
        if not lowest <= (value := values[name]) <= highest:
            if name in ("eta0", "a1"):
                cure = "Check the area, the water's mass or flow, and the sensors."
                return (
                    name,
                    f"The fit ends on a bound: left free, it runs to {value:.3g}. {cure}",
                    min(max(value, lowest), highest),
                )
            return name, f"Left free it runs to {value:.3g}, which is not physical, so it is the station file's.", None
    return None
