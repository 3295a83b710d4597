"""A pyranometer that is out of level reads more with the sun on the side to which it leans."""

from itertools import pairwise

import numpy as np

from daq.common.arrays import Floats, Ints, ratio
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import Heavens, History
from daq.diagnosis.references import Reference
from daq.station.channels import Channel

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_SMALLEST = 1.2  # degrees
_SEEMING = {
    True: (0.35, 0.5),
    False: (0.38, 1.5),
}  # degrees east and north of a level sensor, against sensors or the sky


def _lean(values: Floats, heavens: Heavens, reference: Reference, rows: Ints) -> Floats:
    """One day's lean towards east and north in degrees, and how well each is known."""
    total = reference.total[rows]
    zenith = np.radians(heavens.zenith[rows])
    azimuth = np.radians(heavens.azimuth[rows])
    beam = reference.dni[rows] / total
    sideways = np.radians(beam * np.sin(zenith))
    # The sensitivity is unknown too, and so is either the beam sensor's or the day's haze.
    other, usual = (beam * np.cos(zenith), 0.015) if reference.is_exact else (np.cos(zenith) ** -0.7 / 1.5, 0.03)
    design = np.column_stack([sideways * np.sin(azimuth), sideways * np.cos(azimuth), np.ones(len(rows)), other])
    target = values[rows] / total - 1
    weights = np.full(len(rows), min(12 / len(rows), 1) / 0.008**2)
    trust = weights
    prior = np.diag(np.array([10, 10, 0.1, usual]) ** -2)
    for _ in range(4):
        covariance = np.linalg.inv(design.T @ (design * trust[:, None]) + prior)
        solution = covariance @ design.T @ (trust * target)
        trust = weights / (1 + ((target - design @ solution) / 0.02) ** 2)
    return np.concatenate([solution[:2], np.sqrt(np.diag(covariance)[:2])])


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(np.interp(0.5, (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum(), values[order]))


def _verdict(leans: Floats, is_exact: bool) -> tuple[Floats, Floats] | None:
    """The lean of several days and its errors, if it is real."""
    lean = np.array([_weighted_median(leans[:, axis], leans[:, 2 + axis] ** -2) for axis in (0, 1)])
    formal = np.median(leans[:, 2:], axis=0)
    spread = np.maximum(1.5 * np.median(np.abs(leans[:, :2] - lean), axis=0), formal)
    errors = np.hypot(1.25 * spread / np.sqrt(len(leans)), np.maximum(_SEEMING[is_exact], formal * (not is_exact)))
    is_real = len(leans) >= 3 and np.hypot(*lean) >= _SMALLEST and np.hypot(*(lean / errors)) >= 3
    return (lean, errors) if is_real else None


def find_tilt(history: History, heavens: Heavens, channel: Channel, reference: Reference, result: Diagnosis) -> Floats:
    """Gives the factor by which it explains each step's reading."""
    name, factor = channel.name, np.ones(len(history.middle))
    sunny = history.days(reference.usable & (reference.dni > 300))
    sunny = [rows for rows in sunny if len(rows) * history.step >= 7200 and np.ptp(heavens.hours[rows]) > 4]
    if len(sunny) < 3:
        result.notes.append(f"{name} had long sunshine on {days(len(sunny))}, too few to tell whether it is level.")
        return factor
    if not reference.is_exact:
        result.notes.append(
            f"With no like sensor beside {name}, a lean of under 5° to the north or south cannot be told from haze."
        )
    leans = np.array([_lean(history.means[name], heavens, reference, rows) for rows in sunny])
    cuts = {len(leans)}
    for axis in range(1 + reference.is_exact):
        cuts |= {part.start for part in trends.levels(leans[:, axis], trends.scatter(leans[:, axis], 0.4), 3)}
    for first, last in pairwise(sorted(cuts)):
        if not (verdict := _verdict(leans[first:last], reference.is_exact)):
            continue
        lean, errors = verdict
        east, north = lean * (np.abs(lean) > 1.5 * errors if not reference.is_exact else 1)
        start, end = history.span_of(sunny[first][0], sunny[last - 1][-1])
        within = (history.middle > (start if first else 0)) & (history.middle < (end if last < len(leans) else np.inf))
        towards = east * np.sin(np.radians(heavens.azimuth)) + north * np.cos(np.radians(heavens.azimuth))
        gain = ratio(reference.dni * np.sin(np.radians(heavens.zenith)) * np.radians(towards), reference.total)
        factor[within] += np.nan_to_num(gain[within])
        size = float(np.hypot(east, north))
        side = _COMPASS[round(np.degrees(np.arctan2(east, north)) / 45) % 8]
        evidence = (
            f"On {last - first} sunny days it read more with the sun on that side, "
            f"against {reference.name or 'the clear sky'}: "
            f"{lean[0]:+.1f}° ±{2 * errors[0]:.1f} east and {lean[1]:+.1f}° ±{2 * errors[1]:.1f} north. "
            f"{'The other sensor leaning the other way' if reference.name else 'Haze at the same hours each day'} "
            "looks the same."
        )
        summary = f"{name} leans about {size:.1f}° to the {side}."
        result.findings.append(
            Finding(
                "tilt", name, start, end, size, "°", summary, evidence, "Level it by its bubble.", last < len(leans)
            )
        )
    return factor
