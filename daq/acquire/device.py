"""One device: its polls, its state of health, and backing off while it is silent."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from daq.acquire.reports import Report
from daq.acquire.serials import SerialNumbers
from daq.common.clock import Clock
from daq.common.constants import MS_PER_S
from daq.common.series import Layout
from daq.pipeline.calibrate import JUNCTION_COLUMN
from daq.station.station import Device, Station
from daq.store.journal import Event, Health
from daq.store.samples import Scan
from drivers.common import registry
from drivers.common.base import COLD_JUNCTION, DeviceError, Fault, Sample, Subscriber
from drivers.common.secrecy import without_logins

log = logging.getLogger("daq")

LARGEST_CLOCK_SKEW_S = 30  # by which a logger's clock may differ from the computer's

_OFFLINE_AFTER_FAILURES = 3  # in a row
_FIRST_BACK_OFF_S = 0.25  # doubles with each further failure
_BACK_OFF_DOUBLINGS = 4
_FIRST_FULL_TIMEOUT = 10  # a silent device gets its whole time-out after this many failures …
_FULL_TIMEOUT_EVERY = 64  # … and then once in so many, in case it is only slow
_LONGEST_SKIP_MS = 120_000  # of missed scans that are stored one by one; the event log explains longer gaps
_EARLY_WAKE_MS = 1  # a thread that wakes this much before a slot counts as on time


class PolledDevice:
    """A device that is sampled once in each slot. A slot is a multiple of its interval, in Unix milliseconds.

    A clock epoch is the time between two steps of the clock, and each scan carries the number of its own.

    The thread of its bus owns it. Other threads read its attributes and properties, and call only the methods
    that say so.
    """

    def __init__(self, station: Station, device: Device, clock: Clock, serials: SerialNumbers) -> None:
        channels = station.channels_on(device.name)
        inputs = {channel.name: channel.input for channel in channels}
        if device.settings.has_cold_junction and any(channel.uses_device_cold_junction for channel in channels):
            inputs[JUNCTION_COLUMN] = COLD_JUNCTION

        self.name = device.name
        self.settings = device.settings
        self.interval_ms = round(device.interval * MS_PER_S)
        self.definition = (device, tuple(inputs.items()))  # an edit that leaves this the same keeps this object
        self.driver = registry.find(device.driver)(device.settings, list(inputs.values()))
        if isinstance(self.driver, Subscriber):
            self.driver.poll_interval_s, self.driver.monotonic = device.interval, clock.monotonic
        self.layout = Layout(self.name, self.interval_ms, tuple((name, "") for name in inputs))
        self.health = Health(self.name, "waiting", clock.now())
        self.samples: Sequence[Sample] = ()  # of the last poll
        self._clock = clock
        self._serials = serials
        self._namesakes: dict[str, int] = {}  # devices whose name its instrument gave, and their answers until then
        self._last_slot_ms = self.slot_ms(clock.now())
        self._clock_epoch = 0
        self._units: tuple[str, ...] = ()
        self._failures = 0  # in a row
        self._fault = Fault.SKIPPED  # the reason that a missing scan is given
        self._retry_at = -math.inf  # on the monotonic clock
        self._told: set[str] = set()  # the lessons that have their event

    @property
    def is_answering(self) -> bool:
        return self.health.state == "ok" and not self._failures

    @property
    def gets_full_timeout(self) -> bool:
        """Tell whether it answers, or is at failure 10, 74, 138 and so on, in case it is only slow."""
        return self.is_answering or self._failures % _FULL_TIMEOUT_EVERY == _FIRST_FULL_TIMEOUT

    @property
    def is_behind(self) -> bool:
        """Tell whether it is a logger that holds more than has been collected."""
        return False

    @property
    def has_more(self) -> bool:
        """Tell whether it is to be polled again at once."""
        return False

    @property
    def needs_cursor(self) -> bool:
        """Tell whether it is a logger that waits for `collect_from`."""
        return False

    def collect_from(self, cursor: str) -> None:
        """Tell a logger where collecting goes on. Any thread may call this."""

    def pause_collecting(self) -> None:
        """Tell a logger to wait for a cursor. Any thread may call this."""

    def slot_ms(self, now: float) -> int:
        """Return the last slot that has begun."""
        return int(now * MS_PER_S + _EARLY_WAKE_MS) // self.interval_ms * self.interval_ms

    def next_slot(self, now: float) -> float:
        """Return when the next slot begins, in Unix seconds."""
        return (self.slot_ms(now) + self.interval_ms) / MS_PER_S

    def is_due(self, now: float) -> bool:
        return self.slot_ms(now) > self._last_slot_ms or self.has_more

    def is_ahead_of(self, now: float) -> bool:
        """Tell whether its last poll lies in the future, as it does after the clock has stepped back."""
        return self.slot_ms(now) < self._last_slot_ms

    def resume_after_clock_step(self, number: int, start: float) -> None:
        """Go on from the next slot of a clock that has stepped. After a small step no slot is polled twice."""
        if number == self._clock_epoch:
            return
        self._clock_epoch = number
        self.health = self.health._replace(since=min(self.health.since, start))
        if abs(self.slot_ms(start) - self._last_slot_ms) > self.interval_ms:
            self._last_slot_ms = self.slot_ms(start)

    def adopt_clock_epoch(self, number: int) -> None:
        """Join a bus in its present epoch, as a device that has seen no earlier one."""
        self._clock_epoch = number

    def take_over(self, old: "PolledDevice") -> None:
        """Carry on from the same device, as an earlier station file had it."""
        self._last_slot_ms = self.slot_ms(old._last_slot_ms / MS_PER_S)
        self._clock_epoch = old._clock_epoch
        self.health = old.health

    def poll_slot(self, now: float, timeout_s: float | None) -> list[Report]:
        """Poll for the present slot. Returns its scan, those missed before it, and any change of state.

        Without a time-out it is not asked, and its scan is missing.
        """
        slot_ms = self.slot_ms(now)
        reports = self._missed_before(slot_ms)
        self._last_slot_ms = slot_ms
        if timeout_s is None or self.is_backing_off():
            return [*reports, self._missing_scan(slot_ms)]
        try:
            scan = self.read(timeout_s, slot_ms)
        except DeviceError as error:
            return [*reports, *self._note_failure(error), *self._new_lessons(), self._missing_scan(slot_ms)]
        if not self.is_answering or isinstance(self.driver, Subscriber):
            reports += self._new_lessons()
        return [*reports, *self._note_answer(), scan]

    def read(self, timeout_s: float, time_ms: int = 0) -> Scan:
        """Poll once, and return a scan with this stamp. Raises `DeviceError`."""
        with self._bugs_as_device_errors():
            self.samples = self.driver.poll(timeout_s)
            self._check_serial()
            if len(self.samples) != len(self.layout.columns):
                raise ValueError(f"{len(self.samples)} samples for {len(self.layout.columns)} inputs")
            values, units, faults, _ = zip(*self.samples, strict=True)
            if units != self._units:
                names = [name for name, _ in self.layout.columns]
                self.layout = self.layout._replace(columns=tuple(zip(names, units, strict=True)))
                self._units = units
            if not math.isfinite(sum(values)):  # one quick test for all of them
                values = tuple(value if math.isfinite(value) else math.nan for value in values)
                faults = tuple(map(_fault_of, self.samples))
            return Scan(self.layout, time_ms, values, bytes(faults), self._clock_epoch)

    def declare_hung(self, seconds: float) -> list[Report]:
        """Put it offline. The main thread calls this, but only while the thread of the bus is stuck in a poll.

        Should that poll return at this very moment, the device is online again with its next answer.
        """
        message = f"Its poll has held up its port for {seconds:.0f} s. Restart the daemon, and report it."
        return self._enter_state("offline", message, f"Device {self.name} hangs. {message}")

    def is_backing_off(self) -> bool:
        return self._clock.monotonic() < self._retry_at

    def _new_lessons(self) -> list[Report]:
        new = [lesson for lesson in self.driver.lessons if lesson not in self._told]
        self._told.update(new)
        return [Event(self._clock.now(), "learnt", self.name, f"Device {self.name}: {lesson}") for lesson in new]

    def _check_serial(self) -> None:
        """Refuse an instrument that is not the one named in the station file, or that was another device."""
        found = self.driver.serial
        wanted = self.settings.serial
        expected = wanted or self._serials.of(self.name)
        if not found or not expected or found == expected:
            return
        if owner := self._serials.other_device_with(found, self.name):
            if self.driver.serial_is_a_name and not wanted and self._still_answers(owner):
                return  # two instruments have the same name
            whose = f"which belongs to {owner}"
        elif wanted:
            whose = f"not {wanted}"
        else:
            return  # the instrument has been replaced
        raise DeviceError(
            Fault.DEVICE_FAULT,
            f"The instrument that answers is {found}, {whose}. If adapters have swapped, name their ports by "
            f'/dev/serial/by-id or by-path. If it is the right one, set serial = "{found}" for this device.',
        )

    def _still_answers(self, owner: str) -> bool:
        """Tell whether `owner` has answered since this device first gave its name, as it would not after a swap."""
        answers = self._serials.answers_of(owner)
        return answers > self._namesakes.setdefault(owner, answers)

    @contextmanager
    def _bugs_as_device_errors(self) -> Iterator[None]:
        try:
            yield
        except DeviceError:
            raise
        except Exception as error:
            if self._fault != Fault.DRIVER_ERROR:
                log.exception("The driver of %s failed.", self.name)
            message = f"The driver failed with {error!r}. This is a bug in the software, not the device: report it."
            raise DeviceError(Fault.DRIVER_ERROR, message) from error

    def _missed_before(self, slot_ms: int) -> list[Report]:
        missed_ms = range(self._last_slot_ms + self.interval_ms, slot_ms, self.interval_ms)
        if not missed_ms:
            return []
        if slot_ms - self._last_slot_ms <= _LONGEST_SKIP_MS:
            return [self._missing_scan(time_ms) for time_ms in missed_ms]
        message = f"{len(missed_ms)} scans of {self.name} were missed: its port or the computer stood still."
        return [Event(missed_ms[0] / MS_PER_S, "gap", self.name, message, until=missed_ms[-1] / MS_PER_S)]

    def _missing_scan(self, time_ms: int) -> Scan:
        width = len(self.layout.columns)
        faults = bytes([self._fault] * width)
        return Scan(self.layout, time_ms, values=(math.nan,) * width, faults=faults, clock_epoch=self._clock_epoch)

    def _note_answer(self) -> list[Report]:
        self._failures = 0
        self._fault = Fault.SKIPPED
        self.health = self.health._replace(polls=self.health.polls + 1, identity=self.driver.identity)
        reports = self._note_serial()
        if self.health.state != "ok":
            reports += self._enter_state("ok", "", f"Device {self.name} is online.")
        return reports

    def _note_serial(self) -> list[Report]:
        self._namesakes.clear()
        self._serials.note_answer(self.name)
        new = self.driver.serial
        old = self._serials.of(self.name)
        if not new or new == old:
            return []
        self._serials.remember({self.name: new})
        if not old:
            return []
        message = f"Device {self.name} is now the instrument {new}, not {old}. Check its calibration."
        return [Event(self._clock.now(), "instrument", self.name, message)]

    def _note_failure(self, error: DeviceError) -> list[Report]:
        # Noise on a line turns any fault into a bad reply and back, which is no new cause.
        has_new_cause = error.fault != self._fault and Fault.BAD_REPLY not in (error.fault, self._fault)
        if error.fault != Fault.DEVICE_FAULT:
            self._namesakes.clear()
        self._failures += 1
        self._fault = error.fault
        self.health = self.health._replace(polls=self.health.polls + 1, failures=self.health.failures + 1)
        is_offline = self._failures >= _OFFLINE_AFTER_FAILURES
        if is_offline:
            doublings = min(self._failures - _OFFLINE_AFTER_FAILURES, _BACK_OFF_DOUBLINGS)
            self._retry_at = self._clock.monotonic() + (self.settings.retry or _FIRST_BACK_OFF_S * 2**doublings)
        if self.health.state == "ok" and not is_offline:
            return []
        if self.health.state == "offline" and not has_new_cause:
            return []
        return self._enter_state("offline", str(error), f"Device {self.name} is offline. {error}")

    def _enter_state(self, state: str, cause: str, event_message: str) -> list[Report]:
        now = self._clock.now()
        cause, event_message = without_logins(cause), without_logins(event_message)
        since = self.health.since if state == self.health.state else now
        self.health = self.health._replace(state=state, since=since, message=cause)
        return [self.health, Event(now, f"device-{state}", self.name, event_message)]


def _fault_of(sample: Sample) -> int:
    """Return the sample's fault code. A value that is no number always has one."""
    if not sample.fault and not math.isfinite(sample.value):
        return Fault.NO_VALUE
    return sample.fault
