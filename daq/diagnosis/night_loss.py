"""A tank that cools too fast at night. Its cooling rate is the share of its excess over the air lost in an hour."""

import numpy as np

from daq.collectors.base import Collector, Tank
from daq.common.arrays import Bools, Floats, ratio
from daq.common.constants import HOUR_S
from daq.diagnosis import trends
from daq.diagnosis.finding import Diagnosis, Finding
from daq.diagnosis.history import History

_LEAST_EXCESS_K = 8  # over the air, for a tank to count as warm
_LONGEST_GAP_HOURS = 4  # within one night
_LEAST_HOURS = 4  # for a night to count
_LEAST_NIGHTS = 3
_QUIET_QUANTILE = 0.35  # of a night's hourly rates: the quieter hours, in which no water is drawn

_LEAST_NOISE = 0.001  # of the rate, from night to night
_ACCEPTED_RATE = 0.03  # without `night_loss`
_SMALLEST_FACTOR = 1.7  # over the usual rate
_SMALLEST_RISE = 0.005  # over the usual rate


def find_night_loss(
    history: History, is_day: Bools, heater: Collector, storage: Tank, failed: Bools, result: Diagnosis
) -> None:
    """Report the spans in which a tank cools faster than it did, or than is accepted."""
    name = heater.name
    tank = history.hourly(np.where(failed | is_day, np.nan, history.means[name, "temperature"]))
    excess = tank - history.hourly(history.means[heater.ambient])
    hourly_rate = ratio(-np.diff(tank), (excess[:-1] + excess[1:]) / 2)  # from each hour to the next
    warm_hours = np.flatnonzero(np.isfinite(hourly_rate) & (excess[1:] > _LEAST_EXCESS_K))
    nights = [hours for hours in trends.runs(warm_hours, _LONGEST_GAP_HOURS) if len(hours) >= _LEAST_HOURS]
    if len(nights) < _LEAST_NIGHTS:
        result.notes.append(f"{name} stayed warm through {len(nights)} nights, too few to judge how it cools.")
        return

    nightly_rate = np.array([np.quantile(hourly_rate[hours], _QUIET_QUANTILE) for hours in nights])
    capacity = storage.heat_capacity / HOUR_S  # Wh/K, which times a rate is W/K
    accepted = storage.night_loss / capacity if storage.night_loss else _ACCEPTED_RATE
    stretches, usual = _too_fast(nightly_rate, accepted)
    for stretch in stretches:
        cold_nights = nights[stretch]
        rate = float(np.median(nightly_rate[stretch]))
        fall = float(np.median([tank[hours[0]] - tank[hours[-1] + 1] for hours in cold_nights]))
        if stretch.start > 0 and np.isfinite(usual):
            against = f"before it was {100 * usual:.1f} %"
        else:
            against = f"{100 * accepted:.1f} % is accepted"
        hours = np.concatenate(cold_nights)
        finding = Finding(
            kind="night-loss",
            subject=name,
            start=int(history.hour_edges[hours[0]]),
            end=int(history.hour_edges[hours[-1] + 2]),  # a rate spans two hours
            size=rate * capacity,
            unit="W/K",
            summary=f"The tank of {name} loses {rate * capacity:.1f} W/K at night, or about {fall:.0f} K.",
            evidence=(
                f"In {len(cold_nights)} nights it lost {100 * rate:.1f} % of its lead over the air each hour; "
                f"{against}. The cooling is certain, but its cause is not."
            ),
            advice=(
                "First look for a dripping tap, then for backward circulation or wet insulation. "
                "For a batch heater it may be normal: set `night_loss`."
            ),
            is_over=stretch.stop < len(nights),
        )
        result.findings.append(finding)


def _too_fast(nightly_rate: Floats, accepted: float) -> tuple[list[slice], float]:
    """Find the stretches of nights with too high a rate, and the last sound rate, which is infinite if none was."""
    usual = np.inf
    found: list[slice] = []
    for stretch in trends.levels(nightly_rate, trends.scatter(nightly_rate, _LEAST_NOISE)):
        rate = float(np.median(nightly_rate[stretch]))
        has_risen = rate > max(_SMALLEST_FACTOR * usual, usual + _SMALLEST_RISE)
        if has_risen or rate > accepted:
            if found and found[-1].stop == stretch.start:
                found[-1] = slice(found[-1].start, stretch.stop)
            else:
                found.append(stretch)
        elif len(nightly_rate[stretch]) >= _LEAST_NIGHTS:
            usual = rate
    return found, usual
