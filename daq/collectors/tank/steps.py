"""The steps in which a tank is followed: its records, joined to a minute where they are shorter."""

import math
from typing import NamedTuple

from daq.common.constants import MINUTE_S

SHORTEST_STEP = MINUTE_S  # over less, a tank's rise is mostly its probes' noise

_BRIGHTEST = 1.2  # of the clear sky


class Step(NamedTuple):
    """Means over a span of time. A meter's heat is NaN where it has no meter, or no reading."""

    end: int
    duration: int
    follows_on: bool  # from the step before, with nothing missing in between
    sun_up: bool
    probes: tuple[float, ...]  # °C
    air: float  # °C
    irradiance: float  # W/m² in the collector's plane …
    effective: float  # … and with its angle modifiers
    clear_irradiance: float  # the same two under a clear sky
    clear_effective: float
    drawn: float  # W
    drawn_tolerance: float  # as a share
    backup: float  # W
    cold: float  # °C of the mains

    @property
    def middle(self) -> float:
        return self.end - self.duration / 2

    @property
    def most_sun(self) -> float:
        """The irradiance, or where it is missing the most that it can have been."""
        return _BRIGHTEST * self.clear_irradiance if math.isnan(self.irradiance) else self.irradiance


def joined(records: list[Step]) -> Step:
    """Make one step of records that follow each other."""
    first, last = records[0], records[-1]
    if len(records) == 1:
        return first
    duration = sum(record.duration for record in records)

    def mean(values: list[float]) -> float:
        return math.fsum(value * record.duration for value, record in zip(values, records, strict=True)) / duration

    averaged = Step._fields[Step._fields.index("air") :]
    return Step(
        end=last.end,
        duration=duration,
        follows_on=first.follows_on,
        sun_up=any(record.sun_up for record in records),
        probes=tuple(mean([record.probes[place] for record in records]) for place in range(len(first.probes))),
        **{field: mean([getattr(record, field) for record in records]) for field in averaged},
    )
