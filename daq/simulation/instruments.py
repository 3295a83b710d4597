"""A simulated instrument for each device of a station, giving the raw signals that its calibrations expect."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from daq.common.errors import InputError
from daq.common.quantities import TEMPERATURES
from daq.station.channels import Channel
from daq.station.station import Device, Station
from drivers.campbell.driver import CampbellSettings
from drivers.common.base import COLD_JUNCTION
from drivers.dcon.driver import DconSettings
from drivers.dcon.values import ADAM_RANGES
from drivers.file import FileSettings
from drivers.modbus.driver import ModbusSettings
from drivers.modbus.profile import Profile
from drivers.modbus.registers import Register
from drivers.onewire import OneWireSettings
from drivers.scpi import ScpiSettings
from drivers.serial_line import SerialLineSettings
from drivers.simulators.board import Board
from drivers.simulators.campbell import CampbellLogger, Fields
from drivers.simulators.dcon import DconModule
from drivers.simulators.files import LoggerNet, OneWireBus
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.scpi import Keysight
from drivers.simulators.servers import Instrument

World = Callable[[str, float], float]  # a channel's physical value at a time
Truth = Callable[[str], float]  # a channel's physical value now

TERMINALS = 27.4  # °C inside the logger


def _raw(channel: Channel, unit: str, value: float, junction: float = TERMINALS) -> float:
    """The calibration, backwards."""
    if not (conversion := channel.calibration.conversion(unit, channel.stored_unit)):
        return 0.0
    return float(conversion.invert(value, junction))


def _signal(channel: Channel, unit: str, truth: Truth) -> Callable[[], float]:
    source = channel.calibration.cold_junction_source

    def signal() -> float:
        junction = truth(source) if isinstance(source, str) else TERMINALS if source is None else source
        return _raw(channel, unit, truth(channel.name), junction)

    return signal


def _dcon_range(channel: Channel) -> int:
    """The narrowest range that holds the sensor's signal."""
    sensor = channel.sensor
    if sensor is None and channel.quantity in TEMPERATURES:
        return 0x10
    if sensor and sensor.gives_current:
        return 0x06
    full_scale = channel.measurand.full_scale
    if sensor and sensor.full_scale is not None:
        full_scale = sensor.full_scale
    for code in (0x00, 0x01, 0x02, 0x03, 0x04, 0x05, 0x09, 0x08, 0x06):
        span = ADAM_RANGES[code]
        fits = channel.calibration.conversion(span.unit, channel.stored_unit)
        if fits and abs(_raw(channel, span.unit, full_scale)) <= span.high:
            return code
    return 0x08


def _dcon(settings: DconSettings, channels: list[Channel], truth: Truth) -> Instrument:
    inputs = {}
    for channel in channels:
        if isinstance(channel.input, int):
            code = _dcon_range(channel)
            inputs[channel.input] = code, _signal(channel, ADAM_RANGES[code].unit, truth)
    return DconModule(inputs, settings.address, cold_junction=lambda: TERMINALS)


def _counting(flow_signal: Callable[[], float], now: Callable[[], float], register: Register) -> Callable[[], float]:
    """A counter of pulses that come at the rate of `flow_signal`."""
    last, total = now(), 0.0

    def count() -> float:
        nonlocal last, total
        last, total = now(), total + max(np.nan_to_num(flow_signal()), 0) * abs(now() - last)
        return int(total) % (1 << 16 * register.width - register.type.startswith("int"))

    return count


def _modbus(settings: ModbusSettings, channels: list[Channel], truth: Truth, now: Callable[[], float]) -> Instrument:
    tcp = settings.port.scheme == "tcp"
    profile = settings.profile or Profile(title="", inputs={})
    words = {sign.register: (sign.values or sign.between)[0] for sign in profile.identify}
    signals = {}
    for channel in channels:
        register = settings.register_of(channel.input)
        if register.range_register is not None:
            words[register.range_register] = code = _dcon_range(channel)
            register = profile.ranges[code].applied_to(register)
        signals[register] = _signal(channel, register.unit, truth)
        conversion = channel.calibration.conversion(register.unit, channel.stored_unit)
        if conversion and conversion.fastest_count:
            signals[register] = _counting(signals[register], now, register)
    if settings.has_cold_junction:
        signals[settings.register_of(COLD_JUNCTION)] = lambda: TERMINALS
    if "SMP" in profile.title:
        return SmpPyranometer(settings.address, signals, tcp)
    words |= {register.decimals_register: 0 for register in signals if register.decimals_register is not None}
    words |= {status.register: status.healthy for status in profile.status if status.function > 2}
    device = ModbusDevice(settings.address, signals, words, tcp)
    device.bits = {status.register: bool(status.healthy) for status in profile.status if status.function <= 2}
    device.most_registers = profile.max_registers
    return device


def _fields(channels: list[Channel], world: World) -> Fields:
    """A logger's program does the conversions, but for a pyranometer's millivolts."""

    def field(channel: Channel) -> tuple[str, Callable[[float], float]]:
        is_raw = (
            channel.sensor
            and not channel.sensor.CONVERTED_BY_LOGGERS
            and channel.sensor.conversion("", channel.stored_unit)
        )
        unit = channel.unit or ("" if is_raw else channel.stored_unit)
        return unit, lambda time: _raw(channel, unit, world(channel.name, time))

    return {channel.input: field(channel) for channel in channels}


def instrument_for(
    station: Station, device: Device, world: World, now: Callable[[], float], folder: Path
) -> Instrument | LoggerNet | OneWireBus:
    """Those that are read through files keep them in `folder`."""
    channels = station.channels_on(device.name)
    settings = device.settings

    def truth(channel: str) -> float:
        return world(channel, now())

    if isinstance(settings, DconSettings):
        return _dcon(settings, channels, truth)
    if isinstance(settings, ModbusSettings):
        return _modbus(settings, channels, truth, now)
    if isinstance(settings, CampbellSettings | FileSettings):
        ahead = settings.utc_offset.utcoffset(None).total_seconds() if settings.utc_offset else 0
        interval = int(settings.table_interval or station.site.record_interval)
        if isinstance(settings, FileSettings):
            return LoggerNet(
                folder / f"{device.name}.dat".replace("/", "_"), _fields(channels, world), now, interval, ahead
            )
        return CampbellLogger(_fields(channels, world), now, settings.table, interval, ahead)
    signals = {channel.input: _signal(channel, settings.unit_of(channel.input) or "", truth) for channel in channels}
    if isinstance(settings, ScpiSettings):
        return Keysight({source.channel: signal for source, signal in signals.items()}, slots=3)
    if isinstance(settings, SerialLineSettings):
        return Board(signals, settings.request.encode(), settings.fields or 0)
    if isinstance(settings, OneWireSettings):
        return OneWireBus(folder / f"{device.name}-w1".replace("/", "_"), signals)
    raise InputError(
        f"There is no simulator for the driver {device.driver}. Leave {device.name} out to simulate the rest."
    )
