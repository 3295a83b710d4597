"""Instruments that are read through files. `tick` brings the files up to date."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from drivers.simulators.campbell import CampbellLogger, Fields


class LoggerNet:
    """Appends a logger's records to a TOA5 file."""

    def __init__(
        self, file: Path, fields: Fields, now: Callable[[], float], interval: int = 60, clock_ahead: float = 0
    ) -> None:
        self.file, self.powered = file, True
        self._logger = CampbellLogger(fields, now, interval=interval, clock_ahead=clock_ahead)
        rows = (
            ["TOA5", "simulated", "CR1000X", "1", "CR1000X.Std.08.01", "CPU:simulated.CR1X", "4062", "OneMin"],
            ["TIMESTAMP", "RECORD", *fields],
            ["TS", "RN", *(unit for unit, _ in fields.values())],
            ["", "", *["Avg"] * len(fields)],
        )
        self._header = "".join(",".join(f'"{cell}"' for cell in row) + "\r\n" for row in rows)

    def tick(self) -> None:
        records = self._logger.records()
        if not self.powered:
            return
        with self.file.open("a", encoding="utf-8", newline="") as out:
            out.write("" if out.tell() else self._header)
            while records:
                record = records.popleft()
                cells = ('"NAN"' if value == "NAN" else f"{value:.7g}" for value in record["vals"])
                out.write(f'"{record["time"].replace("T", " ")}",{record["no"]},{",".join(cells)}\r\n')


class OneWireBus:
    """The kernel's folder of DS18B20 sensors. One whose signal is NaN is unplugged."""

    def __init__(self, folder: Path, sensors: Mapping[str, Callable[[], float]]) -> None:
        self.folder, self.sensors, self.powered = folder, sensors, True

    def tick(self) -> None:
        for name, signal in self.sensors.items():
            file = self.folder / name / "w1_slave"
            file.parent.mkdir(parents=True, exist_ok=True)
            if math.isnan(celsius := signal()) or not self.powered:
                file.unlink(missing_ok=True)
                continue
            counts = round(min(max(celsius, -55), 125) * 16)
            data = counts.to_bytes(2, "little", signed=True) + bytes((0x4B, 0x46, 0x7F, 0xFF, 16 - counts % 16, 0x10))
            crc = 0
            for bit in (byte >> shift & 1 for byte in data for shift in range(8)):
                crc = crc >> 1 ^ 0x8C * ((crc ^ bit) & 1)
            pad = f"{data.hex(' ')} {crc:02x}"
            (new := file.with_name("new")).write_text(f"{pad} : crc={crc:02x} YES\n{pad} t={int(counts * 62.5)}\n")
            new.replace(file)
