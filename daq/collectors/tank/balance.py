"""One day's energy balance of a tank, a step at a time. Heat is in kelvins of the whole tank, unless it says not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from daq.collectors.tank.design import USUAL_A1, USUAL_ETA0, Design
from daq.collectors.tank.draws import Change, DrawEstimator
from daq.collectors.tank.element import ElementWatch
from daq.collectors.tank.night import NightWatch
from daq.collectors.tank.steps import USUAL_EXCESS, Step
from daq.common.constants import MINUTE_S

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


@dataclass(slots=True)
class Sums:
    """What Q's doubt follows from, since sunrise."""

    seen_draws: float = 0  # without a meter, as the probes showed them at once
    estimated_draws: float = 0  # with the part that followed
    drawn_doubt: float = 0  # of metered draws, by their sensors' tolerances
    backup: float = 0
    unsettled: float = 0  # what the meters and the probes still disagree by
    probes: tuple[float, ...] = ()
    cold: float = math.nan  # °C of the mains, or a guess at it


# One step's heat: from the sun, the part of that which the probes and meters did not show, as predicted, and as
# predicted for a clear sky.
Gains = tuple[float, float, float, float]
AFTER_A_GAP: Gains = (math.nan,) * 4


class Balance:
    """Follows a tank from one midnight on, and sorts its changes into sun, draws and backup heat."""

    def __init__(self, design: Design, earlier_losses: Sequence[float], last: Step | None) -> None:
        """`last` is the step before midnight."""
        self._design = design
        has_parameters = not math.isnan(design.eta0)
        self._usual = design if has_parameters else replace(design, eta0=USUAL_ETA0, a1=USUAL_A1)
        self._last = last
        self._last_tank = self.mean(last) if last else math.nan
        self._is_first = True
        self._sun_was_up = False
        self._sun_seen_at = -math.inf
        # When a meter last showed heat, and when the backup's did. Either may have just before midnight.
        self._metered_at = self._backup_at = last.end if last else -math.inf
        self._draws = DrawEstimator(design.weights, trusts_model=has_parameters)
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
        last_tank, tank = self._last_tank, self.mean(step)
        self._last, self._last_tank = step, tank
        self._is_first = False
        if step.sun_up and not self._sun_was_up:
            self._sunrise(last if last and step.follows_on else step)
            if not step.follows_on:
                last = None
        self._sun_was_up = step.sun_up
        if self.has_risen and tank > self.highest:
            self.highest = tank
        if last is None:
            return AFTER_A_GAP
        return self._follow(last, step, last_tank, tank)

    def _sunrise(self, step: Step) -> None:
        if not self.has_risen:
            self.at_sunrise = self.at_peak = Sums(probes=step.probes, cold=step.mains)
            self.highest = self.mean(step)
        self.has_risen = True
        self.predicted.lead = self.clear.lead = 0
        for peak in (self.solar, self.paired, self.compared, self.expected, self.predicted.peak, self.clear.peak):
            peak.restart()

    def _follow(self, last: Step, step: Step, tank: float, new_tank: float) -> Gains:
        """Take in a step in which the probes' mean went from `tank` to `new_tank`."""
        design = self._design
        seconds = step.middle - last.middle
        rise = new_tank - tank
        sun = step.most_sun
        if sun > _DARK or step.clear_irradiance > _DARK:
            self._sun_seen_at = step.end
        loop_may_run = step.end - self._sun_seen_at <= _AFTERGLOW or (self.has_risen and not step.follows_on)

        # A mean stands for its step's middle, so half of each step's metered heat lies between the two.
        drawn = backup = expected = math.nan
        if step.follows_on:
            drawn = (last.drawn * last.duration + step.drawn * step.duration) / 2 / design.heat_capacity
            backup = (last.backup * last.duration + step.backup * step.duration) / 2 / design.heat_capacity
            expected = self._usual.warming(seconds, step.effective, tank, last.bottom, step.air, self.night.losses)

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
            metered = step if math.isnan(last.backup) else last
            known = 0 if math.isnan(metered.backup) else metered.backup * metered.duration
            backup = known / 2 / design.heat_capacity if step.follows_on else 0.0
        seen_before = self._draws.seen
        estimated = 0.0
        if math.isnan(drawn) or step.end - self._metered_at > _AFTER_METERING:
            estimated = self._draws.step(self._change(last, step, new_tank, rise - backup, expected))
        if math.isnan(drawn):
            drawn = 0.0
        seen = self._draws.seen - seen_before
        shown = rise + drawn - backup  # by the probes and meters
        solar = self._settled(shown + estimated, expected, is_metering)

        is_tap = seen > 0 and backup - rise > _SLOWEST_TAP * min(seconds, _LONGEST_TAP)
        if is_tap or is_metering or is_element:
            self.night.disturb()
        elif sun < _DARK and (expected <= 0 or (expected > 0 and not loop_may_run)):
            self.night.step(seconds, -rise, last.top - step.top, tank - step.air)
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
            return AFTER_A_GAP

        predicted = self._follow_model(self.predicted, step.effective, tank, last, step, solar)
        clear = self._follow_model(self.clear, step.clear_effective, tank, last, step, solar)
        if self.has_risen and not math.isnan(predicted):
            self.compared.add(solar, step.sun_up)
        if self.has_risen and not math.isnan(step.irradiance):
            self.paired.add(solar, step.sun_up)
        return solar, estimated, predicted, clear

    def _change(self, last: Step, step: Step, tank: float, rise: float, expected: float) -> Change:
        design = self._usual
        seconds = step.middle - last.middle
        bottom_rise = step.probes[last.probes.index(last.bottom)] - last.bottom
        excess = USUAL_EXCESS if math.isnan(step.air) else max(tank - step.air, 0)
        # A batch heater loses through its collector.
        conductance = max(design.area * design.a1, self.night.losses.standing)
        cooling = conductance * excess * seconds / design.heat_capacity
        stirring = _STIRRED_FALL * min(seconds, _LONGEST_TAP) / len(step.probes) if step.most_sun > _DARK else 0
        expected = 0 if math.isnan(expected) else expected
        return Change(last, step, seconds, rise, bottom_rise, expected, cooling, stirring)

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
            self.at_peak = Sums(
                sums.seen_draws,
                sums.estimated_draws,
                sums.drawn_doubt,
                sums.backup,
                self._unsettled,
                step.probes,
                step.mains,
            )

    def _follow_model(
        self, model: _ModelTank, effective: float, tank: float, last: Step, step: Step, solar: float
    ) -> float:
        tank, bottom = tank + model.lead, last.bottom + model.lead
        gain = self._design.warming(step.middle - last.middle, effective, tank, bottom, step.air, self.night.losses)
        if self.has_risen and not math.isnan(gain):
            model.peak.add(gain, step.sun_up)
            model.lead += gain - solar
        return gain
