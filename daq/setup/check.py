"""`daq check`: one poll of every device, with raw and calibrated values and the cause of each failure."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from daq.acquire.bus import Bus, devices_by_bus
from daq.acquire.device import PolledDevice
from daq.alarms.conditions import LARGEST_SKEW
from daq.common.clock import Clock
from daq.common.flags import Flag, flag_names
from daq.common.quantities import IRRADIANCES
from daq.common.series import Readings, Scans
from daq.common.text import number, printable
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.pipeline.readings import Pipeline
from daq.setup.decodings import decodings
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import catalog
from daq.store.database import Database, StoreError
from drivers.common import units
from drivers.common.base import DeviceError, Sample
from drivers.common.links import PortBusyError
from drivers.common.loggers import Logger
from drivers.common.ports import PortDriver
from drivers.modbus.driver import ModbusDriver
from drivers.modbus.registers import Register

_CHECK_SUN = "Check the sensitivity and polarity, the station's latitude and longitude, and the computer's clock."
_EXPLANATIONS = {
    Flag.OPEN_INPUT: "The loop carries 3.6 mA or less. Check its wires and its supply.",
    Flag.OVERLOAD: "The loop carries 21 mA or more, which signals a failure. Check the transmitter.",
    Flag.NO_COLD_JUNCTION: "There is no cold-junction temperature. Check the sensor's `cold_junction`.",
    Flag.NO_VALUE: "The device sent no number. Check the sensor on this input.",
    Flag.COUNTER_BREAK: "A flow takes two counts, so one poll shows only the count.",
    Flag.RANGE: "The value is outside the channel's `range`.",
}


class Check:
    def __init__(self, station: Station, clock: Clock, registers: Sequence[int] = ()) -> None:
        """`registers` are shown in each decoding, as are those that channels describe for themselves."""
        self._station, self._clock, self._registers = station, clock, registers
        self._extras: dict[str, list[RenderableType]] = defaultdict(list)
        self._scans: list[Scans] = []
        self._errors: dict[str, DeviceError] = {}
        buses = [Bus(own, clock) for own in devices_by_bus(station, clock, idle_too=bool(registers)).values()]
        self._devices = [device for bus in buses for device in bus.devices]
        self._time = np.array([round(clock.now() * 1000)])
        with ThreadPoolExecutor() as pool:
            list(pool.map(self._poll, buses))
        pipeline = Pipeline(station)
        with suppress(StoreError), Database(station.database) as database, database.reading() as tx:
            # A sensor that was edited in the station file is shown as edited, since it will hold from the next start.
            pipeline.calibrator.update(station.channels, catalog.unedited_calibrations(tx, station))
        self._readings = pipeline.readings(self._scans)

    @property
    def busy_port(self) -> DeviceError | None:
        return next((error for error in self._errors.values() if isinstance(error, PortBusyError)), None)

    def _poll(self, bus: Bus) -> None:
        for device in bus.devices:
            try:
                if device.layout.columns:
                    scan = device.read(device.settings.timeout)
                    faults = np.frombuffer(scan.faults, np.uint8)[None]
                    self._scans.append(Scans(scan.layout, self._time, np.array([scan.values], float), faults))
                self._extras[device.name] += self._look_closer(device)
            except DeviceError as error:
                self._errors[device.name] = error
        bus.close()

    def _look_closer(self, device: PolledDevice) -> Iterator[RenderableType]:
        driver, timeout = device.driver, device.settings.timeout
        if isinstance(driver, Logger) and (skew := driver.clock_skew(self._clock.now(), timeout)) is not None:
            cure = " Check `utc_offset`, or set its clock." * (abs(skew) > LARGEST_SKEW)
            yield _indented(
                f"Its clock is {abs(skew):.0f} s {'ahead' if skew > 0 else 'behind'}.{cure}", "yellow" * bool(cure)
            )
        if isinstance(driver, ModbusDriver):
            described = [(r.function, r.register, r.width) for r in driver.inputs if isinstance(r, Register)]
            asked = [(function, register, 2) for register in self._registers for function in (3, 4)]
            for function, register, width in dict.fromkeys(described + asked):
                try:
                    yield decodings(function, register, driver.words_at(function, register, timeout)[:width])
                except DeviceError as error:
                    if (function, register, width) in asked:
                        yield _indented(str(error), "dim")

    def report(self) -> Iterator[RenderableType]:
        for device in self._devices:
            heading = Text.assemble("\n", (device.name, "bold"), f" ({self._station.devices[device.name].driver}): ")
            if error := self._errors.get(device.name):
                yield heading.append("FAILED", "bold red")
                yield _indented(str(error), "red")
                continue
            serial = device.driver.serial not in device.driver.identity and f"serial {device.driver.serial}"
            identity = "".join(f", {printable(part)}" for part in (device.driver.identity, serial) if part)
            yield heading.append("answers", "green").append(identity)
            yield from self._values(device) if device.layout.columns else ()
            yield from self._extras[device.name]
        good = sum(bool(np.isfinite(part.usable[0])) for part in self._readings.values())
        polled = sum(channel.device is not None for channel in self._station.channels.values())
        answered = len(self._devices) - len(self._errors)
        yield Text(f"\n{answered} of {len(self._devices)} devices answer; {good} of {polled} channels have a value.")

    def _values(self, device: PolledDevice) -> Iterator[RenderableType]:
        table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
        notes = []
        for heading in ("channel", "raw", "", "calibrated", "", "flags"):
            table.add_column(heading, justify="right" if heading in ("raw", "calibrated") else "left")
        for (name, unit), sample in zip(device.layout.columns, device.samples, strict=True):
            raw = (number(sample.value, None), units.symbol(unit))
            if name == JUNCTION_COLUMN:
                table.add_row(Text("(cold junction)", "dim"), *map(Text, raw))
                continue
            channel = self._station.channels[name]
            reading = self._readings[name]
            flags = " ".join(flag_names(reading.flags[0]))
            value = number(reading.value[0], None if channel.quantity == "other" else 2)
            cells = (Text(printable(cell)) for cell in (name, *raw, value, channel.stored_unit))
            table.add_row(*cells, Text(flags or "ok", "red" if flags else "green"))
            if why := _explain(channel, sample, reading):
                notes.append(_indented(f"{name}: {why}", "yellow"))
        yield table
        yield from notes
        if isinstance(device.driver, PortDriver) and device.driver.link.echoes and not device.driver.settings.echo:
            yield _indented("The adapter echoes each request. Set `echo = true` for this device.", "yellow")


def _indented(message: str, style: str) -> Padding:
    return Padding(Text(printable(message), style), (0, 0, 0, 2), expand=False)


def _explain(channel: Channel, sample: Sample, reading: Readings) -> str:
    flags = Flag(int(reading.flags[0]))
    if sample.detail:
        return sample.detail
    if Flag.WRONG_UNIT in flags:
        return str(channel.calibration.mismatch(sample.unit, channel.stored_unit))
    if known := [text for flag, text in _EXPLANATIONS.items() if flag in flags]:
        return known[0]
    if flags & (Flag.IMPOSSIBLE | Flag.RARE):
        verdict = "is not physically possible" if Flag.IMPOSSIBLE in flags else "is very unusual"
        if channel.quantity in IRRADIANCES and math.isfinite(reading.value[0]):
            return f"This value {verdict} at this time and place. {_CHECK_SUN}"
        return f"This value {verdict}. Check the sensor's type and wiring, and the input's type, order and scale."
    return ""
