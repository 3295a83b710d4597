"""`daq scan`: the order in which a port's serial settings, addresses and protocols are tried."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress

from daq.setup import probes
from daq.setup.found import Found
from drivers.common.base import DeviceError, Fault
from drivers.common.links import Line, TimedOutError
from drivers.common.ports import Port
from drivers.modbus.registers import RTU_ADDRESSES

_USUAL_LINES = (  # the likeliest first
    Line(9600, "N"),
    Line(19200, "E"),
    Line(19200, "N"),
    Line(9600, "E"),
    Line(38400, "N"),
    Line(57600, "N"),
    Line(115200, "N"),
    Line(4800, "N"),
    Line(2400, "N"),
)
_FIRST_ADDRESSES = 3  # so many are tried at every serial setting
_FIRST_TIMEOUT_S = 0.12  # at least, for those
_FALLBACK_LINES = 2  # at so many settings all other addresses are tried, if none of the first answered
_RETRIED_ADDRESSES = 4  # before the one at which stray bytes came
_GATEWAY_TIMEOUT_S = 5.0  # within which a Modbus gateway says that an address is silent
_GATEWAY_MARGIN = 1.5
_LISTEN_S = 3.5  # for a board, which restarts when its port is opened


def lines_to_try(baudrate: int | None, parity: str | None) -> list[Line]:
    """List the usual serial settings, with whichever of the two the user has fixed."""
    lines = [Line(baudrate or usual.baudrate, parity or usual.parity) for usual in _USUAL_LINES]
    return list(dict.fromkeys(lines))


class Search:
    """Yields the instruments on a port as it finds them.

    The first few addresses show which serial settings are in use, and then the others are tried at those.
    """

    def __init__(
        self,
        port: Port,
        lines: Sequence[Line],
        addresses: Sequence[int],
        timeout: float,
        progress: Callable[[float], None],
    ) -> None:
        self._port = port
        self._is_tcp = port.scheme == "tcp"
        self._addresses = addresses
        self._timeout = timeout
        self._progress = progress
        self._lines = lines if port.is_serial else lines[:1]  # a socket has no serial settings
        self._link = port.link()
        self._link.waits_after_silence = False
        self._probes = {"modbus": self._modbus, "dcon": self._dcon}  # of the protocols that have addresses
        self._found: dict[tuple[str, int | None], Found] = {}  # by driver and address
        self._gateway_s: float | None = None  # for which a silent address holds up a gateway, once that is known
        self.heard_noise = False  # something answered, but not in a way that could be read

    def __iter__(self) -> Iterator[Found]:
        with closing(self._link):
            self._link.open(self._lines[0], probes.CONNECT_TIMEOUT_S)
            for line in self._lines:
                for address in self._addresses[:_FIRST_ADDRESSES]:
                    yield from self._try_address(line, address, max(self._timeout, _FIRST_TIMEOUT_S))
                # A SCPI instrument or a board has the port to itself.
                if not self._found and not self._gateway_s and (instrument := probes.probe_scpi(self._link, line)):
                    yield instrument
                    return
            if not self._found and not self._gateway_s and (board := self._listen_for_board()):
                yield board
            elif not self._answers_to_any_address():
                yield from self._try_other_addresses()

    def _answers_to_any_address(self) -> bool:
        """Tell whether the first addresses all led to one Modbus TCP device, as they do with many."""
        descriptions = {(found.title, found.possible_profiles) for found in self._found.values()}
        return self._is_tcp and len(self._found) == _FIRST_ADDRESSES and len(descriptions) == 1

    def _try_other_addresses(self) -> Iterator[Found]:
        lines_in_use = list(dict.fromkeys(found.line for found in self._found.values()))
        lines = lines_in_use or self._lines[:_FALLBACK_LINES]
        trials = [(line, address) for line in lines for address in self._addresses[_FIRST_ADDRESSES:]]
        for done, (line, address) in enumerate(trials):
            yield from self._try_address(line, address, self._timeout)
            self._progress(done / len(trials))

    def _try_address(self, line: Line, address: int, timeout: float) -> Iterator[Found]:
        for driver, probe in self._probes.items():
            if (driver, address) in self._found:
                continue
            try:
                found = probe(line, address, timeout)
                answers = [found] if found else []
            except DeviceError as error:
                if error.fault == Fault.NO_LINK and self._port.is_serial:
                    raise
                answers = []
                if error.fault == Fault.BAD_REPLY and not self.heard_noise:
                    answers = self._retry_slowly(line, address)
                    self.heard_noise = not answers
            for found in answers:
                if (found.driver, found.address) not in self._found:
                    self._found[found.driver, found.address] = found
                    yield found

    def _retry_slowly(self, line: Line, last_address: int) -> list[Found]:
        """Try the latest addresses again, since stray bytes may be a slow device's reply to an earlier request."""
        answers = []
        for address in self._addresses:
            if last_address - _RETRIED_ADDRESSES <= address <= last_address:
                for probe in self._probes.values():
                    with suppress(DeviceError):
                        if found := probe(line, address, probes.LONG_TIMEOUT_S):
                            answers.append(found)
        return answers

    def _modbus(self, line: Line, address: int, timeout: float) -> Found | None:
        if not self._is_tcp and address not in RTU_ADDRESSES:
            return None
        if self._port.is_serial:
            return probes.probe_modbus(self._link, line, address, timeout, tcp=False)
        if self._gateway_s is not None:
            return probes.probe_modbus(self._link, line, address, max(timeout, self._gateway_s), self._is_tcp)
        return self._time_gateway(line, address)

    def _time_gateway(self, line: Line, address: int) -> Found:
        """Probe with patience, and learn from the first silent address how long the others must be waited for."""
        began = time.perf_counter()
        try:
            return probes.probe_modbus(self._link, line, address, _GATEWAY_TIMEOUT_S, self._is_tcp)
        except DeviceError as error:
            is_gateways_word = error.fault == Fault.NO_REPLY and not isinstance(error, TimedOutError)
            self._gateway_s = _GATEWAY_MARGIN * (time.perf_counter() - began) if is_gateways_word else 0
            raise

    def _dcon(self, line: Line, address: int, timeout: float) -> Found | None:
        has_modbus = bool(self._gateway_s) or any(found.driver == "modbus" for found in self._found.values())
        is_modbus_tcp = self._is_tcp and has_modbus
        if line.parity != "N" or is_modbus_tcp:
            return None
        return probes.probe_dcon(self._link, line, address, timeout)

    def _listen_for_board(self) -> Found | None:
        """Listen at the likeliest setting, and at the others without parity only if there is something to hear."""
        for line in self._lines:
            if line == self._lines[0] or (self.heard_noise and line.parity == "N"):
                heard = probes.listen(self._link, line, _LISTEN_S)
                if heard:
                    self.heard_noise = True
                if board := probes.board_in(heard, line):
                    return board
        return None
