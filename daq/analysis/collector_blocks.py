"""A collector's records as means over steady blocks of time, which is what its parameters are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from daq.analysis import span
from daq.collectors.base import Collector, Measurements
from daq.collectors.basis import Basis
from daq.common.arrays import Bools, Floats, Ints
from daq.common.constants import DAY_S, MINUTE_S
from daq.common.errors import InputError
from daq.models.sun import mean_solar_seconds
from daq.prediction.sky import Sky
from daq.station.station import Station
from daq.store import derived, grid
from daq.store.source import Source

LEAST_BLOCKS = 6
_RARE = 0.2  # of the blocks
_OVERLAP = 6  # blocks that share each moment, so that no choice of their edges matters
_MOST_BLOCKS = 100_000  # beyond which the overlap is lessened, since it then only takes memory
_LEAST_COVERAGE = 0.9  # of a step


class _Steps(NamedTuple):
    """Means per m², by record step or by block. Power is NaN in a step that is of no use."""

    end: Ints  # of the step, or of a block's first
    power: Floats
    terms: dict[str, Floats]
    basis: Ints  # the reasons of its day

    def copy_of(self, rows: slice) -> "_Steps":
        terms = {name: term[rows].copy() for name, term in self.terms.items()}
        return _Steps(self.end[rows].copy(), self.power[rows].copy(), terms, self.basis[rows].copy())


def _joined(parts: Sequence[_Steps]) -> _Steps:
    return _Steps(
        end=np.concatenate([part.end for part in parts]),
        power=np.concatenate([part.power for part in parts]),
        terms={name: np.concatenate([part.terms[name] for part in parts]) for name in parts[0].terms},
        basis=np.concatenate([part.basis for part in parts]),
    )


@dataclass(frozen=True)
class Blocks:
    """Means per m² over blocks of time, which may overlap."""

    seconds: int  # of each
    basis: int  # the reasons that many of their days have
    overlap: float  # how many share each moment
    day: Floats  # the number of each one's solar day
    power: Floats
    terms: dict[str, Floats]  # what each parameter multiplies; "kd" and "b0" are changes to "eta0"

    @property
    def independent_count(self) -> int:
        """How many blocks there would be without overlap."""
        return round(len(self.power) / self.overlap)

    def select(self, rows: Bools) -> Self:
        terms = {name: term[rows] for name, term in self.terms.items()}
        return replace(self, day=self.day[rows], power=self.power[rows], terms=terms)


def read_blocks(database: Source, station: Station, collector: Collector, start: float, end: float) -> Blocks:
    """Read the longest blocks of which there are enough. Raises `InputError` if there are too few for a fit."""
    sensor = collector.fluid_sensors[0]
    first, last = span.stored_days(database, station, sensor, start, end)
    with database.reading() as tx:
        step = grid.usual_step(tx, sensor, first, last)
    if not step:
        raise InputError(f"{sensor} has no records of an hour or less in that span, which a fit needs.")
    first += -first % step  # up to a whole step
    last -= last % step
    cutters = [_Cutter(seconds, step) for seconds in collector.FIT_BLOCKS if seconds % step == 0]
    for month_start, month_end in station.calendar.spans(first, last, "month"):
        steps = _read_steps(database, station, collector, np.arange(month_start // step * step, month_end + 1, step))
        for place, cutter in enumerate(cutters):
            cutter.add(steps)
            if cutter.independent_count >= collector.FIT_BLOCKS[cutter.seconds]:
                del cutters[place + 1 :]  # shorter blocks will not be needed
                break
    blocks = cutters[-1].blocks(station.site.longitude)
    if blocks.independent_count < LEAST_BLOCKS:
        raise InputError(
            f"There are only {blocks.independent_count} spans of {blocks.seconds // MINUTE_S} minutes with "
            f"{collector.FIT_NEEDS} and all of {', '.join(collector.channels)} measured, and a fit needs "
            f"{LEAST_BLOCKS}. Choose a longer span; if the collector is new in the station file, "
            "run `daq recompute` first."
        )
    return blocks


def _read_steps(database: Source, station: Station, collector: Collector, edges: Ints) -> _Steps:
    power_key = (collector.name, "power")
    estimated_key = (collector.name, "power_estimated")
    fluid_key = (collector.name, "temperature")
    mean = span.means(
        database, edges, [power_key, estimated_key, fluid_key, *collector.channels], least=_LEAST_COVERAGE
    )
    sky = Sky(station, edges[1:], np.diff(edges))
    total = mean[collector.irradiance]
    diffuse = mean[collector.diffuse_channel] if collector.diffuse_channel else np.full(len(total), np.nan)
    with database.reading() as tx:
        days = derived.read(tx, "days", [collector.name], int(edges[0]), int(edges[-1]), covering=True)
    reasons = np.append(np.nan_to_num(days.get(collector.name, "basis")), 0).astype(np.int64)
    basis = reasons[np.searchsorted(days.time, edges[1:])]
    losses = days.get(collector.name, "night_loss")
    measured = Measurements(
        basis=basis,
        night_loss=float(np.nanmedian(losses)) if np.isfinite(losses).any() else np.nan,
        seconds=np.diff(edges),
        power=mean[power_key] / collector.area,
        estimated=np.nan_to_num(mean[estimated_key]) / collector.area,
        temperature=mean[fluid_key],
        channels={name: mean[name] for name in collector.channels},
        effective=lambda variant: sky.measured_on(variant, total, diffuse).effective,
    )
    power, terms = collector.fit_terms(measured)
    return _Steps(end=edges[1:], power=power, terms=terms, basis=basis)


def _usual_reasons(basis: Ints) -> int:
    return sum(reason for reason in Basis if np.count_nonzero(basis & reason) > _RARE * len(basis))


class _Cutter:
    """Cuts each run of usable steps into overlapping blocks. It takes the steps a month at a time."""

    def __init__(self, seconds: int, step: int) -> None:
        self.seconds = seconds
        self._size = seconds // step
        self._stride = max(self._size // _OVERLAP, 1)
        self._overlap = self._size / self._stride
        self._blocks: list[_Steps] = []
        self._left_over: list[_Steps] = []  # from where the next block may begin

    @property
    def _count(self) -> int:
        return sum(len(month.end) for month in self._blocks)

    @property
    def independent_count(self) -> int:
        return round(self._count / self._overlap)

    def add(self, month: _Steps) -> None:
        steps = _joined([*self._left_over, month])
        usable = np.asarray(np.isfinite([steps.power, *steps.terms.values()]).all(axis=0))
        runs = np.flatnonzero(np.diff(usable, prepend=False, append=False)).reshape(-1, 2)
        starts = [range(begin, stop - self._size + 1, self._stride) for begin, stop in runs]
        first_rows = np.array([row for of_run in starts for row in of_run], int)
        rows = first_rows[:, None] + np.arange(self._size)  # a line for each block
        terms = {name: term[rows].mean(axis=1) for name, term in steps.terms.items()}
        self._blocks.append(
            _Steps(steps.end[first_rows], steps.power[rows].mean(axis=1), terms, steps.basis[first_rows])
        )
        goes_on = len(runs) > 0 and runs[-1, 1] == len(usable)
        self._left_over = []
        if goes_on:
            next_start = starts[-1].start + len(starts[-1]) * self._stride
            self._left_over = [steps.copy_of(slice(next_start, None))]

    def blocks(self, longitude: float) -> Blocks:
        one_in = min(self._count // _MOST_BLOCKS + 1, int(self._overlap))
        found = _joined([month.copy_of(slice(None, None, one_in)) for month in self._blocks])
        return Blocks(
            seconds=self.seconds,
            basis=_usual_reasons(found.basis),
            overlap=self._overlap / one_in,
            day=mean_solar_seconds(found.end.astype(float), longitude) // DAY_S,
            power=found.power,
            terms=found.terms,
        )
