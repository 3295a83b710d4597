"""The kernel's folder of IIO chips."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from drivers.iio import IioInput, IioSettings
from drivers.simulators.files import FileInstrument
from drivers.simulators.servers import Signal

_PREFIX = "iio-device" if os.name == "nt" else "iio:device"  # Windows allows no colon
_FULL_SCALE = 32768
_RANGES = (256, 512, 1024, 2048, 4096, 6144)  # mV
_HEADROOM = 1.5  # of a range over the signal that it is chosen for
_SCALES = {"max31856": (7.8125, 15.625), "max31865": (31.25, 0)}  # m°C, of the sensor and of the cold junction
_USUAL_SCALES = (250, 62.5)
_JUNCTION = 27.4  # °C


class IioChip(FileInstrument):
    """Keeps one chip's files, behind those of another chip. A sensor whose signal is NaN is open."""

    def __init__(self, folder: Path, settings: IioSettings, signals: Mapping[IioInput, Signal]) -> None:
        super().__init__(folder / (settings.address or "bus"))
        self._settings = settings
        self._signals = signals
        self._ranges: dict[str, int] = {}

    def tick(self) -> None:
        self._write(0, {"name": "cpu_thermal", "in_temp_input": 51540})
        if not self.powered:
            (self.path / f"{_PREFIX}1" / "name").unlink(missing_ok=True)
            return
        files: dict[str, object] = {}
        if self._settings.chip.startswith(("max31855", "max31856")):
            files |= self._temperature(IioInput("temp_ambient"), _JUNCTION)
        for source, signal in self._signals.items():
            files |= (self._voltage if source.kind == "voltage" else self._temperature)(source, signal())
        self._write(1, files | {"name": self._settings.chip})

    def _voltage(self, source: IioInput, millivolts: float) -> dict[str, object]:
        """Widen the range where a user would have set a wider one. An open input floats to its end."""
        fitting = next((span for span in _RANGES if not abs(millivolts) * _HEADROOM > span), _RANGES[-1])
        span = self._ranges[source.name] = max(fitting, self._ranges.get(source.name, 0))
        scale = span / _FULL_SCALE
        return {f"in_{source.name}_scale": f"{scale:.9f}", f"in_{source.name}_raw": _clipped(millivolts / scale)}

    def _temperature(self, source: IioInput, value: float) -> dict[str, object]:
        scale = _SCALES.get(self._settings.chip, _USUAL_SCALES)[source.name == "temp_ambient"]
        files: dict[str, object] = {f"in_{source.name}_scale": scale}
        if resistor := self._settings.reference_resistor:  # with the kernel's misleading scale, and no fault bit
            return files | {"in_temp_raw": _clipped(value / resistor * _FULL_SCALE), "fault_ovuv": 0}
        if source.name == "temp":  # a plain file cannot fail as the kernel's does, so the fault has its own
            files |= {"fault_oc": int(math.isnan(value)), "in_temp_thermocouple_type": source.thermocouple or "K"}
        return files | {f"in_{source.name}_raw": "" if math.isnan(value) else round(value * 1000 / scale)}

    def _write(self, number: int, files: Mapping[str, object]) -> None:
        folder = self.path / f"{_PREFIX}{number}"
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            draft = folder / "new"  # so that the driver never reads half a file
            draft.write_text(f"{content}\n")
            draft.replace(folder / name)


def _clipped(counts: float) -> int:
    return round(max(counts, -_FULL_SCALE)) if counts < _FULL_SCALE - 1 else _FULL_SCALE - 1
