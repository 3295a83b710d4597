"""The plain sentences with which the report opens."""

import math
from typing import NamedTuple

import numpy as np

from daq.diagnosis.finding import Diagnosis
from daq.prediction.power_check import LEAST_HOURS
from daq.views.figures.period import CollectorFacts, Period
from daq.views.verdict import Verdict

_MJ_PER_KWH = 3.6
_CLOSE = 0.1  # of the predicted Q; sensors and model may differ by so much
_UNDERPERFORMANCE = "collector-underperformance"


class CollectorVerdict(NamedTuple):
    """Holds the one judgement of a collector, and the figures that it rests on."""

    headline: str
    reasons: str


def _days(count: float) -> str:
    return "1 day" if count == 1 else f"{count:.0f} days"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}"


def _against(share: float) -> str:
    """Say how a share differs from the whole."""
    percent = round(100 * (share - 1))
    return f"{abs(percent)} % {'under' if percent < 0 else 'over'}" if percent else "equal to"


def weather(period: Period, diagnosis: Diagnosis) -> str:
    """Say how long and how sunny the period was, and whether anything is wrong."""
    sentences = [f"This report covers {_days(len(period.day_names))}, {period.dates}."]
    tilted = period.station.first("poa")
    for name, where in ((period.horizontal, "level ground"), (tilted.name if tilted else None, "the tilted plane")):
        sun = period.irradiation[name].whole if name else np.array([])
        if count := np.isfinite(sun).sum():
            sentences.append(
                f"On {_days(count)} measured in full, the sun brought {np.nanmean(sun):.1f} MJ/m² a day to {where}."
            )
    clear, cloudy = (np.nansum(period.sky_by_day[key]) for key in ("clear_days", "cloudy_days"))
    if clear + cloudy:
        sentences.append(f"The sky was clear on {_days(clear)} and cloudy on {_days(cloudy)}.")
    if count := len(diagnosis.findings):
        sentences.append(f"{'One finding' if count == 1 else f'{count} findings'} below may need your attention.")
    return " ".join(sentences)


def collector_verdict(totals: CollectorFacts, diagnosis: Diagnosis) -> CollectorVerdict:
    """Judge a collector as the diagnosis does, and say how its Q and its power check fit that judgement."""
    name = totals.collector.name
    q, predicted = totals.in_all["q"], totals.in_all["q_predicted"]
    if math.isnan(q):
        return CollectorVerdict(f"Collector {name} cannot be judged.", "It has no Q in this span.")
    share = q / predicted if predicted > 0 else math.nan
    losses = [one for one in diagnosis.findings if one.kind == _UNDERPERFORMANCE and one.subject == name]
    reasons = [_heat(totals)]
    if losses:
        loss = losses[-1]
        headline = loss.summary
        calendar = totals.parts[-1].station.calendar
        dates = f"from {calendar.day_of(loss.start + 1)} to {calendar.day_of(loss.end)}"
        reasons.insert(0, f"That is in strong sun, {dates}, which is the fairest test.")
    elif not totals.collector.has_parameters:
        headline = f"{name} cannot be judged yet."
        reasons.append("It has no `eta0` and `a1` to be compared with. `daq fit collector` finds them.")
    elif math.isnan(share) or name not in diagnosis.judged:
        headline = f"{name} cannot be judged yet: too few sunny days have a sound Q and a prediction."
    elif share > 1 + _CLOSE:
        headline = f"{name} gives more heat than its parameters promise."
    elif share < 1 - _CLOSE:
        headline = f"{name} has no proven fault, but gives less heat in all than its parameters promise."
    else:
        headline = f"{name} works as its parameters promise."
    if any(one.subject == name and one not in losses for one in diagnosis.findings):
        headline = (
            f"{headline.removesuffix('.')}, and there is another finding about it below."
            if losses
            else (f"{name} needs attention: see its finding below.")
        )
    if math.isfinite(share):
        reasons.append(f"Over all hours, weak sun and warming up included, Q is {_against(share)} its prediction.")
    reasons.append(_power_check(totals))
    return CollectorVerdict(f"Collector {headline}", " ".join(filter(None, reasons)))


def _heat(totals: CollectorFacts) -> str:
    q, efficiency = totals.in_all["q"], totals.in_all["efficiency"]
    sentences = [f"It collected a heat Q of {_amount(q)} MJ ({_amount(q / _MJ_PER_KWH)} kWh)."]
    if math.isfinite(efficiency):
        sentences.append(f"It turned {100 * efficiency:.0f} % of the sunlight on it into heat.")
    if (grade := Verdict.of(totals.in_all["q_basis"]).grade) not in ("", "measured"):
        sentences.append(f"This Q is {grade}; the reasons are under the monthly tables.")
    return " ".join(sentences)


def _power_check(totals: CollectorFacts) -> str:
    check = totals.collector.power_check
    if not check or not (hours := totals.in_all["power_check_hours"]):
        return ""
    if hours < LEAST_HOURS:
        return (
            f"The power check of ISO 24194 needs {LEAST_HOURS} hours of strong, steady sun, and has only {hours:.0f}."
        )
    result = totals.in_all["power_check"]
    outcome = f"It {'passes' if result >= 1 else 'fails'} the power check of ISO 24194 with {100 * result:.1f} %."
    if len(totals.parts) > 1:
        return f"{outcome} That check first lowers the prediction by a safety factor."
    return (
        f"{outcome} That check first multiplies the prediction by a safety factor of {check.safety_factor:g}. "
        f"Without the factor, the power in its {hours:.0f} hours of strong, steady sun is "
        f"{_against(result * check.safety_factor)} the prediction."
    )
