"""An Arduino-style board that prints a line of numbers at each `tick`, or when asked."""

from collections.abc import Callable, Mapping

from drivers.simulators.servers import Instrument


class Board(Instrument):
    """Fields are keyed by their place, or by a name that is printed with them."""

    def __init__(self, fields: Mapping[int | str, Callable[[], float]], request: bytes = b"", count: int = 0) -> None:
        self.fields, self.request = fields, request
        places = max(
            [count - sum(isinstance(key, str) for key in fields), *(key + 1 for key in fields if isinstance(key, int))]
        )
        self._keys = [*range(places), *(key for key in fields if isinstance(key, str))]

    def line(self) -> bytes:
        values = {key: f"{self.fields[key]():.4f}" if key in self.fields else "0" for key in self._keys}
        return (
            ",".join(f"{key}={text}" if isinstance(key, str) else text for key, text in values.items()).encode()
            + b"\r\n"
        )

    def unasked(self) -> bytes:
        return b"" if self.request else self.line()

    def answer(self, heard: bytearray) -> bytes:
        if not self.request or self.request not in heard:
            return b""
        heard.clear()
        return self.line()
