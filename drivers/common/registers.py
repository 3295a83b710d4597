"""What `daq check` asks of a driver whose device has numbered registers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from drivers.common.base import DeviceError


class Decodings(NamedTuple):
    """Shows one register's content in each way that it could be meant, as a table of text."""

    title: str
    headings: list[str]
    rows: list[list[str]]  # each begins with its label


class HasRegisters(ABC):
    """Marks a driver that can show raw registers, so that a user finds out how to describe them."""

    @abstractmethod
    def decode_registers(self, asked: Sequence[int], timeout: float) -> Iterator[Decodings | DeviceError]:
        """Read the registers that channels describe for themselves, and the `asked` ones.

        An asked one that cannot be read gives its error.
        """
