"""A simulated instrument for each device of a station, giving the raw signals that its calibrations expect."""

from collections.abc import Callable

from daq import units
from daq.models import thermocouple
from daq.station.channels import Channel
from daq.station.sensors import CurrentLoop, Linear, Pyranometer, Thermocouple
from daq.station.station import Device, Station
from drivers.base import COLD_JUNCTION
from drivers.dcon.driver import DconSettings
from drivers.dcon.values import ADAM_RANGES
from drivers.modbus.driver import ModbusSettings
from drivers.simulators.dcon import DconModule
from drivers.simulators.modbus import ModbusDevice, SmpPyranometer
from drivers.simulators.servers import Instrument

Truth = Callable[[str], float]  # a channel's physical value now

TERMINALS = 27.4  # °C inside the logger
_FULL_SCALE = dict.fromkeys(units.IRRADIANCES, 1600) | {"temperature": 200, "temp_air": 60, "wind_speed": 40}


def _raw(channel: Channel, unit: str, value: float, junction: float = TERMINALS) -> float:
    """The calibration, backwards."""
    if not (conversion := channel.calibration.conversion(unit, channel.stored_unit)):
        return 0.0
    if conversion.thermocouple:
        celsius = (value - conversion.after.offset) / conversion.after.gain
        value = float(thermocouple.millivolts(conversion.thermocouple, celsius, junction))
    return (value - conversion.before.offset) / conversion.before.gain


def _signal(channel: Channel, unit: str, truth: Truth) -> Callable[[], float]:
    source = channel.sensor.cold_junction if isinstance(channel.sensor, Thermocouple) else None

    def signal() -> float:
        junction = truth(source) if isinstance(source, str) else TERMINALS if source is None else source
        return _raw(channel, unit, truth(channel.name), junction)

    return signal


def _dcon_range(channel: Channel) -> int:
    """The narrowest range that holds the sensor's signal."""
    sensor = channel.sensor
    if sensor is None and channel.quantity in units.TEMPERATURES:
        return 0x10
    if (isinstance(sensor, CurrentLoop) and not sensor.shunt) or (isinstance(sensor, Pyranometer) and sensor.mv_per_ma):
        return 0x06
    full_scale = _FULL_SCALE.get(channel.quantity, 100)
    if isinstance(sensor, CurrentLoop | Linear) and sensor.range:
        full_scale = round(max(sensor.range))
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


def _modbus(settings: ModbusSettings, channels: list[Channel], truth: Truth) -> Instrument:
    signals = {}
    for channel in channels:
        register = settings.register_of(channel.input)
        signals[register] = _signal(channel, register.unit, truth)
    if settings.has_cold_junction:
        signals[settings.register_of(COLD_JUNCTION)] = lambda: TERMINALS
    tcp, profile = settings.port.scheme == "tcp", settings.profile
    if profile and "SMP" in profile.title:
        return SmpPyranometer(settings.address, signals, tcp)
    words = {register.decimals_register: 0 for register in signals if register.decimals_register is not None}
    words |= {status.register: status.healthy for status in (profile.status if profile else ())}
    return ModbusDevice(settings.address, signals, words, tcp)


def instrument_for(station: Station, device: Device, truth: Truth) -> Instrument:
    channels = station.channels_on(device.name)
    if isinstance(device.settings, DconSettings):
        return _dcon(device.settings, channels, truth)
    assert isinstance(device.settings, ModbusSettings)
    return _modbus(device.settings, channels, truth)
