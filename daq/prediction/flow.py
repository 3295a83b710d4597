"""A pumped collector: power from flow and temperature rise, beside the ISO 9806 equation."""

import math
from collections.abc import Mapping

import numpy as np

from daq.common.arrays import Bools, Floats, Ints, ratio
from daq.common.series import Readings, Table
from daq.models.collector import collector_power
from daq.models.fluids import water_with_glycol
from daq.prediction.collector import CollectorModel, Exposure, added
from daq.station.collectors import FlowCollector
from daq.station.station import Station


class FlowModel(CollectorModel):
    def __init__(self, station: Station, collector: FlowCollector) -> None:
        super().__init__(station, collector, (collector.inlet, collector.outlet))
        self._loop = collector
        self._fluid = collector.fluid or water_with_glycol()
        self._last_mean, self._last_duration = math.nan, 1

    def _series(
        self, records: Table, rows: Ints, exposure: Exposure, samples: Mapping[str, Readings]
    ) -> dict[str, Floats]:
        loop, duration = self._loop, records.duration[rows]
        inlet = records.on_rows(loop.inlet, rows)
        outlet = records.on_rows(loop.outlet, rows)
        flow = records.on_rows(loop.flow, rows) if isinstance(loop.flow, str) else np.full(len(rows), loop.flow)
        power = self._power(flow, inlet, outlet)
        sampled = self._power_from_samples(records.start[rows], records.time[rows], samples)
        power = np.where(np.isnan(sampled + power), power, sampled)

        mean = (inlet + outlet) / 2
        elapsed = (duration + np.concatenate([[self._last_duration], duration[:-1]])) / 2
        rise = np.diff(mean, prepend=self._last_mean)
        warming = np.where(self._follows_on(records, rows) & np.isfinite(rise), rise / elapsed, 0)
        self._last_mean, self._last_duration = mean[-1], duration[-1]

        pump_off = flow < loop.least_flow
        predicted, clear = (
            self._predicted(plane.effective, mean - exposure.ambient, warming, pump_off)
            for plane in (exposure.measured, exposure.clear)
        )
        per_kelvin = self._power(flow, mean - 0.5, mean + 0.5)
        self._add_to_day(
            self._seconds(records, rows), power, per_kelvin, predicted, clear, exposure.measured.irradiance
        )
        return {"power": power, "power_predicted": predicted, "power_clear": clear, "temperature": mean}

    def _power(self, flow: Floats, inlet: Floats, outlet: Floats) -> Floats:
        return self._fluid.power(flow, inlet, outlet, inlet if self._loop.flow_meter == "inlet" else outlet)

    def _power_from_samples(self, start: Ints, end: Ints, samples: Mapping[str, Readings]) -> Floats:
        """The mean of the product, which differs from the product of the means when a pump cycles."""
        names = [name for name in (self._loop.flow, self._loop.inlet, self._loop.outlet) if isinstance(name, str)]
        if not all(name in samples for name in names):
            return np.full(len(end), np.nan)
        time = max((samples[name].time_ms for name in names), key=len)
        *flow, inlet, outlet = (samples[name].at(time) for name in names)
        power = self._power(flow[0] if flow else np.full(len(time), self._loop.flow), inlet, outlet)
        known = np.isfinite(power)
        first, last = (np.searchsorted(time[known], edge * 1000, side="right") for edge in (start, end))
        before = np.concatenate([[0], np.cumsum(power[known])])
        return ratio(before[last] - before[first], (last - first).astype(float))

    def _predicted(self, effective: Floats, excess: Floats, warming: Floats, pump_off: Bools) -> Floats:
        loop = self._loop
        steady = loop.area * collector_power(effective, 0, excess, eta0=loop.eta0, a1=loop.a1, a2=loop.a2)
        # With the pump off the sensors sit in cooling pipes, and the collector takes no heat from the loop.
        # What it could give still counts, so that a stalled pump shows.
        return np.where(pump_off, np.maximum(steady, 0), steady - loop.area * loop.a5 * warming)

    def _add_to_day(
        self, seconds: Floats, power: Floats, per_kelvin: Floats, predicted: Floats, clear: Floats, sun: Floats
    ) -> None:
        day, per_watt = self.day, seconds / 1e6
        day.q = added(day.q, power * per_watt)
        day.q_predicted = added(day.q_predicted, predicted * per_watt)
        day.q_clear = added(day.q_clear, clear * per_watt)
        paired = np.where(np.isfinite(power + sun), per_watt, np.nan)
        day.paired_heat = added(day.paired_heat, power * paired)
        day.q_per_kelvin = added(day.q_per_kelvin, per_kelvin * per_watt)
        day.paired_per_kelvin = added(day.paired_per_kelvin, per_kelvin * paired)
        day.paired_irradiation = added(day.paired_irradiation, self._loop.area * sun * paired)
        if demand := self._loop.daily_demand:
            day.demand = demand
            day.solar_fraction = float(np.clip(day.q / demand, 0, 1))
