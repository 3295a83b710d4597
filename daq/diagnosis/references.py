"""What a pyranometer should have read: by the clear sky, by the sum of beam and diffuse, or by another pyranometer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from daq.common.arrays import Bools, Floats, ratio
from daq.diagnosis.history import Heavens, History
from daq.models import plane
from daq.station.channels import Channel

_CLEARNESS_KNOTS = (0.1, 0.35, 0.6, 0.8, 0.95, 1.1, 1.3)


@dataclass
class Reference:
    name: str  # of its sensors; empty for the clear sky
    total: Floats
    dni: Floats
    usable: Bools
    is_exact: bool  # no model stands between it and the sensor


def references(history: History, heavens: Heavens, channel: Channel, unfit: Mapping[str, Bools]) -> Iterator[Reference]:
    """The best first, and the clear sky last."""
    station = history.station
    means = history.means
    own = history.means[channel.name]

    def sees_the_sun(sensor: Channel) -> Bools:
        angle = plane.incidence(heavens.zenith, heavens.azimuth, *sensor.plane or (0, 0))
        return np.asarray((heavens.zenith < 80) & (angle < 80) & np.isfinite(means[sensor.name]) & ~unfit[sensor.name])

    usable = sees_the_sun(channel)
    if channel.quantity == "ghi" and (dni := station.first("dni")) and (dhi := station.first("dhi")):
        total = means[dni.name] * np.cos(np.radians(heavens.zenith)) + means[dhi.name]
        if (both := usable & sees_the_sun(dni) & sees_the_sun(dhi) & (total > 60)).sum() > usable.sum() / 4:
            yield Reference(f"{dni.name} and {dhi.name}", total, means[dni.name], both, True)
    others = (other for other in station.channels.values() if other.plane and other is not channel)
    for other in sorted(others, key=lambda other: other.plane != channel.plane):
        index = ratio(means[other.name], heavens.clear[other.name])
        if (both := usable & sees_the_sun(other) & (means[other.name] > 60)).sum() > max(usable.sum() / 4, 50):
            total, is_alike = means[other.name], other.plane == channel.plane
            if not is_alike:
                both &= heavens.zenith < 62
                total = total * _across_planes(
                    history, ratio(own, total), index, ratio(*(heavens.clear[c.name] for c in (channel, other))), both
                )
            yield Reference(other.name, total, heavens.dni * index * heavens.is_clear(history, other), both, is_alike)
    yield Reference("", heavens.clear[channel.name], heavens.dni, usable & heavens.is_clear(history, channel), False)


def _across_planes(history: History, share: Floats, index: Floats, geometry: Floats, rows: Bools) -> Floats:
    """The usual `share` of one plane's irradiance in another's, by how clear it is and by the clear sky's own share.

    It is learned from how the share moves within days, so that a drift from day to day stays out of it.
    """
    hats = [np.interp(index[rows], _CLEARNESS_KNOTS, peak) for peak in np.eye(len(_CLEARNESS_KNOTS))]
    lean, usual = np.log(geometry[rows]), np.full(len(share), np.nan)
    design = np.column_stack([*hats, *(hat * lean for hat in hats), hats[4] * lean**2])
    target = np.log(np.maximum(share[rows], 0.01))
    day = np.unique(history.day[rows], return_inverse=True)[1]
    trust, daily = np.ones(len(target)), np.zeros(len(target))
    for _ in range(12):
        solution = np.linalg.solve(
            design.T @ (design * trust[:, None]) + 0.01 * np.eye(design.shape[1]), design.T @ (trust * (target - daily))
        )
        residual = target - design @ solution
        daily = (np.bincount(day, trust * residual) / np.bincount(day, trust))[day]
        trust = 1 / (1 + ((residual - daily) / 0.03) ** 2)
    usual[rows] = np.exp(design @ solution)
    return usual
