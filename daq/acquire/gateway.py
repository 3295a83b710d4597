"""Rations the attempts at silent devices behind a gateway, which serves nobody else while it waits for one."""

import math
from collections.abc import Sequence

from daq.acquire.device import PolledDevice
from daq.acquire.reports import Report
from daq.common.clock import Clock

_TIMEOUT_S = 6.0  # within which a gateway gives up; waiting for that keeps requests from queueing there
_SPARED = 9  # times as long as an attempt has taken, for which the port is then left to the devices that answer


class Gateway:
    """Lets the silent devices take turns, in a tenth of the time."""

    LESSON = (
        "Its gateway answers nobody while it waits for a silent device, so such devices are tried seldom. "
        "A device's `retry` sets how often."
    )

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._tried_at: dict[str, float] = {}  # by device, on the monotonic clock
        self._next_attempt_at = -math.inf

    def poll_doubtful(self, device: PolledDevice, devices: Sequence[PolledDevice], now: float) -> list[Report]:
        """Poll a device that is not answering, if it is its turn. Otherwise its scan is missing."""
        if device.is_backing_off() or not self._is_its_turn(device, devices):
            return device.poll_slot(now, timeout_s=None)
        began = self._clock.monotonic()
        lessons_before = len(device.driver.lessons)
        reports = device.poll_slot(now, max(device.settings.timeout, _TIMEOUT_S))
        ended = self._tried_at[device.name] = self._clock.monotonic()
        has_learnt = len(device.driver.lessons) > lessons_before  # so it is there, and may answer the next attempt
        if not device.is_answering and not has_learnt:
            self._next_attempt_at = ended + _SPARED * (ended - began)
        return reports

    def _is_its_turn(self, device: PolledDevice, devices: Sequence[PolledDevice]) -> bool:
        is_rationed = device.health.state == "offline" and device.name in self._tried_at and not device.settings.retry
        if not is_rationed or not any(other.health.state == "ok" for other in devices):
            return True
        if self._clock.monotonic() < self._next_attempt_at:
            return False
        rivals = [other for other in devices if other.health.state == "offline" and not other.settings.retry]
        return device is min(rivals, key=lambda other: self._tried_at.get(other.name, -math.inf))
