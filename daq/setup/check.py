"""`daq check`: one poll of every device, with raw and calibrated values and the cause of each failure."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from daq.acquire.bus import Bus, devices_by_bus
from daq.acquire.device import LARGEST_CLOCK_SKEW_S, PolledDevice
from daq.common.clock import Clock
from daq.common.constants import MS_PER_S
from daq.common.flags import Flag, flag_names
from daq.common.quantities import IRRADIANCES
from daq.common.series import Readings, Scans
from daq.common.text import number, printable
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.pipeline.readings import Pipeline
from daq.setup.advice import possible_gains
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import loading
from daq.store.database import Database, StoreError
from drivers.common import units
from drivers.common.base import DeviceError, Sample
from drivers.common.loggers import Logger
from drivers.common.ports import PortDriver
from drivers.common.registers import Decodings, HasRegisters
from drivers.common.serial_ports import PortBusyError

_INDENT = (0, 0, 0, 2)  # top, right, bottom, left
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
    """Polls each of a station's devices once when it is made, and reports what came of that.

    The `registers` are shown in each decoding, as are those that channels describe for themselves.
    """

    def __init__(self, station: Station, clock: Clock, registers: Sequence[int] = ()) -> None:
        self._station = station
        self._clock = clock
        self._registers = registers
        self._time_ms = np.array([round(clock.now() * MS_PER_S)])
        self._scans: list[Scans] = []
        self._errors: dict[str, DeviceError] = {}  # by device
        self._details: dict[str, list[RenderableType]] = {}  # by device
        groups = devices_by_bus(station, clock, idle_too=bool(registers))
        buses = [Bus(devices, clock) for devices in groups.values()]
        self._devices = [device for bus in buses for device in bus.devices]
        with ThreadPoolExecutor() as pool:
            list(pool.map(self._poll, buses))
        self._readings = _calibrated(station, self._scans)

    @property
    def busy_port(self) -> DeviceError | None:
        """The error of the first port that another program holds, if there is one."""
        for error in self._errors.values():
            if isinstance(error, PortBusyError):
                return error
        return None

    def _poll(self, bus: Bus) -> None:
        for device in bus.devices:
            try:
                if device.layout.columns:
                    scan = device.read(device.settings.timeout)
                    values = np.array([scan.values], float)
                    faults = np.array([list(scan.faults)], np.uint8)
                    self._scans.append(Scans(scan.layout, self._time_ms, values, faults))
                self._details[device.name] = [*self._clock_skew(device), *self._decodings(device)]
            except DeviceError as error:
                self._errors[device.name] = error
        bus.close()

    def _clock_skew(self, device: PolledDevice) -> Iterator[RenderableType]:
        if not isinstance(device.driver, Logger):
            return
        skew = device.driver.clock_skew(self._clock.now(), device.settings.timeout)
        if skew is None:
            return
        message = f"Its clock is {abs(skew):.0f} s {'ahead' if skew > 0 else 'behind'}."
        if abs(skew) > LARGEST_CLOCK_SKEW_S:
            yield _indented(f"{message} Check `utc_offset`, or set its clock.", "yellow")
        else:
            yield _indented(message, "")

    def _decodings(self, device: PolledDevice) -> Iterator[RenderableType]:
        if not isinstance(device.driver, HasRegisters):
            return
        for result in device.driver.decode_registers(self._registers, device.settings.timeout):
            if isinstance(result, DeviceError):
                yield _indented(str(result), "dim")
            else:
                yield _decodings_table(result)

    def report(self) -> Iterator[RenderableType]:
        """Describe each device and what each heater could gain, and end with a count of what works."""
        for device in self._devices:
            yield from self._describe(device)
        for name, collector in self._station.collectors.items():
            if tank := collector.water_tank:
                yield Text.assemble("\n", (name, "bold"), " (heater): what would make its Q surer")
                yield from [_indented(gain, "") for gain in possible_gains(tank)]
        answered = len(self._devices) - len(self._errors)
        good = len([reading for reading in self._readings.values() if np.isfinite(reading.usable[0])])
        polled = len([channel for channel in self._station.channels.values() if channel.device is not None])
        yield Text(f"\n{answered} of {len(self._devices)} devices answer; {good} of {polled} channels have a value.")

    def _describe(self, device: PolledDevice) -> Iterator[RenderableType]:
        heading = Text.assemble("\n", (device.name, "bold"), f" ({self._station.devices[device.name].driver}): ")
        if error := self._errors.get(device.name):
            yield heading.append("FAILED", "bold red")
            yield _indented(str(error), "red")
            return
        heading.append("answers", "green")
        driver = device.driver
        if driver.identity:
            heading.append(f", {printable(driver.identity)}")
        if driver.serial not in driver.identity:
            heading.append(f", serial {printable(driver.serial)}")
        yield heading
        if device.layout.columns:
            yield from self._values(device)
            if isinstance(driver, PortDriver) and driver.link.echoes and not driver.settings.echo:
                yield _indented("The adapter echoes each request. Set `echo = true` for this device.", "yellow")
        yield from self._details[device.name]

    def _values(self, device: PolledDevice) -> Iterator[RenderableType]:
        """Tabulate raw beside calibrated values, and explain each flag below the table."""
        table = Table(box=None, header_style="dim", padding=_INDENT)
        notes = []
        for heading in ("channel", "raw", "", "calibrated", "", "flags"):
            table.add_column(heading, justify="right" if heading in ("raw", "calibrated") else "left")
        for (name, unit), sample in zip(device.layout.columns, device.samples, strict=True):
            raw = number(sample.value, None)
            raw_unit = units.symbol(unit)
            if name == JUNCTION_COLUMN:
                table.add_row(Text("(cold junction)", "dim"), Text(raw), Text(raw_unit))
                continue
            channel = self._station.channels[name]
            reading = self._readings[name]
            flags = " ".join(flag_names(reading.flags[0]))
            value = number(reading.value[0], None if channel.quantity == "other" else 2)
            cells = [Text(printable(cell)) for cell in (name, raw, raw_unit, value, channel.stored_unit)]
            table.add_row(*cells, Text(flags, "red") if flags else Text("ok", "green"))
            if explanation := _explain(channel, sample, reading):
                notes.append(_indented(f"{name}: {explanation}", "yellow"))
        yield table
        yield from notes


def suggested_renames(station: Station) -> list[str]:
    """Say which edits of the station file look like renames. A database that cannot be read suggests none."""
    with suppress(StoreError), Database(station.database) as database, database.reading() as tx:
        return loading.suggested_renames(tx, station)
    return []


def _calibrated(station: Station, scans: list[Scans]) -> dict[str, Readings]:
    pipeline = Pipeline(station)
    with suppress(StoreError), Database(station.database) as database, database.reading() as tx:
        # A sensor that was edited in the station file is shown as edited, since it will hold from the next start.
        pipeline.calibrator.update(station.channels, loading.unedited_calibrations(tx, station))
    return pipeline.readings(scans)


def _decodings_table(decodings: Decodings) -> Table:
    title = Text(f"  {decodings.title}", "dim")
    table = Table(
        title=title, title_justify="left", min_width=len(title), box=None, header_style="dim", padding=_INDENT
    )
    label, *kinds = decodings.headings
    table.add_column(label)
    for kind in kinds:
        table.add_column(kind, justify="right")
    for row in decodings.rows:
        table.add_row(*row)
    return table


def _indented(message: str, style: str) -> Padding:
    return Padding(Text(printable(message), style), _INDENT, expand=False)


def _explain(channel: Channel, sample: Sample, reading: Readings) -> str:
    """Say why a reading is flagged, and what to check. Returns "" if there is nothing to say."""
    flags = Flag(int(reading.flags[0]))
    if sample.detail:
        return sample.detail
    if Flag.WRONG_UNIT in flags:
        return str(channel.calibration.mismatch(sample.unit, channel.stored_unit))
    for flag, explanation in _EXPLANATIONS.items():
        if flag in flags:
            return explanation
    if flags & (Flag.IMPOSSIBLE | Flag.RARE):
        verdict = "is not physically possible" if Flag.IMPOSSIBLE in flags else "is very unusual"
        if channel.quantity in IRRADIANCES and math.isfinite(reading.value[0]):
            return f"This value {verdict} at this time and place. {_CHECK_SUN}"
        return f"This value {verdict}. Check the sensor's type and wiring, and the input's type, order and scale."
    return ""
