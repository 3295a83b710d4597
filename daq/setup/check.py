"""`daq check`: a trial of every device, with raw and calibrated values and the cause of each failure or loss."""

import math
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from daq.acquire.bus import Bus, devices_by_bus
from daq.acquire.device import LARGEST_CLOCK_SKEW_S, PolledDevice
from daq.collectors.fluid import highest_pressure
from daq.common.clock import Clock
from daq.common.constants import MS_PER_S
from daq.common.flags import Flag, flag_names
from daq.common.quantities import IRRADIANCES
from daq.common.series import Readings, Scans
from daq.common.text import number, printable
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.pipeline.readings import Pipeline
from daq.setup.advice import possible_gains
from daq.setup.trial import SkippingClock, Tally, Trial
from daq.station.channels import Channel
from daq.station.station import Station
from daq.store import loading
from daq.store.database import Database, StoreError
from daq.store.samples import Scan
from drivers.common import units
from drivers.common.base import DeviceError, Fault, Sample, Subscriber
from drivers.common.capture import Capture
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
    Flag.COUNTER_BREAK: (
        "A flow or a power is computed from two readings of the counter, so this single reading shows only the count."
    ),
    Flag.RANGE: "The value is outside the channel's `range`.",
}
_TOO_SLOW = (
    "The polls on its port take longer than the interval. Raise `interval` or the baud rate, "
    "or move a device to another port."
)
_HELD_UP = "A failing device on the same port delays this one. Repair that device, or take it out of the station file."
_CAUSES_OF_LOSS = {
    Fault.SKIPPED: _TOO_SLOW,
    Fault.NO_REPLY: "It does not answer every request in time. Raise `timeout`, and check its supply and its link.",
    Fault.BAD_REPLY: "Some of its replies are damaged. Check its link, and that no other device has its address.",
    Fault.NO_LINK: "Its link breaks now and then. Check the cable, and that no other program connects to it.",
}


class Check:
    """Tries a station's devices when it is made, and reports what came of that.

    The `registers` are shown in each decoding, as are those that channels describe for themselves.
    """

    def __init__(
        self, station: Station, clock: Clock, registers: Sequence[int] = (), capture: Capture | None = None
    ) -> None:
        self._station = station
        self._clock = clock
        self._registers = registers
        self._capture = capture
        self._time_ms = np.array([round(clock.now() * MS_PER_S)])
        # All of these are by device.
        self._scans: dict[str, Scan] = {}  # the last that it answered
        self._errors: dict[str, DeviceError] = {}
        self._losses: dict[str, str] = {}  # why it answers, and yet will not be recorded in full
        self._details: dict[str, list[RenderableType]] = {name: [] for name in station.devices}
        ports = list(devices_by_bus(station, clock, idle_too=bool(registers)))
        with ThreadPoolExecutor(max(len(ports), 1)) as pool:
            self._devices = [device for devices in pool.map(self._try_port, ports) for device in devices]
        self._readings = _calibrated(station, [self._as_scans(scan) for scan in self._scans.values()])

    @property
    def busy_port(self) -> DeviceError | None:
        """The error of the first port that another program holds, if there is one."""
        for error in self._errors.values():
            if isinstance(error, PortBusyError):
                return error
        return None

    def _as_scans(self, scan: Scan) -> Scans:
        return Scans(
            scan.layout, self._time_ms, np.array([scan.values], float), np.array([list(scan.faults)], np.uint8)
        )

    def _try_port(self, port: Hashable) -> list[PolledDevice]:
        clock = SkippingClock(self._clock)
        bus = Bus(devices_by_bus(self._station, clock, idle_too=bool(self._registers))[port], clock)
        if self._capture:
            for device in bus.devices:
                self._capture.listen_to(device.name, device.driver)
        used = [device for device in bus.devices if device.layout.columns]
        for device in used:
            self._read_once(device)
        sampled = [device for device in used if not device.settings.keeps_records]
        sampled = [device for device in sampled if not isinstance(device.driver, Subscriber)]  # no trial can hurry it
        has_link = any(self._fault_of(device) != Fault.NO_LINK for device in sampled)
        if has_link:
            trial = Trial(sampled, clock)
            trial.run()
            self._judge(sampled, trial)
        for device in bus.devices:
            if device.name not in self._errors:
                self._look_closer(device)
        bus.close()
        return bus.devices

    def _fault_of(self, device: PolledDevice) -> Fault:
        return self._errors[device.name].fault if device.name in self._errors else Fault.NONE

    def _read_once(self, device: PolledDevice) -> None:
        """Give a device its whole time-out, which on a shared port the daemon gives only to one that answers."""
        try:
            if isinstance(device.driver, Subscriber):
                device.driver.listen(device.settings.timeout)
            self._scans[device.name] = device.read(device.settings.timeout)
        except DeviceError as error:
            self._errors[device.name] = error

    def _judge(self, devices: list[PolledDevice], trial: Trial) -> None:
        for device in devices:
            if scan := trial.tallies[device.name].last_answer:
                self._scans[device.name] = scan
                self._errors.pop(device.name, None)
        has_dead_device = any(device.name in self._errors for device in devices)
        for device in devices:
            tally = trial.tallies[device.name]
            if device.name in self._errors:
                continue
            self._details[device.name] += _learnt(trial.port_lessons)
            lost = f"It lost {tally.losses.total()} of {tally.scans} scans"
            if tally.will_lose and tally.losses:
                self._losses[device.name] = f"{lost}. {_HELD_UP if has_dead_device else _cause_of_loss(device, tally)}"
            elif trial.is_overrun:
                self._losses[device.name] = f"Its scans come later and later. {_TOO_SLOW}"
            elif tally.losses:
                self._details[device.name].append(_indented(f"{lost}, and then kept {tally.in_a_row} in a row.", ""))

    def _look_closer(self, device: PolledDevice) -> None:
        """Ask for a logger's clock and its first records, and for the registers that are to be decoded."""
        try:
            self._details[device.name] += [*self._clock_skew(device), *self._decodings(device)]
        except DeviceError as error:
            self._errors[device.name] = error
            self._scans.pop(device.name, None)
            return
        if isinstance(device.driver, Logger):
            try:
                device.driver.collect({}, self._clock.now(), device.settings.timeout)
            except DeviceError as error:
                self._losses[device.name] = f"Its records cannot be collected. {error}"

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
        if self._station.formulas:
            yield Text("\nComputed channels", "bold")
            yield from [_indented(self._computed(name), "") for name in self._station.formulas]
        for name, collector in self._station.collectors.items():
            if tank := collector.water_tank:
                yield Text.assemble("\n", (name, "bold"), " (heater): how to measure its Q more exactly")
                yield from [_indented(gain, "") for gain in possible_gains(tank)]
        answered = len(self._devices) - len(self._errors)
        polled = [name for name, channel in self._station.channels.items() if channel.device is not None]
        good = len([name for name in polled if name in self._readings and np.isfinite(self._readings[name].usable[0])])
        counts = f"{answered} of {len(self._devices)} devices answer; {good} of {len(polled)} channels have a value."
        yield Text(f"\n{counts}")
        failing = [device.name for device in self._devices if device.name in self._errors | self._losses]
        if failing:
            yield Text(f"This station will lose data from {printable(', '.join(failing))}.", "bold red")

    def _computed(self, name: str) -> str:
        channel, formula = self._station.channels[name], self._station.formulas[name]
        lacking = [
            one for one in formula.inputs if one not in self._readings or np.isnan(self._readings[one].usable[0])
        ]
        if lacking or name not in self._readings:
            result = f"no value now, since there is none of {', '.join(lacking or formula.inputs)}"
        else:
            reading = self._readings[name]
            value = number(reading.value[0], None if channel.quantity == "other" else 2)
            result = f"{value} {channel.stored_unit}, {' '.join(flag_names(reading.flags[0])) or 'ok'}"
        return printable(f"{name} = {formula.text}: {result}")

    def _describe(self, device: PolledDevice) -> Iterator[RenderableType]:
        heading = Text.assemble("\n", (device.name, "bold"), f" ({self._station.devices[device.name].driver}): ")
        if error := self._errors.get(device.name):
            yield heading.append("FAILED", "bold red")
            yield _indented(str(error), "red")
            return
        loss = self._losses.get(device.name)
        heading.append("answers", "green")
        driver = device.driver
        if driver.identity:
            heading.append(f", {printable(driver.identity)}")
        if driver.serial not in driver.identity:
            heading.append(f", serial {printable(driver.serial)}")
        if loss:
            yield heading.append(", but LOSES DATA", "bold red")
            yield _indented(loss, "red")
        else:
            yield heading
        if device.layout.columns:
            yield from self._values(device)
            if isinstance(driver, PortDriver) and driver.link.echoes and not driver.settings.echo:
                yield _indented("The adapter echoes each request. Set `echo = true` for this device.", "yellow")
        yield from _learnt(driver.lessons)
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
            if explanation := _explain(channel, sample, reading) or self._doubt_of_pressure(channel, reading):
                notes.append(_indented(f"{name}: {explanation}", "yellow"))
        yield table
        yield from notes

    def _doubt_of_pressure(self, channel: Channel, reading: Readings) -> str:
        elevation = self._station.site.elevation
        if channel.quantity == "pressure" and reading.value[0] > highest_pressure(elevation):
            return f"This is too high for {elevation:g} m. If it is reduced to sea level, have the device send its own."
        return ""


def _cause_of_loss(device: PolledDevice, tally: Tally) -> str:
    [(commonest, _)] = tally.losses.most_common(1)
    if device.health.state == "offline":
        return device.health.message
    return _CAUSES_OF_LOSS.get(commonest, "It refuses some polls, or reports a fault. Check its supply and settings.")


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


def _learnt(lessons: list[str]) -> list[Padding]:
    return [_indented(f"Learnt: {lesson}", "") for lesson in lessons]


def _indented(message: str, style: str) -> Padding:
    return Padding(Text(printable(message), style), _INDENT, expand=False)


def _explain(channel: Channel, sample: Sample, reading: Readings) -> str:
    """Say why a reading is flagged, and what to check. Returns "" if there is nothing to say."""
    flags = Flag(int(reading.flags[0]))
    if sample.detail:
        return sample.detail
    if Flag.WRONG_UNIT in flags:
        return str(channel.calibration.mismatch(sample.unit, channel.stored_unit))
    if channel.sensor and (explanation := channel.sensor.explain(flags)):
        return explanation
    for flag, explanation in _EXPLANATIONS.items():
        if flag in flags:
            return explanation
    if flags & (Flag.IMPOSSIBLE | Flag.RARE):
        verdict = "is not physically possible" if Flag.IMPOSSIBLE in flags else "is very unusual"
        if channel.quantity in IRRADIANCES and math.isfinite(reading.value[0]):
            return f"This value {verdict} at this time and place. {_CHECK_SUN}"
        return f"This value {verdict}. Check the sensor's type and wiring, and the input's type, order and scale."
    return ""
