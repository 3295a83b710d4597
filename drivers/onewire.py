"""DS18B20 thermometers, through Linux's 1-Wire files."""

import math
import re
import threading
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from drivers.common import schema
from drivers.common.base import TIMEOUT, DeviceError, DeviceSettings, Driver, Fault, Sample

_SENSOR_ID = re.compile(r"[0-9a-f]{2}-[0-9a-f]{12}")
_SENSOR_FILE = re.compile(
    r"(?P<scratchpad>(?:[0-9a-f]{2} ){9}): crc=[0-9a-f]{2} (?P<crc_is_right>YES|NO)\n"
    r".*t=(?P<thousandths>-?\d{1,6})\s*"
)
_LONGEST_FILE = 256  # characters
_WIRING = "Check its wires, its supply and the 4.7 kΩ pull-up."

_CRC_POLYNOMIAL = 0x8C  # x⁸ + x⁵ + x⁴ + 1, lowest bit first
_COUNTS_PER_DEGREE = 16
_KERNEL_ROUNDING = 0.002  # K
_LOWEST_CELSIUS = -55
_HIGHEST_CELSIUS = 125

# After power-up the scratchpad holds 85 °C. One of its bytes tells that from a measured 85 °C.
_POWER_UP_CELSIUS = 85
_COUNT_REMAIN_BYTE = 6
_POWER_UP_COUNT_REMAIN = 0x0C

# Clones power up at one of these, with nothing to tell it from a measurement but the readings around it.
_CLONES_POWER_UP_CELSIUS = (85, 25)
_SURE_STEP = 0.25  # K from the last good reading, within which such a value is taken at once
_LIKELY_STEP = 2  # K, within which it is taken if a second measurement gives it too


@dataclass(frozen=True, kw_only=True)
class OneWireSettings(DeviceSettings):
    """Holds the keys of a `onewire` device. An input is a sensor's id."""

    folder: Annotated[Path, schema.path] = Path("/sys/bus/w1/devices")
    timeout: Annotated[float, TIMEOUT] = 1.0

    def parse_input(self, value: object) -> Hashable:
        sensor_id = schema.text(value).lower()
        if not _SENSOR_ID.fullmatch(sensor_id):
            raise schema.SettingsError(f'{schema.quoted(value)} is no sensor\'s id. Write it like "28-0316a2791fff".')
        return sensor_id

    def unit_of(self, source: str) -> str:
        return "°C"

    @property
    def bus(self) -> Hashable:
        return self.folder


def _crc8(data: bytes) -> int:
    """Compute the 1-Wire CRC. It is 0 for data that end with their own CRC."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ _CRC_POLYNOMIAL if crc & 1 else crc >> 1
    return crc


def _sample_in(text: str) -> Sample:
    """Turn the text of a sensor's file into a sample."""
    match = _SENSOR_FILE.fullmatch(text)
    scratchpad = bytes.fromhex(match["scratchpad"]) if match else b""
    is_all_zeros = not any(scratchpad)  # as a shorted bus reads, and with the right CRC
    if not match or match["crc_is_right"] == "NO" or _crc8(scratchpad) != 0 or is_all_zeros:
        return Sample.missing(Fault.BAD_REPLY, f"The sensor's reply is damaged. {_WIRING}", "°C")
    # The kernel's thousandths are cut short, but only it knows the older models' formats.
    celsius = int(match["thousandths"]) / 1000
    exact = int.from_bytes(scratchpad[:2], "little", signed=True) / _COUNTS_PER_DEGREE
    if abs(exact - celsius) < _KERNEL_ROUNDING:
        celsius = exact
    has_restarted = celsius == _POWER_UP_CELSIUS and scratchpad[_COUNT_REMAIN_BYTE] == _POWER_UP_COUNT_REMAIN
    if has_restarted or not _LOWEST_CELSIUS <= celsius <= _HIGHEST_CELSIUS:
        return Sample.missing(Fault.DEVICE_FAULT, f"The sensor lost power while it measured. {_WIRING}", "°C")
    return Sample(celsius, "°C")


class OneWireDriver(Driver):
    """Reads each sensor's file in a thread, since a read takes up to 750 ms and cannot be broken off."""

    Settings = OneWireSettings

    def __init__(self, settings: OneWireSettings, inputs: Sequence[str]) -> None:
        super().__init__(settings, inputs)
        self._readers: dict[str, threading.Thread] = {}  # the latest of each sensor
        self._last_good: dict[str, float] = {}  # °C

    def poll(self, timeout: float) -> list[Sample]:
        if not self.settings.folder.is_dir():
            cure = "On a Raspberry Pi, add dtoverlay=w1-gpio to config.txt and restart."
            raise DeviceError(Fault.NO_LINK, f"{self.settings.folder} does not exist. {cure}")
        samples = self._read_all(list(dict.fromkeys(self.inputs)), timeout)
        doubted = [sensor for sensor, sample in samples.items() if self._may_be_power_up(sensor, sample, _SURE_STEP)]
        for sensor_id, again in self._read_all(doubted, timeout).items():
            is_unconfirmed = again.value in _CLONES_POWER_UP_CELSIUS and again.value != samples[sensor_id].value
            is_far = sensor_id in self._last_good and self._may_be_power_up(sensor_id, again, _LIKELY_STEP)
            detail = f"The sensor jumped to exactly {again.value:g} °C, as it does when it loses power. {_WIRING}"
            samples[sensor_id] = Sample.missing(Fault.DEVICE_FAULT, detail, "°C") if is_unconfirmed or is_far else again
        self._last_good |= {sensor_id: sample.value for sensor_id, sample in samples.items() if not sample.fault}
        return [samples[sensor_id] for sensor_id in self.inputs]

    def _may_be_power_up(self, sensor_id: str, sample: Sample, step: float) -> bool:
        """Say whether a sample is a clone's power-up value, and more than `step` from the last good reading."""
        last_good = self._last_good.get(sensor_id, math.inf)
        return sample.value in _CLONES_POWER_UP_CELSIUS and abs(sample.value - last_good) > step

    def _read_all(self, sensor_ids: list[str], timeout: float) -> dict[str, Sample]:
        samples: dict[str, Sample] = {}
        started = []
        for sensor_id in sensor_ids:
            if sensor_id in self._readers and self._readers[sensor_id].is_alive():
                continue  # still waiting, since an earlier poll
            reader = threading.Thread(target=self._read, args=(sensor_id, samples), daemon=True)
            reader.start()
            self._readers[sensor_id] = reader
            started.append(reader)
        deadline = time.monotonic() + timeout * len(started)  # on parasite power they go one by one
        for reader in started:
            reader.join(max(deadline - time.monotonic(), 0))
        late = Sample.missing(Fault.NO_REPLY, f"The sensor does not answer. {_WIRING}", "°C")
        return {sensor_id: samples.get(sensor_id, late) for sensor_id in sensor_ids}

    def _read(self, sensor_id: str, samples: dict[str, Sample]) -> None:
        try:
            with (self.settings.folder / sensor_id / "w1_slave").open(encoding="latin-1") as file:
                samples[sensor_id] = _sample_in(file.read(_LONGEST_FILE))
        except OSError:
            present = ", ".join(sorted(path.name for path in self.settings.folder.glob("??-*"))) or "none"
            detail = f"It is not on the bus, which has: {present}. {_WIRING}"
            samples[sensor_id] = Sample.missing(Fault.NO_REPLY, detail, "°C")
