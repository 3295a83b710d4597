"""The steps in which a tank is followed: its records, joined to a minute where they are shorter."""

import math
from dataclasses import dataclass, field, fields

from daq.common.constants import MINUTE_S

SHORTEST_STEP = MINUTE_S  # over less, a tank's rise is mostly its probes' noise
USUAL_EXCESS = 40  # K of the tank over the air, where the air's temperature is missing

_BRIGHTEST = 1.2  # of the clear sky
_COLDEST_MAINS = 5  # °C


@dataclass(slots=True)
class Step:
    """Means over a span of time. A meter's heat is NaN where it has no meter, or no reading.

    It is never changed: `dataclasses.replace` makes another, and works the last fields out again.
    """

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
    middle: float = field(init=False)
    top: float = field(init=False)  # °C of the hottest probe …
    bottom: float = field(init=False)  # … and of the coldest
    most_sun: float = field(init=False)  # the irradiance, or where it is missing the most that it can have been

    def __post_init__(self) -> None:
        self.middle = self.end - self.duration / 2
        self.bottom, self.top = min(self.probes), max(self.probes)
        self.most_sun = _BRIGHTEST * self.clear_irradiance if math.isnan(self.irradiance) else self.irradiance

    @property
    def mains(self) -> float:
        """The cold water's temperature: as metered, or else as a guess from the air's."""
        if not math.isnan(self.cold):
            return self.cold
        if math.isnan(self.air):
            return self.bottom - USUAL_EXCESS
        return min(max(self.air - 5, _COLDEST_MAINS), self.bottom)


_AVERAGED = [one.name for one in fields(Step) if one.init and one.type is float]


def joined(records: list[Step]) -> Step:
    """Make one step of records that follow each other."""
    first, last = records[0], records[-1]
    if len(records) == 1:
        return first
    duration = sum(record.duration for record in records)

    def mean(values: list[float]) -> float:
        return math.fsum(value * record.duration for value, record in zip(values, records, strict=True)) / duration

    return Step(
        end=last.end,
        duration=duration,
        follows_on=first.follows_on,
        sun_up=any(record.sun_up for record in records),
        probes=tuple(mean([record.probes[place] for record in records]) for place in range(len(first.probes))),
        **{name: mean([getattr(record, name) for record in records]) for name in _AVERAGED},
    )
