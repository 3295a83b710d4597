"""What a driver is: settings, inputs, and one sample per input at each poll."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any, ClassVar, NamedTuple

from drivers.common import schema

COLD_JUNCTION = "cold_junction"  # the input under which a device offers its terminals' temperature
POLL_INTERVAL = schema.duration(low=0.1, high=3600)
TIMEOUT = schema.duration(low=0.01, high=60)


class Fault(IntEnum):
    """Says why a sample is missing or unusable. The numbers are stored, so they never change."""

    NONE = 0
    NO_LINK = 1
    NO_REPLY = 2
    BAD_REPLY = 3
    REFUSED = 4
    OPEN_INPUT = 5
    OVERLOAD = 6
    DEVICE_FAULT = 7
    NO_VALUE = 8
    SKIPPED = 9
    DRIVER_ERROR = 10


class Sample(NamedTuple):
    """One raw signal. `unit` is empty where the device does not say; `detail` explains a fault."""

    value: float
    unit: str = ""
    fault: Fault = Fault.NONE
    detail: str = ""

    @classmethod
    def missing(cls, fault: Fault, detail: str = "", unit: str = "") -> "Sample":
        """Make a sample that has no value, only the reason for that."""
        return cls(math.nan, unit, fault, detail)


class DeviceError(Exception):
    """A poll gave nothing. The message names the cause and the cure."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


@dataclass(frozen=True, kw_only=True)
class DeviceSettings:
    """The keys of a `[devices.NAME]` table. A driver's subclass adds its own."""

    interval: Annotated[float | None, POLL_INTERVAL] = None
    timeout: Annotated[float, TIMEOUT] = 0.5
    serial: Annotated[str | None, schema.text] = None
    retry: Annotated[float | None, POLL_INTERVAL] = None  # how often it is tried while it is offline

    keeps_records: ClassVar[bool] = False  # the device is a logger, and its inputs are the columns of its records
    furthest_ahead_s: ClassVar[float] = 0  # by which its own clock may date a value that counts as present
    shares_port: ClassVar[bool] = True  # False if a second device of this driver on the same port is a mistake

    def parse_input(self, value: object) -> Hashable:
        """Turn a channel's `input` into what the driver will be given. Raises `SettingsError`."""
        if isinstance(value, int):
            return value
        return schema.text(value)

    def as_thermocouple(self, source: Any, kind: str) -> Any:
        """Return the input set up for this kind of thermocouple, if the device must be told what is on it."""
        return source

    def as_resistance(self, source: Any) -> Any:
        """Return the input set up to measure ohms, if the device must be told what is on it."""
        return source

    def unit_of(self, source: Any) -> str | None:
        """Return an input's unit, "" if the device will never say, or None if only a poll will tell."""
        return None

    @property
    def has_cold_junction(self) -> bool:
        """Whether the device offers the input `COLD_JUNCTION`."""
        return False

    @property
    def bus(self) -> Hashable:
        """Names the device's bus. Devices on one bus are polled in turn. With None, it shares a bus with no other."""
        return None


class Driver(ABC):
    """Polls one device. Creating it does no I/O, so a device may be off at the start."""

    Settings: ClassVar[type[DeviceSettings]] = DeviceSettings
    serial_is_a_name: ClassVar[bool] = False  # such as a model's, which several instruments may have

    def __init__(self, settings: Any, inputs: Sequence[Any]) -> None:
        self.settings = settings
        self.inputs = inputs
        self.identity = ""  # what the device says it is
        self.serial = ""  # what tells it from others, if anything does

    @property
    def lessons(self) -> list[str]:
        """Say in sentences what the driver has learnt that the device needs."""
        return []

    @abstractmethod
    def poll(self, timeout: float) -> Sequence[Sample]:
        """Read one sample per input, in order, waiting at most `timeout` seconds for each reply.

        Raises `DeviceError` if the device as a whole fails. It will be polled again later.
        """

    def close(self) -> None:  # noqa: B027 - most drivers hold nothing
        """Release what the driver holds."""


class Subscriber(Driver):
    """Cannot ask for values. They come when the device likes, and each poll takes what has come."""

    def __init__(self, settings: Any, inputs: Sequence[Any]) -> None:
        super().__init__(settings, inputs)
        # The station sets these two before the first poll.
        self.poll_interval_s: float = settings.interval or 1.0
        self.monotonic: Callable[[], float] = time.monotonic

    @abstractmethod
    def listen(self, timeout: float) -> None:
        """Wait a while for values, so that a single poll has something to show. Raises `DeviceError`."""
