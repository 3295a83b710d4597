"""A simulated instrument for each device of a station, giving the raw signals that its calibrations expect."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from daq.common.errors import InputError
from daq.common.quantities import TEMPERATURES
from daq.station.channels import Channel
from daq.station.resistance import ResistanceThermometer
from daq.station.station import Device, Station
from drivers.campbell.driver import CampbellSettings
from drivers.common.base import COLD_JUNCTION, DeviceSettings
from drivers.dcon.driver import DconSettings
from drivers.dcon.values import ADAM_RANGES
from drivers.file import FileSettings
from drivers.iio import IioSettings
from drivers.modbus.driver import ModbusSettings
from drivers.modbus.profile import Profile
from drivers.modbus.registers import REGISTER_FUNCTIONS, Register
from drivers.mqtt.driver import MqttSettings
from drivers.onewire import OneWireSettings
from drivers.scpi import ScpiSettings
from drivers.serial_line import SerialLineSettings
from drivers.simulators.board import Board
from drivers.simulators.campbell import CampbellLogger, Fields
from drivers.simulators.dcon import DconInput, DconModule
from drivers.simulators.files import FileInstrument, LoggerNet, OneWireBus
from drivers.simulators.iio import IioChip
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.mqtt import MqttBoard
from drivers.simulators.scpi import Keysight
from drivers.simulators.servers import Instrument, Signal
from drivers.simulators.vbus import Controller, LanAdapter
from drivers.vbus.driver import VbusSettings

World = Callable[[str, float], float]  # a channel's physical value at a time

TERMINALS = 27.4  # °C inside the logger

_FIRST_TOTAL = 100.0  # that a meter shows, in its own unit
_TOTAL_STEP = 5  # s
_TOTAL_DECIMALS = 9

# Range codes of an ADAM module.
_TYPE_T_RANGE = 0x10
_RTD_RANGE = 0x20
_CURRENT_RANGE = 0x06
_WIDEST_VOLTAGE_RANGE = 0x08
_VOLTAGE_RANGES = (0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x09, _WIDEST_VOLTAGE_RANGE)  # the narrowest first


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """Connects one device's channels to the simulated world."""

    station: Station
    device: Device
    world: World
    now: Callable[[], float]
    folder: Path  # for the instruments that are read through files

    @property
    def channels(self) -> list[Channel]:
        return self.station.channels_on(self.device.name)

    def path(self, suffix: str) -> Path:
        return self.folder / (self.device.name.replace("/", "_") + suffix)

    def signal(self, channel: Channel, unit: str) -> Signal:
        """Make the raw signal, in `unit`, that the channel's calibration turns into the world's value."""
        if total := _running_total(channel, unit, self.world):
            return lambda: total(self.now())
        junction_source = channel.calibration.cold_junction_source

        def signal() -> float:
            if junction_source is None:
                junction = TERMINALS
            elif isinstance(junction_source, str):
                junction = self.world(junction_source, self.now())
            else:
                junction = junction_source
            return _raw(channel, unit, self.world(channel.name, self.now()), junction)

        return signal

    def signals(self) -> dict[Any, Signal]:
        """Make the signal of each input, in the unit that the device's settings give it."""
        unit_of = self.device.settings.unit_of
        return {channel.input: self.signal(channel, unit_of(channel.input) or "") for channel in self.channels}


def _raw(channel: Channel, unit: str, value: float, junction: float = TERMINALS) -> float:
    """Apply the channel's calibration backwards."""
    conversion = channel.calibration.conversion(unit, channel.stored_unit)
    if not conversion:
        return 0.0
    return float(conversion.invert(value, junction))


class _RunningTotal:
    """A meter's total at any time. It adds up the `rate` per second in fixed steps, so it can also be asked again."""

    def __init__(self, rate: Callable[[float], float]) -> None:
        self._rate = rate
        self._step: int | None = None  # the one at whose start the meter shows `_total`
        self._total = _FIRST_TOTAL

    def __call__(self, time: float) -> float:
        step, seconds_into_step = divmod(time, _TOTAL_STEP)
        if self._step is None:
            self._step = int(step)
        while self._step < step:
            self._total += self._rate_in(self._step) * _TOTAL_STEP
            self._step += 1
        while self._step > step:
            self._step -= 1
            self._total -= self._rate_in(self._step) * _TOTAL_STEP
        return round(self._total + self._rate_in(self._step) * seconds_into_step, _TOTAL_DECIMALS)

    def _rate_in(self, step: int) -> float:
        rate = self._rate(step * _TOTAL_STEP)
        return rate if rate > 0 else 0


def _running_total(channel: Channel, unit: str, world: World) -> _RunningTotal | None:
    """Make the channel's meter, if its signal in `unit` is a running total."""
    conversion = channel.calibration.conversion(unit, channel.stored_unit)
    if conversion and conversion.per_total:
        return _RunningTotal(lambda time: _raw(channel, unit, world(channel.name, time)))
    return None


def _range_code(channel: Channel) -> int:
    """Choose the narrowest range of an ADAM module that holds the sensor's signal."""
    sensor = channel.sensor
    if sensor is None and channel.quantity in TEMPERATURES:
        return _TYPE_T_RANGE
    if isinstance(sensor, ResistanceThermometer):
        if not sensor.divider:
            return _RTD_RANGE
        spans = {code: ADAM_RANGES[code] for code in _VOLTAGE_RANGES}
        holding = (code for code, span in spans.items() if span.unit == "V" and span.high >= sensor.divider.supply)
        return next(holding, _WIDEST_VOLTAGE_RANGE)
    if sensor and sensor.gives_current:
        return _CURRENT_RANGE
    full_scale = channel.measurand.full_scale
    if sensor and sensor.full_scale is not None:
        full_scale = sensor.full_scale
    for code in (*_VOLTAGE_RANGES, _CURRENT_RANGE):
        span = ADAM_RANGES[code]
        converts = channel.calibration.conversion(span.unit, channel.stored_unit)
        if converts and abs(_raw(channel, span.unit, full_scale)) <= span.high:
            return code
    return _WIDEST_VOLTAGE_RANGE


def _dcon(settings: DconSettings, wiring: Wiring) -> Instrument:
    inputs = {}
    for channel in wiring.channels:
        if channel.input != COLD_JUNCTION:
            code = _range_code(channel)
            inputs[channel.input] = DconInput(code, wiring.signal(channel, ADAM_RANGES[code].unit))
    return DconModule(inputs, settings.address, cold_junction=lambda: TERMINALS)


class _PulseCounter:
    """A signal that counts pulses, which come at the `rate` per second, and wraps as its register does."""

    def __init__(self, rate: Signal, now: Callable[[], float], register: Register) -> None:
        self._rate = rate
        self._now = now
        self._counted_at = now()
        self._total = 0.0
        bits = 16 * register.width
        is_signed = register.type.startswith("int")
        self._modulus: int = 2 ** (bits - 1) if is_signed else 2**bits

    def __call__(self) -> float:
        now = self._now()
        rate = self._rate()
        if not math.isnan(rate):
            self._total += max(rate, 0) * abs(now - self._counted_at)
        self._counted_at = now
        return int(self._total) % self._modulus


def _modbus(settings: ModbusSettings, wiring: Wiring) -> Instrument:
    profile = settings.profile or Profile(title="", inputs={})
    signals: dict[Register, Signal] = {}
    words = {address: 0 for block in profile.read_together for address in range(block.start, block.stop)}
    for identity in profile.identify:
        words[identity.register] = identity.values[0] if identity.values else min(identity.between)
    for channel in wiring.channels:
        register = settings.register_of(channel.input)
        if register.range_register is not None:
            code = _range_code(channel)
            words[register.range_register] = code
            if code in profile.ranges:  # or else the driver says that the module cannot read this sensor
                register = profile.ranges[code].applied_to(register)
        if register.decimals_register is not None:
            words[register.decimals_register] = 0
        signals[register] = wiring.signal(channel, register.unit)
        conversion = channel.calibration.conversion(register.unit, channel.stored_unit)
        if conversion and conversion.fastest_count:
            signals[register] = _PulseCounter(signals[register], wiring.now, register)
    if settings.has_cold_junction:
        signals[settings.register_of(COLD_JUNCTION)] = lambda: TERMINALS
    if "SMP" in profile.title:
        return SmpPyranometer(settings.address, signals, tcp=not settings.is_rtu)
    device = ModbusDevice(settings.address, signals, words, tcp=not settings.is_rtu)
    device.most_registers = profile.max_registers
    for status in profile.status:
        if status.function in REGISTER_FUNCTIONS:
            device.words[status.register] = status.healthy
        else:
            device.bits[status.register] = bool(status.healthy)
    return device


def _logger_field(channel: Channel, world: World) -> tuple[str, Callable[[float], float]]:
    """Return a field's unit, and its value at a time. It is a raw signal unless the logger's program converts it."""
    sensor = channel.sensor
    if channel.unit:
        unit = channel.unit
    elif sensor and not sensor.CONVERTED_BY_LOGGERS and sensor.conversion("", channel.stored_unit):
        unit = ""
    else:
        unit = channel.stored_unit
    if total := _running_total(channel, unit, world):
        return unit, total
    return unit, lambda time: _raw(channel, unit, world(channel.name, time))


def _logger_fields(wiring: Wiring) -> Fields:
    return {channel.input: _logger_field(channel, wiring.world) for channel in wiring.channels}


def _table_interval(settings: CampbellSettings | FileSettings, wiring: Wiring) -> int:
    return int(settings.table_interval or wiring.station.site.record_interval)


def _clock_ahead(settings: CampbellSettings | FileSettings) -> float:
    return settings.utc_offset.utcoffset(None).total_seconds() if settings.utc_offset else 0


def _campbell(settings: CampbellSettings, wiring: Wiring) -> Instrument:
    interval = _table_interval(settings, wiring)
    return CampbellLogger(_logger_fields(wiring), wiring.now, settings.table, interval, _clock_ahead(settings))


def _loggernet(settings: FileSettings, wiring: Wiring) -> FileInstrument:
    interval = _table_interval(settings, wiring)
    return LoggerNet(wiring.path(".dat"), _logger_fields(wiring), wiring.now, interval, _clock_ahead(settings))


def _keysight(settings: ScpiSettings, wiring: Wiring) -> Instrument:
    return Keysight({source.channel: signal for source, signal in wiring.signals().items()}, slots=3)


def _board(settings: SerialLineSettings, wiring: Wiring) -> Instrument:
    return Board(wiring.signals(), settings.request.encode(), settings.fields or 0)


def _vbus(settings: VbusSettings, wiring: Wiring) -> Instrument:
    controller = Controller(wiring.signals())
    return controller if settings.port.is_serial else LanAdapter(controller)


def _iio(settings: IioSettings, wiring: Wiring) -> FileInstrument:
    return IioChip(wiring.path("-iio"), settings, wiring.signals())


def _mqtt(settings: MqttSettings, wiring: Wiring) -> Instrument:
    return MqttBoard(wiring.signals(), wiring.now, wiring.device.interval)


def _onewire(settings: OneWireSettings, wiring: Wiring) -> FileInstrument:
    return OneWireBus(wiring.path("-w1"), wiring.signals())


@dataclass(frozen=True)
class Simulator:
    """Says how to simulate the devices of one driver, and how to point their tables at the simulation."""

    build: Callable[[Any, Wiring], Instrument | FileInstrument]  # from the device's settings
    location_key: str = "port"  # the key that says where the device is
    scheme: Callable[[Any], str] = lambda settings: "tcp"  # of its URL, if it is served on a socket
    defaults: Mapping[str, object] = field(default_factory=dict)  # keys that its table needs for the simulation


_SIMULATORS: dict[type[DeviceSettings], Simulator] = {
    CampbellSettings: Simulator(_campbell, location_key="url", scheme=lambda settings: "http"),
    DconSettings: Simulator(_dcon),
    FileSettings: Simulator(_loggernet, location_key="path", defaults={"utc_offset": "+00:00"}),
    IioSettings: Simulator(_iio, location_key="folder"),
    ModbusSettings: Simulator(_modbus, scheme=lambda settings: "rtu" if settings.is_rtu else "tcp"),
    MqttSettings: Simulator(_mqtt, location_key="url", scheme=lambda settings: "mqtt"),
    OneWireSettings: Simulator(_onewire, location_key="folder"),
    ScpiSettings: Simulator(_keysight),
    SerialLineSettings: Simulator(_board),
    VbusSettings: Simulator(_vbus),
}


def simulator_for(device: Device) -> Simulator:
    """Find the simulator of a device's driver. Raises `InputError` for a driver that has none."""
    for kind, simulator in _SIMULATORS.items():
        if isinstance(device.settings, kind):
            return simulator
    raise InputError(
        f"There is no simulator for the driver {device.driver}. Leave {device.name} out to simulate the rest."
    )
