"""Computed channels, sample by sample. A formula's result is a raw signal, to be calibrated and flagged as any is."""

from collections.abc import Mapping

import numpy as np

from daq.common.arrays import Floats, Ints, distinct
from daq.common.series import Layout, Readings, Scans
from daq.station.formula import Formula
from drivers.common.base import Fault


def as_scans(name: str, time_ms: Ints, interval_ms: Ints, values: Floats) -> list[Scans]:
    """Group a formula's results by their interval."""
    faults = np.where(np.isnan(values), Fault.NO_VALUE, Fault.NONE).astype(np.uint8)
    found = []
    for each_ms in distinct(interval_ms).tolist():
        rows = interval_ms == each_ms
        layout = Layout(device="", interval_ms=each_ms, columns=((name, ""),))
        found.append(Scans(layout, time_ms[rows], values[rows, np.newaxis], faults[rows, np.newaxis]))
    return found


class SampleFormulas:
    """Remembers each input's last sample, which holds for its own interval and so may reach into the next span."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, str], Readings] = {}  # by computed channel and input

    def start_over(self) -> None:
        self._last.clear()

    def scans(self, name: str, formula: Formula, readings: Mapping[str, Readings]) -> list[Scans]:
        """Compute a channel at the times of its fastest input. Gives nothing while an input has had no sample."""
        inputs = {}
        for source in formula.inputs:
            parts = [self._last[name, source]] if (name, source) in self._last else []
            if source in readings:
                parts = [part for part in parts if part.time_ms[0] < readings[source].time_ms[0]] + [readings[source]]
            if parts:
                inputs[source] = Readings.join(parts)
                self._last[name, source] = inputs[source].select(np.array([-1]))
        if len(inputs) < len(formula.inputs):
            return []
        fastest = min(inputs, key=lambda source: inputs[source].interval_ms[-1])
        if fastest not in readings:
            return []
        all_began_ms = max(found.time_ms[0] for found in inputs.values())
        rows = readings[fastest].time_ms >= all_began_ms
        time_ms = readings[fastest].time_ms[rows]
        values = formula.value({source: found.at(time_ms) for source, found in inputs.items()})
        return as_scans(name, time_ms, readings[fastest].interval_ms[rows], values)
