"""An Arduino-style board that prints a line of numbers at each `tick`, or when asked."""

from collections.abc import Mapping

from drivers.simulators.servers import Instrument, Signal


class Board(Instrument):
    """Prints its `fields`, each keyed by its place or by a name that is printed with it.

    Places without a signal print 0, and pad the line to `count` fields. With a `request`, it prints only when asked.
    """

    boot_message = b"\xfe\x00\x9c\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\nLogger 2.1 starting\r\nFound 3 sensors\r\n"

    def __init__(self, fields: Mapping[int | str, Signal], request: bytes = b"", count: int = 0) -> None:
        self.fields = fields
        self.request = request
        names = [key for key in fields if isinstance(key, str)]
        last_place = max((key for key in fields if isinstance(key, int)), default=-1)
        places = range(max(last_place + 1, count - len(names)))
        self._keys: list[int | str] = [*places, *names]

    def line(self) -> bytes:
        return ",".join(map(self._field, self._keys)).encode() + b"\r\n"

    def _field(self, key: int | str) -> str:
        value = f"{self.fields[key]():.4f}" if key in self.fields else "0"
        return f"{key}={value}" if isinstance(key, str) else value

    def unasked(self) -> bytes:
        return b"" if self.request else self.line()

    def answer(self, heard: bytearray) -> bytes:
        if not self.request or self.request not in heard:
            return b""
        heard.clear()
        return self.line()
