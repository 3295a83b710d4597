"""DS18B20 thermometers, through Linux's 1-Wire files."""

import re
import threading
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from drivers.common import schema
from drivers.common.base import DeviceError, DeviceSettings, Driver, Fault, Sample

_SCRATCHPAD = re.compile(r"((?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (YES|NO)\n.*t=(-?\d{1,6})\s*")
_WIRING = "Check its wires, its supply and the 4.7 kΩ pull-up."


@dataclass(frozen=True, kw_only=True)
class OneWireSettings(DeviceSettings):
    folder: Annotated[Path, schema.path] = Path("/sys/bus/w1/devices")
    timeout: Annotated[float, schema.duration(0.01, 60)] = 1.0

    def parse_input(self, value: object) -> Hashable:
        if not re.fullmatch(r"[0-9a-f]{2}-[0-9a-f]{12}", name := schema.text(value).lower()):
            raise schema.SettingsError(f'{schema.quoted(value)} is no sensor\'s id. Write it like "28-0316a2791fff".')
        return name

    def unit_of(self, source: str) -> str:
        return "°C"

    @property
    def bus(self) -> Hashable:
        return self.folder


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc


def sample_in(text: str) -> Sample:
    match = _SCRATCHPAD.fullmatch(text)
    data = bytes.fromhex(match[1]) if match else b""
    if not match or match[2] == "NO" or crc8(data) or not any(data):
        return Sample.missing(Fault.BAD_REPLY, f"The sensor's reply is damaged. {_WIRING}", "°C")
    # The kernel's thousandths are cut short, but only it knows the older models' formats.
    sixteenths = int.from_bytes(data[:2], "little", signed=True) / 16
    celsius = int(match[3]) / 1000
    celsius = sixteenths if abs(sixteenths - celsius) < 0.002 else celsius
    if (celsius == 85 and data[6] == 0x0C) or not -55 <= celsius <= 125:
        return Sample.missing(Fault.DEVICE_FAULT, f"The sensor lost power while it measured. {_WIRING}", "°C")
    return Sample(celsius, "°C")


class OneWireDriver(Driver):
    """Each read takes up to 750 ms and cannot be broken off, so each has a thread."""

    Settings = OneWireSettings

    def __init__(self, settings: OneWireSettings, inputs: Sequence[str]) -> None:
        super().__init__(settings, inputs)
        self._reads: dict[str, threading.Thread] = {}

    def poll(self, timeout: float) -> list[Sample]:
        if not self.settings.folder.is_dir():
            cure = "On a Raspberry Pi, add dtoverlay=w1-gpio to config.txt and restart."
            raise DeviceError(Fault.NO_LINK, f"{self.settings.folder} does not exist. {cure}")
        results: dict[str, Sample] = {}
        started = []
        for name in dict.fromkeys(self.inputs):
            if name not in self._reads or not self._reads[name].is_alive():
                self._reads[name] = threading.Thread(target=self._read, args=(name, results), daemon=True)
                self._reads[name].start()
                started.append(self._reads[name])
        deadline = time.monotonic() + timeout * len(started)  # on parasite power they go one by one
        for read in started:
            read.join(max(deadline - time.monotonic(), 0))
        late = Sample.missing(Fault.NO_REPLY, f"The sensor does not answer. {_WIRING}", "°C")
        return [results.get(name, late) for name in self.inputs]

    def _read(self, name: str, results: dict[str, Sample]) -> None:
        try:
            with (self.settings.folder / name / "w1_slave").open(encoding="latin-1") as file:
                results[name] = sample_in(file.read(256))
        except OSError:
            present = ", ".join(sorted(path.name for path in self.settings.folder.glob("??-*"))) or "none"
            results[name] = Sample.missing(
                Fault.NO_REPLY, f"It is not on the bus, which has: {present}. {_WIRING}", "°C"
            )
