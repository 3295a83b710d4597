"""Which instrument answered as which device, so that swapped adapters are noticed."""

from collections.abc import Mapping


class SerialNumbers:
    """The serial number that each of the station's devices gave last.

    All threads share it. Each method is one atomic step on a dictionary, so it needs no lock.
    """

    def __init__(self) -> None:
        self._by_device: dict[str, str] = {}

    def of(self, device: str) -> str:
        """Return the device's serial number, or "" if it has given none."""
        return self._by_device.get(device, "")

    def remember(self, by_device: Mapping[str, str]) -> None:
        self._by_device.update(by_device)

    def other_device_with(self, serial: str, device: str) -> str | None:
        """Return the name of a device, other than `device`, that gave this serial number."""
        for name, known in self._by_device.copy().items():
            if known == serial and name != device:
                return name
        return None
