"""Which of a heater's days are good enough to judge it by, an element that nobody has declared, and a bad meter."""

from typing import NamedTuple

import numpy as np

from daq.collectors.base import Collector
from daq.collectors.basis import METER_CURES, METER_FAULTS, Basis
from daq.common.arrays import Bools, Ints
from daq.common.constants import DAY_S
from daq.diagnosis.finding import Diagnosis, Finding, days
from daq.diagnosis.history import History

_SUNNY = 3.0  # MJ of predicted Q for each m²
_MAY_BE_LOW = Basis.DRAWS | Basis.SLOW_DRAWS | Basis.LONG_RECORDS | Basis.ONE_PROBE  # by draws that were not seen
_UNSOUND = Basis.GAP | Basis.UNFINISHED | Basis.ELEMENT | Basis.ELEMENT_LATELY | Basis.UNCHECKED | METER_FAULTS
_NEIGHBOURHOOD = 3 * DAY_S  # either way
_MOST_WITH_DRAWS = 0.4  # of the days in it, for a day's own lack of draws to be believed
_STOPPED = 0.2  # of the prediction; draws do not hide all of the sun from two probes
_LEAST_DAYS_WITH_ELEMENT = 2
_ELEMENT_IS_OVER = 14 * DAY_S


class JudgedDay(NamedTuple):
    """A day, and its measured over its predicted heat."""

    start: int
    end: int
    ratio: float


def _reasons(history: History, name: str) -> Ints:
    return np.nan_to_num(history.collector_days[name].get(name, "basis"), nan=Basis.UNCHECKED).astype(np.int64)


def judged_days(history: History, heater: Collector, failed: Bools, result: Diagnosis) -> list[JudgedDay]:
    """List the sunny days whose Q is good enough to accuse the heater on, and note why others are left out."""
    name = heater.name
    stored = history.collector_days[name]
    reasons = _reasons(history, name)
    predicted = stored.get(name, "q_predicted")
    measured = stored.get(name, "q_compared")
    may_be_low = reasons & _MAY_BE_LOW != 0
    judged = []
    for row in np.flatnonzero((predicted > _SUNNY * heater.area) & (reasons & _UNSOUND == 0)):
        day = JudgedDay(int(stored.start[row]), int(stored.time[row]), ratio=float(measured[row] / predicted[row]))
        around = np.abs(stored.time - day.end) <= _NEIGHBOURHOOD
        is_undisturbed = not may_be_low[row] and may_be_low[around].mean() <= _MOST_WITH_DRAWS
        has_stopped = day.ratio < _STOPPED and len(heater.fluid_sensors) > 1
        has_one_probe = len(heater.fluid_sensors) == 1
        if ((is_undisturbed and not has_one_probe) or has_stopped) and not failed[
            history.between(day.start, day.end)
        ].any():
            judged.append(day)

    if len(heater.fluid_sensors) == 1:
        result.notes.append(f"One probe cannot tell a weak {name} from a layered tank or from draws. Add a second.")
    elif may_be_low.any():
        cure = "A `draw` meter would settle that."
        if heater.water_tank and heater.water_tank.is_metered:
            cure = "Check that its `draw` meter counts every tap, and keep records of a minute or less."
        result.notes.append(
            f"On {days(int(may_be_low.sum()))} the Q of {name} may lack water that was drawn off unseen, so those days "
            f"accuse it of nothing. {cure}"
        )
    if (reasons & Basis.UNCHECKED).any():
        result.notes.append(
            f"Some days of {name} were computed by an older version. Run `daq recompute` to judge them."
        )
    return judged


def find_element(history: History, heater: Collector, result: Diagnosis) -> None:
    """Report heat that the sun cannot have given, if it came on several days."""
    name = heater.name
    stored = history.collector_days[name]
    rows = np.flatnonzero(_reasons(history, name) & Basis.ELEMENT)
    if len(rows) < _LEAST_DAYS_WITH_ELEMENT:
        return
    end = int(stored.time[rows[-1]])
    finding = Finding(
        kind="undeclared-element",
        subject=name,
        start=int(stored.start[rows[0]]),
        end=end,
        size=len(rows),
        unit="days",
        summary=f"An electric element seems to be at work in the tank of {name}.",
        evidence=(
            f"On {days(len(rows))} the tank gained heat that the measured sun cannot have given. "
            "An element is likely, but a pyranometer that reads low looks the same."
        ),
        advice=(
            "First look whether the tank has one. "
            'Declare it as `backup = "CHANNEL"` with a power meter, or as `backup = { on = "CHANNEL", power = 2000 }` '
            "with its relay. If there is none, check that the pyranometer is not shaded, and `area` and `water_mass`."
        ),
        is_over=bool(stored.time[-1] - end > _ELEMENT_IS_OVER),
    )
    result.findings.append(finding)


def find_meter_faults(history: History, heater: Collector, result: Diagnosis) -> None:
    """Report a meter of draws or of backup heat that cost days their Q."""
    name = heater.name
    stored = history.collector_days[name]
    for fault, cure in METER_CURES.items():
        rows = np.flatnonzero((_reasons(history, name) & fault != 0) & np.isnan(stored.get(name, "q")))
        if not len(rows):
            continue
        key = "draw" if fault is Basis.DRAW_METER else "backup"
        finding = Finding(
            kind="heater-meter",
            subject=f"{name}.{key}",
            start=int(stored.start[rows[0]]),
            end=int(stored.time[rows[-1]]),
            size=len(rows),
            unit="days",
            summary=f"The `{key}` meter of {name} cannot be believed.",
            evidence=(
                f"On {days(len(rows))} it lacked readings or disagreed with the tank, so there is no Q. "
                "The meter is the likely cause, but a faulty probe in the tank can look the same."
            ),
            advice=cure,
            is_over=bool(stored.time[-1] - stored.time[rows[-1]] > _NEIGHBOURHOOD),
        )
        result.findings.append(finding)
