"""What a pyranometer should have read: by the clear sky, by the sum of beam and diffuse, or by another pyranometer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from daq.common.arrays import Bools, Floats, ratio
from daq.diagnosis.baseline import BaselineSky
from daq.diagnosis.history import History
from daq.station.channels import Channel

_CLEAR_SKY = "the clear sky"
_MOST_ZENITH = 80
_MOST_INCIDENCE = 80
_LEAST_IRRADIANCE = 60  # W/m² on the reference
_LEAST_SHARED = 0.25  # of the sensor's usable steps, which a reference must have too
_LEAST_SHARED_STEPS = 50  # with another pyranometer

# A reading far above beam plus diffuse shows a fault of theirs, because neither dirt nor a lean adds so much.
_CLOSURE = 1.15  # of the sum; this leaves room for the calibrations
_LARGEST_LEAN = 0.17  # of the beam, which is what a lean of 10° can add

# Transposing from one plane to another
_MOST_ZENITH_ACROSS_PLANES = 62
_CLEAR_KNOT = 0.95
_INDEX_KNOTS = (0.1, 0.35, 0.6, 0.8, _CLEAR_KNOT, 1.1, 1.3)  # of the clear-sky index
_LEAST_RATIO = 0.01  # keeps its logarithm finite
_RIDGE = 0.01  # keeps a knot without data at zero
_OUTLIER = 0.03  # a step that is so far off counts half
_ITERATIONS = 12


@dataclass
class Reference:
    """What a pyranometer should have read at each step, by one source."""

    name: str  # of its sensors, or "the clear sky"
    total: Floats  # W/m² in the pyranometer's plane
    dni: Floats
    usable: Bools
    is_exact: bool  # no model stands between it and the sensor

    @property
    def is_clear_sky(self) -> bool:
        return self.name == _CLEAR_SKY


def steps_in_the_sun(history: History, sky: BaselineSky, unfit: Mapping[str, Bools]) -> dict[str, Bools]:
    """Tell for each radiometer in which steps it faces the sun, has a value and is not `unfit`."""
    found = {}
    for name in sky.clear:
        faces_it = (sky.zenith < _MOST_ZENITH) & (sky.incidence(history.station.channels[name]) < _MOST_INCIDENCE)
        found[name] = faces_it & np.isfinite(history.means[name]) & ~unfit[name]
    return found


def sky_reference(history: History, sky: BaselineSky, channel: Channel, in_the_sun: Mapping[str, Bools]) -> Reference:
    """Take the clear sky as the reference, in the steps that are clear."""
    usable = in_the_sun[channel.name] & sky.is_clear(history, channel)
    return Reference(name=_CLEAR_SKY, total=sky.clear[channel.name], dni=sky.dni, usable=usable, is_exact=False)


def sensor_reference(
    history: History, sky: BaselineSky, channel: Channel, in_the_sun: Mapping[str, Bools]
) -> Reference | None:
    """Give the best reference that the station's other sensors give. An exact one is better than any other."""
    if summed := _component_sum(history, sky, channel, in_the_sun):
        return summed
    others = [other for other in history.station.channels.values() if other.plane and other is not channel]
    others.sort(key=lambda other: other.plane != channel.plane)
    return next(filter(None, (_other_pyranometer(history, sky, channel, other, in_the_sun) for other in others)), None)


def misfit(history: History, sky: BaselineSky, channel: Channel, steps: Bools) -> float:
    """Measure how much a sensor's clear-sky index usually moves within the clear steps of a day."""
    index = sky.clear_sky_index(history, channel)
    spreads = [
        np.std(index[rows]) / np.mean(index[rows]) for rows in history.days(steps & sky.is_clear(history, channel))
    ]
    return float(np.mean(spreads)) if spreads else np.inf


def _component_sum(
    history: History, sky: BaselineSky, channel: Channel, in_the_sun: Mapping[str, Bools]
) -> Reference | None:
    dni = history.station.first("dni")
    dhi = history.station.first("dhi")
    if channel.quantity != "ghi" or not dni or not dhi:
        return None
    beam = history.means[dni.name]
    total = beam * np.cos(np.radians(sky.zenith)) + history.means[dhi.name]
    usable = in_the_sun[channel.name]
    shared = usable & (total > _LEAST_IRRADIANCE)
    shared &= in_the_sun[dni.name] & in_the_sun[dhi.name]
    shared &= history.means[channel.name] < _CLOSURE * total + _LARGEST_LEAN * beam
    if shared.sum() <= _LEAST_SHARED * usable.sum():
        return None
    return Reference(name=f"{dni.name} and {dhi.name}", total=total, dni=beam, usable=shared, is_exact=True)


def _other_pyranometer(
    history: History, sky: BaselineSky, channel: Channel, other: Channel, in_the_sun: Mapping[str, Bools]
) -> Reference | None:
    total = history.means[other.name]
    usable = in_the_sun[channel.name]
    shared = usable & in_the_sun[other.name] & (total > _LEAST_IRRADIANCE)
    if np.count_nonzero(shared) <= max(_LEAST_SHARED * np.count_nonzero(usable), _LEAST_SHARED_STEPS):
        return None
    is_in_same_plane = other.plane == channel.plane
    if not is_in_same_plane:
        shared &= sky.zenith < _MOST_ZENITH_ACROSS_PLANES
        total = total * _transposition_factor(history, sky, channel, other, shared)
    dni = np.where(sky.is_clear(history, other), sky.dni * sky.clear_sky_index(history, other), 0)
    return Reference(name=other.name, total=total, dni=dni, usable=shared, is_exact=is_in_same_plane)


def _transposition_factor(history: History, sky: BaselineSky, channel: Channel, other: Channel, rows: Bools) -> Floats:
    """Fit the usual ratio of `channel` to `other`, by the clear-sky index and by their ratio under a clear sky.

    It is learned from how the ratio moves within days, so that a drift from day to day stays out of it.
    """
    index = sky.clear_sky_index(history, other)[rows]
    clear_ratio = np.log(ratio(sky.clear[channel.name], sky.clear[other.name])[rows])
    # Each of these is 1 at its knot, and falls to 0 at the next.
    near_knots = [np.interp(index, _INDEX_KNOTS, peak) for peak in np.eye(len(_INDEX_KNOTS))]
    slopes = [near_knot * clear_ratio for near_knot in near_knots]
    curvature = near_knots[_INDEX_KNOTS.index(_CLEAR_KNOT)] * clear_ratio**2
    design = np.column_stack([*near_knots, *slopes, curvature])
    measured_ratio = ratio(history.means[channel.name], history.means[other.name])[rows]
    target = np.log(np.maximum(measured_ratio, _LEAST_RATIO))

    _, day = np.unique(history.day[rows], return_inverse=True)
    weights = np.ones(len(target))
    daily_drift = np.zeros(len(target))
    for _ in range(_ITERATIONS):
        normal = design.T @ (design * weights[:, None]) + _RIDGE * np.eye(design.shape[1])
        solution = np.linalg.solve(normal, design.T @ (weights * (target - daily_drift)))
        residual = target - design @ solution
        daily_drift = (np.bincount(day, weights * residual) / np.bincount(day, weights))[day]
        weights = 1 / (1 + ((residual - daily_drift) / _OUTLIER) ** 2)
    factor = np.full(len(rows), np.nan)
    factor[rows] = np.exp(design @ solution)
    return factor
