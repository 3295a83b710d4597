"""Converters and thermometer chips that Linux reads itself, through its Industrial I/O (IIO) files."""

import errno
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, NamedTuple

from drivers.common import schema
from drivers.common.base import DeviceError, DeviceSettings, Driver, Fault, Sample

_INPUT = re.compile(r"voltage\d+(-voltage\d+)?|temp\d*(_[a-z]+)?")
_NUMBER = re.compile(r"-?\d{1,12}(\.\d{1,12})?", re.ASCII)
_LONGEST_FILE = 64  # bytes
_MILLI = 1000  # the kernel gives m°C
_FULL_SCALE = 32768  # counts of an ADS1115 and of a MAX31865
_ADS1015_FULL_SCALE = 2048
_ADS1115_COARSEST_STEP = 0.1875  # mV; a coarser one is an ADS1015's
_ADS1015_TOP_IN_16_BITS = 32752  # counts; many boards that are sold as an ADS1115 hold an ADS1015
_SHARED_STEP = 0.125  # mV, of an ADS1115 at ±4096 mV and of an ADS1015 at ±256 mV
_NARROWEST_RANGE = 256  # mV
_SMALL_SIGNAL = 50  # mV, which no thermopile or thermocouple exceeds
_MAX6675_HIGHEST = 4095  # counts

# What a chip's `name` file may hold. Linux has one driver for both converters, and a name for each type of MAX31855.
_NAMES = {"ads1115": "ads1[01]15", "max31855": "max31855[a-z]?"}
_THERMOCOUPLE_CHIPS = ("max6675", "max31855", "max31856")
_OPEN = "The sensor is open or shorted. Check its wires."
_FAULT_FILES = {
    "fault_oc": (Fault.OPEN_INPUT, _OPEN),
    "fault_ovuv": (Fault.DEVICE_FAULT, "The chip finds a wrong voltage on its input. Check the sensor's insulation."),
}


class IioInput(NamedTuple):
    """Names an input's files, and the thermocouple that the station file puts on it."""

    name: str
    thermocouple: str = ""

    @property
    def kind(self) -> str:
        return "voltage" if self.name.startswith("voltage") else "temp"


@dataclass(frozen=True, kw_only=True)
class IioSettings(DeviceSettings):
    """Holds the keys of an `iio` device."""

    chip: Annotated[str, lambda value: schema.text(value).strip().lower()]
    address: Annotated[str | None, schema.text] = None
    reference_resistor: Annotated[float | None, schema.number(10, 100_000, "Ω")] = None
    folder: Annotated[Path, schema.path] = Path("/sys/bus/iio/devices")

    def __post_init__(self) -> None:
        if self.chip == "max31865" and not self.reference_resistor:
            cure = "Read it on the board: usually 430 (Ω) for a Pt100, and 4300 for a Pt1000."
            raise schema.SettingsError(f"is missing, and a MAX31865 needs it. {cure}", "reference_resistor")
        if self.chip != "max31865" and self.reference_resistor:
            raise schema.SettingsError('is only for chip = "max31865". Remove it.', "reference_resistor")

    def parse_input(self, value: object) -> IioInput:
        if not isinstance(value, str) or not _INPUT.fullmatch(value):
            cure = 'Write it like "voltage0", "voltage0-voltage1", "temp" or "temp_ambient".'
            raise schema.SettingsError(f"{schema.quoted(value)} is no input of a chip. {cure}")
        return IioInput(value)

    def as_thermocouple(self, source: IioInput, kind: str) -> IioInput:
        return source._replace(thermocouple=kind) if source.name == "temp" else source

    def unit_of(self, source: IioInput) -> str:
        if self.reference_resistor:
            return "ohm"
        return "mV" if source.kind == "voltage" else "°C"


def _text(file: Path) -> str | None:
    """Read a file of the kernel's, or return None if there is none. Raises `OSError`."""
    try:
        with file.open("rb", buffering=0) as stream:
            return stream.read(_LONGEST_FILE).decode("latin-1").strip()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _number(*files: Path) -> float | None:
    """Read the first of these files that exists. Raises `DeviceError` if it holds no number."""
    for file in files:
        if (text := _text(file)) is None:
            continue
        if not _NUMBER.fullmatch(text):
            raise DeviceError(Fault.BAD_REPLY, f"{file.name} holds no number. Check the chip's wires and supply.")
        return float(text)
    return None


def _address_of(chip: Path) -> str:
    """Return where a chip is wired, such as spi0.1 or 1-0048. Unlike its number, that outlasts a restart."""
    return chip.resolve().parent.name


class IioDriver(Driver):
    """Finds its chip anew at each poll, since the kernel numbers chips in the order in which they appear."""

    Settings = IioSettings

    def __init__(self, settings: IioSettings, inputs: Sequence[IioInput]) -> None:
        super().__init__(settings, inputs)
        self._advice: dict[str, str] = {}  # by input

    @property
    def lessons(self) -> list[str]:
        return list(self._advice.values())

    def poll(self, timeout: float) -> list[Sample]:
        chip = self._find()
        return [self._sample(chip, source) for source in self.inputs]

    def _find(self) -> Path:
        settings: IioSettings = self.settings
        try:
            names = {file.parent: (_text(file) or "").lower() for file in sorted(settings.folder.glob("*/name"))}
        except OSError as error:
            raise DeviceError(Fault.NO_LINK, f"Cannot read {error.filename}: {error.strerror}. Check it.") from None
        pattern = _NAMES.get(settings.chip, re.escape(settings.chip))
        found = [chip for chip, name in names.items() if re.fullmatch(pattern, name)]
        found = [chip for chip in found if settings.address in (None, _address_of(chip))]
        if len(found) == 1:
            self.identity = f"{names[found[0]]} at {_address_of(found[0])}"
            return found[0]
        present = ", ".join(f"{name} at {_address_of(chip)}" for chip, name in names.items()) or "no chip"
        if found:
            raise DeviceError(Fault.NO_LINK, f"Several chips have that name: {present}. Choose one with `address`.")
        wanted = f"{settings.chip} at {settings.address}" if settings.address else settings.chip
        cure = "Check its wires. On a Raspberry Pi, add its dtoverlay to config.txt and restart."
        raise DeviceError(Fault.NO_LINK, f"There is no {wanted} in {settings.folder}, which has: {present}. {cure}")

    def _sample(self, chip: Path, source: IioInput) -> Sample:
        unit = self.settings.unit_of(source)
        try:
            if source.name == "temp":
                self._check_sensor(chip, source)
            return Sample(self._value(chip, source), unit)
        except DeviceError as error:
            return Sample.missing(error.fault, str(error), unit)
        except OSError as error:
            if self.settings.chip.startswith(_THERMOCOUPLE_CHIPS) and error.errno in (errno.EINVAL, errno.EIO):
                return Sample.missing(Fault.OPEN_INPUT, _OPEN, unit)
            detail = f"Cannot read it: {error.strerror}. Check the chip's wires, and the permissions of {chip}."
            return Sample.missing(Fault.NO_REPLY, detail, unit)

    def _check_sensor(self, chip: Path, source: IioInput) -> None:
        """Raise `DeviceError` if the chip reports a fault, or is made or set for another thermocouple."""
        for name, (fault, detail) in _FAULT_FILES.items():
            if _number(chip / name):
                raise DeviceError(fault, detail)
        if source.thermocouple:
            kind = _text(chip / "in_temp_thermocouple_type") or ""
            if not kind.isalpha():  # then the name may tell, as max31855k does
                name = (_text(chip / "name") or "").upper()
                kind = "K" if name == "MAX6675" else name.removeprefix("MAX31855")
            if kind.isalpha() and kind.upper() != source.thermocouple:
                cure = "Correct the sensor's `kind`, or the type in the chip's dtoverlay."
                raise DeviceError(
                    Fault.DEVICE_FAULT, f"The chip converts type {kind}, not {source.thermocouple}. {cure}"
                )

    def _value(self, chip: Path, source: IioInput) -> float:
        def attribute(suffix: str) -> float | None:
            """Read the input's own file, or else the one that it shares with the others of its kind."""
            shared = re.sub(r"\d+", "", source.name)
            return _number(*(chip / f"in_{name}_{suffix}" for name in (source.name, shared, source.kind)))

        per_unit = _MILLI if source.kind == "temp" else 1
        raw = _number(chip / f"in_{source.name}_raw")
        if raw is None:
            finished = _number(chip / f"in_{source.name}_input")
            if finished is None or self.settings.reference_resistor:
                raise DeviceError(Fault.NO_VALUE, f"The chip has no such input. It has: {_inputs_of(chip)}.")
            return finished / per_unit
        if self.settings.reference_resistor:  # the kernel's scale for a MAX31865 gives no true temperature
            if not 0 < raw < _FULL_SCALE - 1:
                raise DeviceError(Fault.OPEN_INPUT, _OPEN)
            return float(raw * self.settings.reference_resistor / _FULL_SCALE)
        scale = attribute("scale")
        if not scale:
            raise DeviceError(Fault.NO_VALUE, "Linux gives no scale for this input. Check the chip's dtoverlay.")
        if self.settings.chip in ("ads1115", "ads1015"):
            self._check_range(source, raw, scale)
        elif self.settings.chip.startswith(_THERMOCOUPLE_CHIPS):
            self._check_thermocouple_count(chip, raw)
        return (raw + (attribute("offset") or 0)) * scale / per_unit

    def _check_range(self, source: IioInput, raw: float, scale: float) -> None:
        is_ads1015 = scale > _ADS1115_COARSEST_STEP
        if scale == _SHARED_STEP and self.settings.chip == "ads1015":  # Linux may give an ADS1115 this name too
            is_ads1015 = -_ADS1015_FULL_SCALE <= raw < _ADS1015_FULL_SCALE
        full_scale = _ADS1015_FULL_SCALE if is_ads1015 else _FULL_SCALE
        span = round(full_scale * scale)
        if not -full_scale < raw < full_scale - 1 or raw == _ADS1015_TOP_IN_16_BITS:
            raise DeviceError(Fault.OVERLOAD, f"The signal is beyond ±{span} mV. Check its wires, or widen the range.")
        if span > _NARROWEST_RANGE and abs(raw * scale) < _SMALL_SIGNAL and source.name not in self._advice:
            self._advice[source.name] = (
                f"{source.name} has the range ±{span} mV, in steps of {scale * _MILLI:g} µV. "
                f"For a pyranometer or a thermocouple, set ±{_NARROWEST_RANGE} mV in the chip's dtoverlay."
            )

    def _check_thermocouple_count(self, chip: Path, raw: float) -> None:
        """SPI has no acknowledgement, so a chip that is not there reads as zeros."""
        if raw == 0 and not any(_number(file) for file in chip.glob("in_temp*_raw")):
            detail = "The chip sends only zeros. Check its wires and supply. A MAX6675 also does so below 0 °C."
            raise DeviceError(Fault.NO_VALUE, detail)
        if self.settings.chip == "max6675" and raw >= _MAX6675_HIGHEST:
            raise DeviceError(Fault.OPEN_INPUT, _OPEN)


def _inputs_of(chip: Path) -> str:
    matches = (re.fullmatch(r"in_(.+)_(raw|input)", file.name) for file in sorted(chip.glob("in_*")))
    return ", ".join(match[1] for match in matches if match) or "none"
