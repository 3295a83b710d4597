"""A collector's parameters from its own records, by least squares on means over steady blocks of time.

The fit works on each parameter's change from an origin: the value at which its term in `Blocks` vanishes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq.analysis.collector_blocks import LEAST_BLOCKS, Blocks, read_blocks
from daq.collectors.base import USUAL_B0, Collector
from daq.collectors.tank.design import USUAL_A1, USUAL_ETA0
from daq.common.arrays import Floats
from daq.common.extras import extra
from daq.models.statistics import error_statistics
from daq.station.station import Station
from daq.store.source import Source

_MODIFIERS = ("kd", "b0")  # they act through eta0
_LOSSES = ("a1", "a2", "a5")
_STATION_FILE_ORDER = ("eta0", *_MODIFIERS, *_LOSSES)
_ESSENTIAL = ("eta0", "a1")  # out of range, these are held at the bound, and the others at the station file's value

_LEAST_DAYS = 5  # to judge by how much days differ
_OUTLIER_MEDIANS = 6  # a block whose error is so many times the median one is left out
_SMALLEST_OUTLIER = 1  # W/m²
_UPPER_QUANTILE = 0.975  # of a 95 % interval

# These keep the algebra finite for a term that is all zero, a perfect fit, or no degree of freedom.
_SINGULAR = 1e-13  # of the largest eigenvalue; a smaller one is only the rounding of sums
_TINY = 1e-12
_LEAST_SUM_OF_SQUARES = 1e-6
_LEAST_FREEDOM = 1e-9


class _Limits(NamedTuple):
    lowest: float
    highest: float
    widest: float  # half an interval that still says something
    needs: str


# In the order in which they are given up.
_LIMITS = {
    "a2": _Limits(lowest=0, highest=0.1, widest=0.015, needs="a wider range of fluid temperatures"),
    "b0": _Limits(lowest=0, highest=0.5, widest=0.1, needs="more hours with a low or sideways sun"),
    "kd": _Limits(lowest=0.5, highest=1.3, widest=0.1, needs="a `diffuse` channel, and both clear and cloudy hours"),
    "a5": _Limits(lowest=0, highest=1e5, widest=5000, needs="hours in which the fluid warms and cools"),
    "a1": _Limits(
        lowest=0, highest=30, widest=2, needs="a wider range of fluid temperatures above the air's, at like irradiance"
    ),
    "eta0": _Limits(lowest=0, highest=1, widest=0.1, needs="more sunny hours"),
}


@dataclass
class CollectorFit:
    """A collector's fitted parameters, and how well they are known. Its fields are the keys of the JSON."""

    parameters: dict[str, float]  # keyed as in the station file
    intervals: dict[str, tuple[float, float]]  # 95 %, of those that were fitted
    undetermined: dict[str, str]  # why each of the others was held
    blocks: int
    block_seconds: int
    days: int
    statistics: dict[str, float]  # of power in W
    statistics_before: dict[str, float]  # with the station file's parameters


class _Estimate(NamedTuple):
    changes: dict[str, float]  # of the parameters that were left free
    half_widths: dict[str, float]  # of their 95 % intervals
    power: Floats  # fitted, per m²


class _Hold(NamedTuple):
    """A parameter that cannot be left free."""

    name: str
    reason: str
    bound: float | None = None  # at which it is held; without one, it keeps the station file's value


def fit_collector(database: Source, station: Station, collector: Collector, start: float, end: float) -> CollectorFit:
    """Fit all parameters, then hold one at a time until the rest are determined and physical."""
    blocks = read_blocks(database, station, collector, start, end)
    origin = dict.fromkeys(blocks.terms, 0.0) | {"kd": collector.kd, "b0": USUAL_B0}
    given = {name: getattr(collector, name) - origin[name] for name in blocks.terms}
    stated = dict(given)
    if not collector.has_parameters:
        given |= {"eta0": USUAL_ETA0, "a1": USUAL_A1}
    held: dict[str, float] = {}
    reasons: dict[str, str] = {}
    kept = "the station file's" if collector.has_parameters else "only a usual value"
    while True:
        estimate = _estimate(blocks, held)
        if collector.FIT_DROPS_OUTLIERS and estimate.changes and (fewer := _without_outliers(blocks, estimate.power)):
            blocks = fewer
            continue
        values = {name: origin[name] + change for name, change in estimate.changes.items()}
        hold = _next_to_hold(values, estimate.half_widths, kept)
        if not hold:
            break
        reasons[hold.name] = hold.reason
        held[hold.name] = given[hold.name] if hold.bound is None else hold.bound - origin[hold.name]

    changes = estimate.changes | held
    parameters = {name: float(origin[name] + changes[name]) for name in _STATION_FILE_ORDER if name in changes}
    widths = dict(estimate.half_widths)
    if "eta0" in widths:
        doubt = collector.fit_doubt(blocks.basis, lambda name: station.channels[name].uncertainty)
        widths["eta0"] = math.hypot(widths["eta0"], doubt * parameters["eta0"])
    intervals = {name: (mid - widths[name], mid + widths[name]) for name, mid in parameters.items() if name in widths}
    measured = blocks.power * collector.area
    return CollectorFit(
        parameters=parameters,
        intervals=intervals,
        undetermined=reasons,
        blocks=blocks.independent_count,
        block_seconds=blocks.seconds,
        days=len(np.unique(blocks.day)),
        statistics=error_statistics(estimate.power * collector.area, measured),
        statistics_before=error_statistics(_power(blocks, stated) * collector.area, measured),
    )


def _effective_irradiance(blocks: Blocks, changes: Mapping[str, float]) -> Floats:
    """Compute what eta0 multiplies, with those modifiers that are among `changes`."""
    return blocks.terms["eta0"] + sum(changes[name] * blocks.terms[name] for name in _MODIFIERS if name in changes)


def _power(blocks: Blocks, changes: Mapping[str, float]) -> Floats:
    """Compute the power per m² that these parameters account for."""
    losses = sum(changes[name] * blocks.terms[name] for name in _LOSSES if name in changes)
    return changes.get("eta0", 0) * _effective_irradiance(blocks, changes) + losses


def _estimate(blocks: Blocks, held: Mapping[str, float]) -> _Estimate:
    """Fit the parameters that are not held."""
    free = [name for name in blocks.terms if name not in held]
    if not free:
        return _Estimate(changes={}, half_widths={}, power=_power(blocks, held))
    terms = blocks.terms | {"eta0": _effective_irradiance(blocks, held)}
    design = np.column_stack([terms[name] for name in free])
    scale = np.maximum(np.abs(design).max(axis=0), _TINY)
    design /= scale
    target = blocks.power - _power(blocks, held)
    inverse = np.linalg.inv(design.T @ design + _TINY * np.eye(len(free)))
    solution = inverse @ design.T @ target
    residual = target - design @ solution
    changes, jacobian = _to_parameters(free, solution, scale, held)

    def half_widths(covariance: Floats, freedom: int) -> Floats:
        student_t = extra("fit", "scipy.special").stdtrit(max(freedom, 1), _UPPER_QUANTILE)
        return np.asarray(student_t * np.sqrt(np.abs(np.diag(jacobian @ covariance @ jacobian.T))))

    freedom = blocks.independent_count - len(free)
    variance = (residual @ residual + _LEAST_SUM_OF_SQUARES) / max(freedom, _LEAST_FREEDOM)
    widths = half_widths(inverse * variance, freedom)
    day_count = len(np.unique(blocks.day))
    if day_count >= _LEAST_DAYS:
        widths = np.maximum(widths, half_widths(_jackknife_covariance(design, target, blocks.day), day_count - 1))
    return _Estimate(changes=changes, half_widths=dict(zip(free, widths, strict=True)), power=blocks.power - residual)


def _to_parameters(
    free: list[str], solution: Floats, scale: Floats, held: Mapping[str, float]
) -> tuple[dict[str, float], Floats]:
    """Turn the scaled solution into parameters. Also returns their derivatives by it, for the intervals."""
    changes = dict(zip(free, solution / scale, strict=True))
    jacobian = np.diag(1 / scale)
    eta0 = changes["eta0"] if "eta0" in free else held["eta0"]
    if eta0 == 0:
        eta0 = 1
    for row, name in enumerate(free):
        if name in _MODIFIERS:  # what was fitted is its product with eta0
            changes[name] /= eta0
            jacobian[row] /= eta0
            if "eta0" in free:
                column = free.index("eta0")
                jacobian[row, column] -= changes[name] / eta0 / scale[column]
    return changes, jacobian


def _jackknife_covariance(design: Floats, target: Floats, day: Floats) -> Floats:
    """Estimate the solution's covariance by leaving out a day at a time, since errors last for hours."""
    firsts = np.flatnonzero(np.diff(day)) + 1
    days = list(zip(np.split(design, firsts), np.split(target, firsts), strict=True))
    normal = np.array([its_design.T @ its_design for its_design, _ in days])
    moment = np.array([its_design.T @ its_target[:, None] for its_design, its_target in days])
    inverse = np.linalg.pinv(normal.sum(axis=0) - normal, _SINGULAR, hermitian=True)
    solutions = (inverse @ (moment.sum(axis=0) - moment))[:, :, 0]
    count = len(solutions)
    return np.asarray(np.atleast_2d(np.cov(solutions, rowvar=False)) * (count - 1) ** 2 / count)


def _without_outliers(blocks: Blocks, fitted: Floats) -> Blocks | None:
    """Drop the blocks that are far from the fit, or gain no heat. Gives None if none would go, or too many."""
    error = np.abs(blocks.power - fitted)
    keep = (error <= max(_OUTLIER_MEDIANS * np.median(error), _SMALLEST_OUTLIER)) & (fitted > 0)
    kept = blocks.select(keep)
    if keep.all() or kept.independent_count < LEAST_BLOCKS:
        return None
    return kept


def _next_to_hold(values: Mapping[str, float], half_widths: Mapping[str, float], kept: str) -> _Hold | None:
    """Find the first parameter that is undetermined, or else the first that is not physical. `kept` words its value."""
    free = {name: limits for name, limits in _LIMITS.items() if name in values}
    for name, limits in free.items():
        if np.isnan(half_widths[name]) or half_widths[name] > limits.widest:
            return _Hold(name, f"The data cannot determine it, so it is {kept}. It takes {limits.needs}.")
    for name, limits in free.items():
        value = values[name]
        if limits.lowest <= value <= limits.highest:
            continue
        if name in _ESSENTIAL:
            reason = (
                f"The fit ends on a bound: left free, it runs to {value:.3g}. "
                "Check the area, the water's mass or flow, and the sensors."
            )
            return _Hold(name, reason, bound=min(max(value, limits.lowest), limits.highest))
        return _Hold(name, f"Left free it runs to {value:.3g}, which is not physical, so it is {kept}.")
    return None
