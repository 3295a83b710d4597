"""One day's energy balance of a tank, a step at a time. Heat is in kelvins of the whole tank, unless it says not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from daq.collectors.tank.design import USUAL_A1, USUAL_ETA0, Design
from daq.collectors.tank.draws import Change, DrawEstimator
from daq.collectors.tank.element import ElementWatch
from daq.collectors.tank.night import NightWatch
from daq.collectors.tank.steps import Step
from daq.common.constants import MINUTE_S

_USUAL_EXCESS = 40  # K of the tank over the air, where the air's temperature is missing
_COLDEST_MAINS = 5  # °C
_LEAST_GRADIENT = 5  # K from the tank's bottom to its top
_SLOWEST_TAP, _LONGEST_TAP = 0.2 / MINUTE_S, 3 * MINUTE_S  # K/s and s
_STIRRED_FALL = 0.25 / MINUTE_S  # K/s of one probe, as the loop brings in cooler water
_DARK = 30  # W/m² on the collector, under which no loop runs
_AFTERGLOW = 30 * MINUTE_S  # for which a collector may still give up heat
_LEAST_METERED = 50  # W; less is a meter's zero error, and disturbs no layer
_AFTER_METERING = 20 * MINUTE_S  # for which the probes still follow a metered draw or the element
_STIRRING = 1.2  # K of solar rise, in which the loop evens out most of what a draw or the element did to the layers


class Peak:
    """A sum of gains, and the highest that it has been. A day with two sunrises adds the peaks of both."""

    def __init__(self) -> None:
        self.highest = 0.0
        self.now = 0.0

    def restart(self) -> None:
        self.now = self.highest

    def add(self, gain: float, may_rise: bool) -> bool:
        """Returns whether this is a new peak."""
        self.now += gain
        if not may_rise or self.now <= self.highest:
            return False
        self.highest = self.now
        return True


@dataclass
class _ModelTank:
    """A tank that has the real one's draws and backup heat, and the model's gain."""

    peak: Peak
    lead: float = 0.0  # K over the real one


class Sums(NamedTuple):
    """What Q's doubt follows from, since sunrise."""

    seen_draws: float = 0  # without a meter, as the probes showed them at once
    estimated_draws: float = 0  # with the part that followed
    drawn_doubt: float = 0  # of metered draws, by their sensors' tolerances
    backup: float = 0
    unsettled: float = 0  # what the meters and the probes still disagree by
    probes: tuple[float, ...] = ()
    cold: float = math.nan  # °C of the mains, or a guess at it


class Gains(NamedTuple):
    """One step's heat. All are NaN after a gap."""

    solar: float = math.nan
    estimated: float = math.nan  # the part of `solar` that the probes and meters did not show
    predicted: float = math.nan
    clear: float = math.nan


class Balance:
    """Follows a tank from one midnight on, and sorts its changes into sun, draws and backup heat."""

    def __init__(self, design: Design, earlier_losses: Sequence[float], last: Step | None) -> None:
        """`last` is the step before midnight."""
        self._design = design
        has_parameters = not math.isnan(design.eta0)
        self._usual = design if has_parameters else replace(design, eta0=USUAL_ETA0, a1=USUAL_A1)
        self._last = last
        self._is_first = True
        self._sun_was_up = False
        self._sun_seen_at = -math.inf
        # When a meter last showed heat, and when the backup's did. Either may have just before midnight.
        self._metered_at = self._backup_at = last.end if last else -math.inf
        self._draws = DrawEstimator(trusts_model=has_parameters)
        self._element = ElementWatch(design)
        self._unsettled = 0.0
        self._sums = Sums()
        self.night = NightWatch(design, earlier_losses)
        self.has_risen = False
        self.solar = Peak()
        self.paired = Peak()  # over the steps that have irradiance
        self.compared = Peak()  # over the steps that have a prediction
        self.expected = Peak()  # by the model, at the real tank's temperatures
        self.predicted = _ModelTank(Peak())
        self.clear = _ModelTank(Peak())
        self.at_sunrise = Sums()
        self.at_peak = Sums()
        self.drawn_in_daylight = 0.0  # as estimated
        self.highest = -math.inf  # °C since sunrise
        self.element_by_day = False
        self.element_by_night = False

    def mean(self, step: Step) -> float:
        return sum(map(float.__mul__, step.probes, self._design.weights))

    def step(self, step: Step) -> Gains:
        last = self._last
        if self._is_first and not step.follows_on:  # a gap is bridged only within a day
            last = None
        self._last = step
        self._is_first = False
        if step.sun_up and not self._sun_was_up:
            self._sunrise(last if last and step.follows_on else step)
            if not step.follows_on:
                last = None
        self._sun_was_up = step.sun_up
        if self.has_risen:
            self.highest = max(self.highest, self.mean(step))
        if last is None:
            return Gains()
        return self._follow(last, step)

    def _sunrise(self, step: Step) -> None:
        if not self.has_risen:
            self.at_sunrise = self.at_peak = Sums(probes=step.probes, cold=_mains(step))
            self.highest = self.mean(step)
        self.has_risen = True
        self.predicted.lead = self.clear.lead = 0
        for peak in (self.solar, self.paired, self.compared, self.expected, self.predicted.peak, self.clear.peak):
            peak.restart()

    def _follow(self, last: Step, step: Step) -> Gains:
        design = self._design
        seconds = step.middle - last.middle
        tank = self.mean(last)
        rise = self.mean(step) - tank
        sun = step.most_sun
        if max(sun, step.clear_irradiance) > _DARK:
            self._sun_seen_at = step.end
        loop_may_run = step.end - self._sun_seen_at <= _AFTERGLOW or (self.has_risen and not step.follows_on)

        # A mean stands for its step's middle, so half of each step's metered heat lies between the two.
        drawn = backup = expected = math.nan
        if step.follows_on:
            drawn = (last.drawn * last.duration + step.drawn * step.duration) / 2 / design.heat_capacity
            backup = (last.backup * last.duration + step.backup * step.duration) / 2 / design.heat_capacity
            expected = self._usual.warming(seconds, step.effective, tank, min(last.probes), step.air, self.night.losses)

        least_metered = _LEAST_METERED * seconds / design.heat_capacity
        is_metering = abs(drawn) > least_metered or backup > least_metered
        if is_metering:
            self._metered_at = step.end
        if backup > least_metered:
            self._backup_at = step.end
            self._element = ElementWatch(design)

        # A meter that shows nothing may be dead, so the probes are watched as if there were none.
        is_element = False
        if math.isnan(backup) or step.end - self._backup_at > _AFTER_METERING:
            is_element = step.follows_on and self._element.is_at_work(last, step, rise, is_dark=not loop_may_run)
        if math.isnan(backup):  # what was metered in one of the two steps still counts
            known = sum(each.backup * each.duration for each in (last, step) if not math.isnan(each.backup))
            backup = known / 2 / design.heat_capacity if step.follows_on else 0.0
        seen_before = self._draws.seen
        estimated = 0.0
        if math.isnan(drawn) or step.end - self._metered_at > _AFTER_METERING:
            estimated = self._draws.step(self._change(last, step, rise - backup, expected))
        if math.isnan(drawn):
            drawn = 0.0
        seen = self._draws.seen - seen_before
        shown = rise + drawn - backup  # by the probes and meters
        solar = self._settled(shown + estimated, expected, is_metering)

        is_tap = seen > 0 and backup - rise > _SLOWEST_TAP * min(seconds, _LONGEST_TAP)
        if is_tap or is_metering or is_element:
            self.night.disturb()
        elif sun < _DARK and (expected <= 0 or (expected > 0 and not loop_may_run)):
            self.night.step(seconds, -rise, max(last.probes) - max(step.probes), tank - step.air)
        else:
            self.night.skip()
        if is_element:
            self.element_by_day |= step.sun_up and sun > _DARK
            self.element_by_night = True
        if step.sun_up:
            self.drawn_in_daylight += estimated
        if self.has_risen:
            self._book(step, solar, expected, step.sun_up and loop_may_run, seen, estimated, drawn, backup)
        if not step.follows_on:
            self.clear.peak.add(solar, step.sun_up)
            return Gains()

        predicted = self._follow_model(self.predicted, step.effective, last, step, solar)
        clear = self._follow_model(self.clear, step.clear_effective, last, step, solar)
        if self.has_risen and not math.isnan(predicted):
            self.compared.add(solar, step.sun_up)
        if self.has_risen and not math.isnan(step.irradiance):
            self.paired.add(solar, step.sun_up)
        return Gains(solar, estimated, predicted, clear)

    def _change(self, last: Step, step: Step, rise: float, expected: float) -> Change:
        design = self._usual
        seconds = step.middle - last.middle
        lowest = last.probes.index(min(last.probes))
        excess = _USUAL_EXCESS if math.isnan(step.air) else max(self.mean(step) - step.air, 0)
        conductance = max(
            design.area * design.a1, self.night.losses.standing
        )  # a batch heater loses through its collector
        return Change(
            seconds=seconds,
            mean=rise,
            bottom=step.probes[lowest] - last.probes[lowest],
            expected=0 if math.isnan(expected) else expected,
            cooling=conductance * excess * seconds / design.heat_capacity,
            is_one_probe=len(step.probes) == 1,
            stirring=_STIRRED_FALL * min(seconds, _LONGEST_TAP) / len(step.probes) if step.most_sun > _DARK else 0,
            hidden_per_seen=_hidden_per_seen(last),
            below_probes=design.weights[lowest] / 2 * max(last.probes[lowest] - _mains(step), 0),
        )

    def _settled(self, balance: float, expected: float, is_metering: bool) -> float:
        """Give the solar part of a step's balance.

        A few probes misjudge the layers that a metered draw or the element leaves. That error is no sun, so it is held
        back, and let in again as the loop evens the layers out and the probes undo it.
        """
        if math.isnan(expected):
            expected = balance
        if is_metering:
            self._unsettled += balance - expected
            balance = expected
        if expected <= 0:
            return balance
        released = -self._unsettled * math.expm1(-expected / _STIRRING)
        self._unsettled -= released
        return balance + released

    def _book(
        self,
        step: Step,
        solar: float,
        expected: float,
        may_rise: bool,
        seen: float,
        estimated: float,
        drawn: float,
        backup: float,
    ) -> None:
        sums = self._sums
        if seen or estimated or drawn or backup:
            sums = self._sums = Sums(
                seen_draws=sums.seen_draws + seen,
                estimated_draws=sums.estimated_draws + estimated,
                drawn_doubt=sums.drawn_doubt + (drawn * step.drawn_tolerance if drawn else 0),
                backup=sums.backup + backup,
            )
        self.expected.add(solar if math.isnan(expected) else expected, may_rise)
        if self.solar.add(solar, may_rise):
            self.at_peak = sums._replace(unsettled=self._unsettled, probes=step.probes, cold=_mains(step))

    def _follow_model(self, model: _ModelTank, effective: float, last: Step, step: Step, solar: float) -> float:
        tank = self.mean(last) + model.lead
        bottom = min(last.probes) + model.lead
        gain = self._design.warming(step.middle - last.middle, effective, tank, bottom, step.air, self.night.losses)
        if self.has_risen and not math.isnan(gain):
            model.peak.add(gain, step.sun_up)
            model.lead += gain - solar
        return gain


def _hidden_per_seen(step: Step) -> float:
    """Say how much more a small draw takes than the probes show.

    It lifts all layers, so each probe falls by the tank's gradient. But it swaps the hottest water for the mains'.
    """
    count = len(step.probes)
    top = max(step.probes)
    gradient = (top - min(step.probes)) * count / (count - 1) if count > 1 else 0
    return max((top - _mains(step)) / max(gradient, _LEAST_GRADIENT) - 1, 0)


def _mains(step: Step) -> float:
    """Give the cold water's temperature: as metered, or else as a guess from the air's."""
    if not math.isnan(step.cold):
        return step.cold
    if math.isnan(step.air):
        return min(step.probes) - _USUAL_EXCESS
    return min(max(step.air - 5, _COLDEST_MAINS), *step.probes)
