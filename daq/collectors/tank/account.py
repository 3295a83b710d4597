"""A storage heater's records into its balance, and the balance into the day's totals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from daq.collectors.account import Batch, DayTotals, Dip, HeatAccount, add_known
from daq.collectors.basis import Basis
from daq.collectors.tank import doubt
from daq.collectors.tank.balance import AFTER_A_GAP, Balance, Gains
from daq.collectors.tank.design import Design
from daq.collectors.tank.dips import DipFinder
from daq.collectors.tank.element import layering_allowance
from daq.collectors.tank.meters import Backup, DrawCheck, DrawMeter
from daq.collectors.tank.steps import SHORTEST_STEP, Step, joined
from daq.common.arrays import Floats
from daq.common.constants import HOUR_S, J_PER_MJ, MINUTE_S
from daq.models.collector import solar_fraction

_MOST_DIPS = 20  # in a day; a probe that has more cannot be followed
_LONGEST_STEP_FOR_DRAWS = 5 * MINUTE_S
_LONGEST_UNMETERED = 15 * MINUTE_S  # in a day, for which a declared meter may lack readings
_LONGEST_BACKUP_UNKNOWN = HOUR_S  # in daylight, for there to be a Q
_LARGEST_ELEMENT = 3000  # W, unless a relay's is stated
_FAR_BELOW_THE_MODEL = 0.7
_COLD_BOTTOM = 0.5  # of the tank's rise; a lowest probe that rises less may be cooled by draws
_MOST_VANISHED = 8  # K that a tank may lose beyond the model, while its meter shows no draw at all
_LAYERING_NOTED = 0.10  # of Q, and …
_LAYERING_NOTED_K = 2.0  # … kelvins, beyond which layering makes it an estimate
_ABOVE_THE_MODEL = 1.15  # beside an element that works by night, a higher Q may hold its heat too
_PROBE_ERROR = 1.5  # K by which a tank may seem to gain more than the sun brought
_WHOLE_DAY = 0.95
_COLD_FILL = 15  # K over the air, at the most


class TankAccount(HeatAccount):
    """Keeps the day's steps, so that the balance can be drawn up again when a probe turns out to have dipped."""

    def __init__(
        self,
        name: str,
        probes: tuple[str, ...],
        design: Design,
        target: float,
        draw: DrawMeter | None,
        backup: Backup | None,
        uncertainty_of: Callable[[str], float],
    ) -> None:
        super().__init__(name, probes)
        self._probes = probes
        self._design = design
        self._target = target
        self._draw = draw
        self._backup = backup
        self._uncertainty_of = uncertainty_of
        self._short_records: list[Step] = []  # that wait to make a step
        self._is_after_gap = True
        self._gains = AFTER_A_GAP  # of the last step
        self._seconds = math.nan  # that those took
        self._before_midnight: Step | None = None
        self._steps: list[Step] = []
        self._dip_finder = DipFinder()
        self._earlier_losses: list[float] = []
        self._had_element_lately = False
        self._draw_check = DrawCheck()
        self._draws_unknown_s = self._backup_unknown_s = self._backup_unknown_in_daylight_s = 0.0
        self._balance = Balance(design, [], None)

    def new_day(self, earlier: Sequence[DayTotals]) -> None:
        super().new_day(earlier)
        self._before_midnight = self._steps[-1] if self._steps else None
        self._steps = []
        self._draw_check = DrawCheck()
        self._draws_unknown_s = self._backup_unknown_s = self._backup_unknown_in_daylight_s = 0.0
        self._dip_finder = DipFinder()
        self._earlier_losses = [day.night_loss for day in earlier if not math.isnan(day.night_loss)]
        self._had_element_lately = not self._backup and any(day.basis & Basis.ELEMENT for day in earlier)
        self._balance = Balance(self._design, self._earlier_losses, self._before_midnight)

    def take_in(self, batch: Batch) -> dict[str, Floats]:
        probes = np.column_stack([batch.values(name) for name in self._probes])
        tank = (probes * self._design.weights).sum(axis=1)
        absent = np.full(len(tank), np.nan)
        drawn = self._draw.power(batch) if self._draw else absent
        backup = self._backup.power(batch) if self._backup else absent
        cold = batch.values(self._draw.cold) if self._draw else absent
        exposure = batch.exposure
        columns = (  # in the order of a `Step`
            batch.time.tolist(),
            batch.duration.tolist(),
            batch.follows_on.tolist(),
            exposure.daylight.tolist(),
            list(map(tuple, probes.tolist())),
            exposure.ambient.tolist(),
            exposure.measured.irradiance.tolist(),
            exposure.measured.effective.tolist(),
            exposure.clear.irradiance.tolist(),
            exposure.clear.effective.tolist(),
            drawn.tolist(),
            (self._draw.tolerance(batch, self._uncertainty_of) if self._draw else absent).tolist(),
            backup.tolist(),
            cold.tolist(),
        )
        rows: list[float] = []  # one after the other, which numpy takes in fastest
        for record in starmap(Step, zip(*columns, strict=True)):
            self._take_record(record)
            rows += (*self._gains, self._seconds, self._balance.predicted.lead)
        *gains, seconds, lead = np.reshape(rows, (len(tank), -1)).T
        power, estimated, predicted, clear = gains * (self._design.heat_capacity / seconds)

        day = self.day
        if self._steps:
            day.q = self._balance.solar.highest * self._design.heat_capacity / J_PER_MJ
        mj_per_watt = batch.seconds / J_PER_MJ
        sun = self._design.area * exposure.measured.irradiance * mj_per_watt
        day.paired_irradiation = add_known(day.paired_irradiation, sun[~np.isnan(power)])
        day.q_backup = add_known(day.q_backup, backup * mj_per_watt)
        if self._draw:
            day.q_drawn = add_known(day.q_drawn, drawn * mj_per_watt)
            self._draws_unknown_s += batch.duration[np.isnan(drawn) & exposure.daylight].sum()
            self._draw_check.add(self._draw, batch, drawn, top=probes.max(axis=1))
        if self._backup:
            self._backup_unknown_s += batch.duration[np.isnan(backup)].sum()
            self._backup_unknown_in_daylight_s += batch.duration[np.isnan(backup) & exposure.daylight].sum()
        return {
            "power": power,
            "power_estimated": estimated,
            "power_predicted": predicted,
            "power_clear": clear,
            "temperature": tank,
            "temperature_predicted": np.where(np.isnan(predicted), np.nan, tank + lead),
        }

    def _take_record(self, record: Step) -> None:
        """A record that is shorter than a step gets the powers of the last whole step."""
        is_measured = not math.isnan(sum(record.probes))
        if not (is_measured and record.follows_on):
            self._short_records = []
            self._gains = AFTER_A_GAP
            self._is_after_gap = True
        if not is_measured:
            return
        self._short_records.append(record)
        if record.end // SHORTEST_STEP == (record.end - record.duration) // SHORTEST_STEP:
            return
        step = joined(self._short_records)
        if self._is_after_gap:
            step = replace(step, follows_on=False)
        self._short_records = []
        self._is_after_gap = False
        self._take_step(step)

    def _take_step(self, step: Step) -> None:
        last = self._steps[-1] if self._steps else self._before_midnight
        self._steps.append(step)
        dips = self._dip_finder.mend(self._steps)
        for dip in dips:
            self.dips.append(Dip(self._probes[dip.probe], dip.after, dip.until))
        is_mended = dips and len(self.dips) <= _MOST_DIPS
        self._gains = self._draw_up_again() if is_mended else self._balance.step(step)
        self._seconds = step.middle - last.middle if last else math.nan

    def _draw_up_again(self) -> Gains:
        """Follow the corrected steps. The last one's gain makes up for what earlier ones were given wrongly."""
        wrong = self._balance
        self._balance = Balance(self._design, self._earlier_losses, self._before_midnight)
        for step in self._steps:
            gains = self._balance.step(step)
        if not self._balance.has_risen:
            return gains
        solar = self._balance.solar.now - wrong.solar.now
        _, _, predicted, clear = gains
        return solar, solar, predicted, clear

    def totals(self) -> DayTotals:
        day = super().totals()
        balance = self._balance
        if not self._steps:
            return day
        mj_per_kelvin = self._design.heat_capacity / J_PER_MJ
        day.night_loss = balance.night.measured_loss
        day.q_per_kelvin = day.paired_per_kelvin = mj_per_kelvin
        if not math.isnan(day.paired_irradiation):
            day.paired_heat = balance.paired.highest * mj_per_kelvin
        if day.predicted_seconds:
            day.q_predicted = balance.predicted.peak.highest * mj_per_kelvin
            day.q_compared = balance.compared.highest * mj_per_kelvin
        if not math.isnan(self._design.eta0) and any(not math.isnan(step.air) for step in self._steps):
            day.q_clear = balance.clear.peak.highest * mj_per_kelvin
        day.q_drawn = float(np.nan_to_num(day.q_drawn)) + max(balance.drawn_in_daylight, 0) * mj_per_kelvin

        backup_tolerance = self._backup.tolerance(self._uncertainty_of) if self._backup else 0
        blindness = self._blindness()
        doubts = doubt.of(balance, backup_tolerance, is_lower_bound=bool(blindness))
        day.q_doubt = math.hypot(day.q_doubt, math.hypot(*doubts) * mj_per_kelvin, self._unseen_backup())
        day.basis |= blindness | self._reasons(day, doubts)
        if self._cannot_tell(day):
            day.q = day.paired_heat = day.paired_irradiation = day.q_predicted = day.q_compared = math.nan
        else:
            day.solar_fraction, day.demand = self._solar_fraction(day)
        return day

    def _unseen_backup(self) -> float:
        """Give the most MJ that a declared element can have added to Q while its meter was out."""
        if not self._backup:
            return 0.0
        return (self._backup.rated_power or _LARGEST_ELEMENT) * self._backup_unknown_in_daylight_s / J_PER_MJ

    def _blindness(self) -> Basis:
        """Give the reasons for which draws cannot be seen."""
        found = Basis(0)
        if self._draw_check.are_means_low:
            found |= Basis.LONG_RECORDS
        if self._draw and not doubt.has_draws(self._balance):  # the meter has missed none
            return found
        if len(self._probes) == 1:
            found |= Basis.ONE_PROBE
        if any(step.duration > _LONGEST_STEP_FOR_DRAWS for step in self._steps if step.sun_up):
            found |= Basis.LONG_RECORDS
        if self._balance.night.has_slow_draws or self._has_stayed_cold_below():
            found |= Basis.SLOW_DRAWS
        return found

    def _has_stayed_cold_below(self) -> bool:
        """Tell whether the tank gained far less than the model, and least at its bottom. A weak heater warms evenly."""
        balance = self._balance
        first, peak = balance.at_sunrise.probes, balance.at_peak.probes
        expected = balance.expected.highest
        if len(first) < 2 or balance.solar.highest >= _FAR_BELOW_THE_MODEL * expected - _PROBE_ERROR:
            return False
        return min(peak) - min(first) < _COLD_BOTTOM * balance.solar.highest and balance.solar.highest > _PROBE_ERROR

    def _reasons(self, day: DayTotals, doubts: doubt.Doubts) -> Basis:
        balance = self._balance
        q = balance.solar.highest
        holds = {
            Basis.DRAWS: doubt.has_draws(balance),
            Basis.GAP: self._draws_unknown_s > _LONGEST_UNMETERED,
            Basis.DRAW_METER: self._draw_check.is_meter_wrong or self._has_lost_heat_past_the_meter(),
            Basis.BACKUP_METER: self._backup_unknown_s > _LONGEST_UNMETERED,
            Basis.DIP: bool(self.dips),
            Basis.LAYERING: doubts.layering > max(_LAYERING_NOTED * q, _LAYERING_NOTED_K) and len(self._probes) > 1,
            Basis.ELEMENT: balance.element_by_night
            or self._beyond_the_sun(day) > layering_allowance(self._steps[-1].probes),
            Basis.ELEMENT_LATELY: self._had_element_lately and not balance.element_by_night,
        }
        if (self._draw and len(self._probes) == 1) or self._is_impossible(day):
            holds[Basis.LAYERING] = True
        return Basis(sum(reason for reason, is_so in holds.items() if is_so))

    def _has_lost_heat_past_the_meter(self) -> bool:
        has_shown_nothing = self._draw is not None and self.day.q_drawn == 0
        return has_shown_nothing and self._balance.solar.now < min(self._balance.expected.now, 0) - _MOST_VANISHED

    def _beyond_the_sun(self, day: DayTotals) -> float:
        """Give the kelvins by which the heat is more than all that the sun brought."""
        return (day.paired_heat - day.paired_irradiation) / day.q_per_kelvin

    def _is_impossible(self, day: DayTotals) -> bool:
        """Tell whether there is more heat than the sun brought. Until the day is over, probes may run ahead."""
        allowance = layering_allowance(self._steps[-1].probes) if day.basis & Basis.UNFINISHED else _PROBE_ERROR
        return self._beyond_the_sun(day) > allowance

    def _cannot_tell(self, day: DayTotals) -> bool:
        balance = self._balance
        if len(self.dips) > _MOST_DIPS or balance.element_by_day or self._is_impossible(day):
            return True
        if day.basis & Basis.DRAW_METER or self._backup_unknown_in_daylight_s > _LONGEST_BACKUP_UNKNOWN:
            return True
        if not day.basis & (Basis.ELEMENT | Basis.ELEMENT_LATELY):
            return False
        # An element that is there may work unseen beside the sun, and a draw would start it.
        has_draws = (
            bool(day.basis & (Basis.DRAWS | Basis.ONE_PROBE | Basis.SLOW_DRAWS)) or balance.at_peak.drawn_doubt > 0
        )
        q, expected = balance.solar.highest, balance.expected.highest
        is_above = q > _ABOVE_THE_MODEL * expected + _PROBE_ERROR
        is_below = _PROBE_ERROR < q < _FAR_BELOW_THE_MODEL * expected  # the element, then, may have given all of it
        return has_draws or is_above or is_below

    def _solar_fraction(self, day: DayTotals) -> tuple[float, float]:
        """Give the solar fraction, and the demand in MJ by which it is weighted in a month."""
        if self._backup:
            elapsed = self._steps[-1].end - self.day_start
            is_metered = not day.basis & (Basis.BACKUP_METER | Basis.ELEMENT)
            if not is_metered or day.measured_seconds < _WHOLE_DAY * elapsed:
                return math.nan, math.nan  # the element may have worked unseen
            demand = day.q + day.q_backup
            return (day.q / demand if demand > 0 else math.nan), demand
        balance = self._balance
        if not balance.has_risen or day.basis & (Basis.ELEMENT | Basis.ELEMENT_LATELY):
            return math.nan, math.nan
        fill = self._cold_fill()
        return float(solar_fraction(fill, balance.highest, self._target)), (self._target - fill) * day.q_per_kelvin

    def _cold_fill(self) -> float:
        """Give the temperature at which the water came in: as metered, or else the coldest that a probe has read."""
        metered = [step.cold for step in self._steps if step.drawn > 0]
        if metered:
            return float(np.mean(metered))
        coldest = min(self._balance.at_sunrise.probes)
        air = np.fmax.reduce([step.air for step in self._steps])
        if coldest >= self._target or coldest > air + _COLD_FILL:  # yesterday's water, whoever heated it
            return math.nan
        return coldest
