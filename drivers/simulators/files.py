"""Instruments that are read through files."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path

from drivers.simulators.campbell import CampbellLogger, Fields
from drivers.simulators.servers import Signal

_COUNTS_PER_DEGREE = 16  # of a DS18B20


class FileInstrument(ABC):
    """Plays an instrument that is read through the file or folder at `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.powered = True

    @abstractmethod
    def tick(self) -> None:
        """Bring the files up to date."""


class LoggerNet(FileInstrument):
    """Appends a logger's records to a TOA5 file."""

    def __init__(
        self, file: Path, fields: Fields, now: Callable[[], float], interval: int = 60, clock_ahead: float = 0
    ) -> None:
        super().__init__(file)
        self._logger = CampbellLogger(fields, now, interval=interval, clock_ahead=clock_ahead)
        rows = (
            ["TOA5", "simulated", "CR1000X", "1", "CR1000X.Std.08.01", "CPU:simulated.CR1X", "4062", "OneMin"],
            ["TIMESTAMP", "RECORD", *fields],
            ["TS", "RN", *(unit for unit, _ in fields.values())],
            ["", ""] + ["Avg"] * len(fields),
        )
        self._header = "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows)

    def tick(self) -> None:
        records = self._logger.records()
        if not self.powered:
            return
        with self.path.open("a", encoding="utf-8", newline="") as out:
            if out.tell() == 0:
                out.write(self._header)
            while records:
                record = records.popleft()
                cells = ('"NAN"' if value == "NAN" else f"{value:.7g}" for value in record["vals"])
                out.write(f'"{record["time"].replace("T", " ")}",{record["no"]},{",".join(cells)}\r\n')


class OneWireBus(FileInstrument):
    """Keeps the kernel's folder of DS18B20 sensors. One whose signal is NaN is unplugged."""

    def __init__(self, folder: Path, sensors: Mapping[str, Signal]) -> None:
        super().__init__(folder)
        self.sensors = sensors

    def tick(self) -> None:
        for sensor_id, signal in self.sensors.items():
            file = self.path / sensor_id / "w1_slave"
            file.parent.mkdir(parents=True, exist_ok=True)
            celsius = signal()
            if math.isnan(celsius) or not self.powered:
                file.unlink(missing_ok=True)
                continue
            draft = file.with_name("new")  # so that the driver never reads half a file
            draft.write_text(_sensor_file(celsius))
            draft.replace(file)


def _sensor_file(celsius: float) -> str:
    """Write the two lines that the kernel gives for a DS18B20, which measures from -55 to 125 °C."""
    counts = round(min(max(celsius, -55), 125) * _COUNTS_PER_DEGREE)
    count_remain = _COUNTS_PER_DEGREE - counts % _COUNTS_PER_DEGREE
    factory_settings = bytes.fromhex("4b 46 7f ff")
    data = counts.to_bytes(2, "little", signed=True) + factory_settings + bytes((count_remain, _COUNTS_PER_DEGREE))
    crc = _crc8(data)
    scratchpad = f"{data.hex(' ')} {crc:02x}"
    return f"{scratchpad} : crc={crc:02x} YES\n{scratchpad} t={int(counts * 1000 / _COUNTS_PER_DEGREE)}\n"


def _crc8(data: bytes) -> int:
    """Compute the CRC bit by bit, as the sensor's shift register does. The driver's own way checks it."""
    crc = 0
    for byte in data:
        for shift in range(8):
            feedback = (crc ^ (byte >> shift)) & 1
            crc >>= 1
            if feedback:
                crc ^= 0x8C
    return crc
