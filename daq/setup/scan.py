"""Finds what is on a port. It sends only requests that read."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple

from drivers.common.base import DeviceError, Fault
from drivers.common.links import Line
from drivers.common.ports import Port
from drivers.dcon.driver import checksum
from drivers.modbus import profile as profiles
from drivers.modbus.client import Client, RefusedError
from drivers.serial_line import fields_in

LINES = (
    *(Line(9600), Line(19200, "E"), Line(19200), Line(9600, "E")),
    *(Line(38400), Line(57600), Line(115200), Line(4800)),
)
_LIKELY = 3  # addresses that are tried at every setting
_PATIENT = 0.5  # s


class Found(NamedTuple):
    driver: str
    line: Line
    address: int | None = None
    title: str = ""
    profile: str = ""
    maybe: tuple[str, ...] = ()  # profiles that fit, but prove nothing
    inputs: tuple[int | str, ...] = ()


class Search:
    """Iterate over it. A few likely addresses show which settings are in use, and then all are tried at those."""

    def __init__(
        self,
        port: Port,
        lines: Sequence[Line],
        addresses: Sequence[int],
        timeout: float,
        progress: Callable[[float], None],
    ) -> None:
        self._port = port
        self._addresses = addresses
        self._timeout = timeout
        self._progress = progress
        self._lines = lines if port.scheme == "serial" else lines[:1]
        self._link = port.link()
        self._link.waits_after_silence = False
        self._found: dict[tuple[str, int | None], Found] = {}
        self.noise = False  # something answered, but not in a way that could be read

    def __iter__(self) -> Iterator[Found]:
        with closing(self._link):
            self._link.open(self._lines[0], 3)
            for line in self._lines:
                yield from self._sweep(line, self._addresses[:_LIKELY], max(self._timeout, 0.12))
                if alone := None if self._found else self._scpi(line):
                    yield alone
                    return
            if not self._found and (alone := next(filter(None, map(self._talker, self._lines)), None)):
                yield alone
                return
            if (
                self._port.scheme == "tcp"
                and len(self._found) == _LIKELY
                and len({f[3:] for f in self._found.values()}) == 1
            ):
                return  # a Modbus TCP device that answers to any address
            in_use = list(dict.fromkeys(found.line for found in self._found.values())) or self._lines[:2]
            for number, line in enumerate(in_use):
                for done, address in enumerate(rest := self._addresses[_LIKELY:]):
                    yield from self._sweep(line, [address], self._timeout)
                    self._progress((number + done / len(rest)) / len(in_use))

    def _sweep(self, line: Line, addresses: Sequence[int], timeout: float) -> Iterator[Found]:
        for address in addresses:
            for driver, probe in (("modbus", self._modbus), ("dcon", self._dcon)):
                if (driver, address) in self._found:
                    continue
                try:
                    hits = [probe(line, address, timeout)]
                except DeviceError as error:
                    hits = self._after(error, line, address)
                for hit in filter(None, hits):
                    if self._found.setdefault((hit.driver, hit.address), hit) is hit:
                        yield hit

    def _after(self, error: DeviceError, line: Line, address: int) -> list[Found | None]:
        """Stray bytes may be a slow device's reply to an earlier request."""
        if error.fault == Fault.NO_LINK and self._port.scheme == "serial":
            raise error
        hits: list[Found | None] = []
        if error.fault == Fault.BAD_REPLY and not self.noise:
            for earlier in (n for n in self._addresses if address - 4 <= n <= address):
                for probe in (self._modbus, self._dcon):
                    with suppress(DeviceError):
                        hits.append(probe(line, earlier, _PATIENT))
            self.noise = not any(hits)
        return hits

    def _modbus(self, line: Line, address: int, timeout: float) -> Found | None:
        if not 1 <= address <= 247 and self._port.scheme != "tcp":
            return None
        client = Client(
            lambda *call: self._link.exchange(call[0], call[1], line, call[2]), address, self._port.scheme == "tcp"
        )
        with suppress(RefusedError):  # which is an answer, too
            client.read(3, 0, 1, timeout + 150 / line.baudrate)

        def shows(sign: profiles.Sign) -> bool:
            with suppress(DeviceError):
                return sign.fits(client.read(sign.function, sign.register, 1, _PATIENT)[0])
            return False

        known = {name: profiles.load(name) for name in profiles.built_in()}
        fitting = {name: p for name, p in known.items() if p.identify and all(map(shows, p.identify))}
        for name, profile in fitting.items():
            if any(sign.values for sign in profile.identify):
                return Found("modbus", line, address, profile.title, name, inputs=tuple(profile.inputs))
        return Found("modbus", line, address, "a Modbus device", maybe=tuple(fitting))

    def _dcon(self, line: Line, address: int, timeout: float) -> Found | None:
        if line.parity != "N" or (self._port.scheme == "tcp" and any(kind == "modbus" for kind, _ in self._found)):
            return None
        lead = b"!%02X" % address

        def ask(command: bytes, summed: bool, wait: float) -> bytes:
            def take(heard: bytes) -> bytes | None:
                return (match := re.search(lead + rb"([ -~]+)\r", heard)) and match[1][: -2 if summed else None]

            request = b"$%02X" % address + command
            return self._link.exchange(b"\r" + request + checksum(request) * summed + b"\r", take, line, wait)

        for summed in (False, True):
            try:
                ask(b"2", summed, timeout + 200 / line.baudrate)
            except DeviceError as error:
                if error.fault != Fault.NO_REPLY:
                    raise
                continue
            model = ""
            with suppress(DeviceError):
                model = ask(b"M", summed, _PATIENT).decode()
            maker = "ICP DAS " if re.match(r"\D*7", model) else "ADAM-" if model.startswith("4") else "a DCON module "
            return Found("dcon", line, address, f"{maker}{model}".strip(), inputs=tuple(range(8)))
        return None

    def _scpi(self, line: Line) -> Found | None:
        def take(heard: bytes) -> bytes | None:
            return (match := re.search(rb"([A-Za-z][ -+\--~]*,[ -+\--~]+),[ -~]*,[ -~]*\r?\n", heard)) and match[1]

        with suppress(DeviceError):
            name = self._link.exchange(b"\n*IDN?\n", take, line, 0.25).decode().replace(",", " ")
            return Found("scpi", line, title=name, inputs=(101,))
        return None

    def _talker(self, line: Line) -> Found | None:
        heard = b""
        deadline = time.monotonic() + (3.5 if line == self._lines[0] else 3.5 * self.noise * (line.parity == "N"))
        with suppress(DeviceError):
            while time.monotonic() < deadline and heard.count(b"\n") < 3 and len(heard) < 8192:
                heard += self._link.listen(line, 3, 0.1)
        self.noise = self.noise or bool(heard)
        if fields := next(filter(None, map(fields_in, heard.split(b"\n")[1:-1][::-1])), None):
            inputs = tuple(name or index for index, (name, _) in enumerate(fields))
            return Found("serial-line", line, title="a board that prints lines", inputs=inputs)
        return None
