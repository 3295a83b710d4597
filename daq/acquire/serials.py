"""Which instrument answered as which device, so that swapped adapters are noticed."""

from collections.abc import Mapping


class SerialNumbers:
    """The serial number that each of the station's devices gave last.

    All threads share it. Each method is one atomic step on a dictionary, so it needs no lock.
    """

    def __init__(self) -> None:
        self._by_device: dict[str, str] = {}
        self._answers: dict[str, int] = {}  # how often each device has given its serial number

    def of(self, device: str) -> str:
        """Return the device's serial number, or "" if it has given none."""
        return self._by_device.get(device, "")

    def remember(self, by_device: Mapping[str, str]) -> None:
        self._by_device.update(by_device)

    def note_answer(self, device: str) -> None:
        """Count a poll of the device that was accepted. Only the device's own thread calls this."""
        self._answers[device] = self.answers_of(device) + 1

    def answers_of(self, device: str) -> int:
        return self._answers.get(device, 0)

    def other_device_with(self, serial: str, device: str) -> str | None:
        """Return the name of a device, other than `device`, that gave this serial number."""
        for name, known in self._by_device.copy().items():
            if known == serial and name != device:
                return name
        return None
