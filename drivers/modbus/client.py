"""Modbus requests and replies, framed by pymodbus and carried by our own links.

pymodbus's clients would take a late reply for the next one, and cannot share a port with another protocol.
"""

import logging
import struct
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.common.base import DeviceError, Fault
from drivers.common.links import TimedOutError, show
from drivers.modbus import registers

Exchange = Callable[[bytes, Callable[[bytes], Any], float, Hashable], Any]  # as `PortDriver.exchange`

_READS: dict[int, Callable[..., ModbusPDU]] = {
    registers.READ_COILS: ReadCoilsRequest,
    registers.READ_DISCRETE_INPUTS: ReadDiscreteInputsRequest,
    registers.READ_HOLDING_REGISTERS: ReadHoldingRegistersRequest,
    registers.READ_INPUT_REGISTERS: ReadInputRegistersRequest,
}

# A device that refuses a request sets this bit in the function code, and adds one of these exception codes.
_EXCEPTION_BIT = 0x80
_NO_SUCH_REGISTER = 2
_TOO_MANY_REGISTERS = 3
_BUSY = (5, 6)
_GATEWAY_SILENCE = (10, 11)
_OWN_UNITS = (0, 255)  # by which a Modbus TCP server may answer for itself, whichever was asked
_REFUSALS = {
    1: "it does not support this function. Try the other of `function` 3 and 4",
    _NO_SUCH_REGISTER: "it has no such register. Addresses count from 0, so 30001 and 40001 are both `register = 0`",
    _TOO_MANY_REGISTERS: "it does not accept this many registers. Lower `max_registers`",
    4: "it reports an internal failure. Switch it off and on",
    6: "it is busy. Poll it less often",
}
_RTU_FRAMING = 3  # bytes: the device's address before the body, and the CRC after it

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # failures are reported by state, not one by one


class RefusedError(DeviceError):
    """The device answered a request with a Modbus exception."""

    def __init__(self, code: int, request: str) -> None:
        reason = _REFUSALS.get(code, "see its manual")
        super().__init__(Fault.REFUSED, f"The device refused {request} with exception {code}: {reason}.")
        self.may_pass = code in _BUSY


class _Shape(NamedTuple):
    """What is known of a reply's body before it comes."""

    head: bytes
    size: int


@cache
def _answer_shape(function: int, count: int) -> _Shape:
    data_size = 2 * count if function in registers.REGISTER_FUNCTIONS else (count + 7) // 8
    head = bytes((function, data_size))
    return _Shape(head, len(head) + data_size)


@cache
def _refusal_shape(function: int) -> _Shape:
    return _Shape(head=bytes((function | _EXCEPTION_BIT,)), size=2)


class Client:
    """Sends requests to one Modbus device, and takes only the replies that fit them."""

    def __init__(self, exchange: Exchange, unit: int, tcp: bool) -> None:
        self._exchange = exchange
        self._unit = unit
        decoder = DecodePDU(is_server=False)
        self._framer = FramerSocket(decoder) if tcp else FramerRTU(decoder)
        self._find = self._find_tcp if tcp else self._find_rtu
        self._is_tcp = tcp
        self._transaction = 0
        self.late_replies = 0  # to earlier requests, that it has passed over

    def read(self, function: int, address: int, count: int, timeout: float) -> list[int]:
        """Read `count` registers or bits, whichever the `function` gives."""
        request = _READS[function](address=address, count=count)
        data = self._transact(request, _answer_shape(function, count), timeout)
        if function in registers.REGISTER_FUNCTIONS:
            return list(struct.unpack(f">{count}H", data))
        bits = int.from_bytes(data, "little")
        return [bits >> place & 1 for place in range(count)]

    def set_coil(self, address: int, timeout: float) -> None:
        request = WriteSingleCoilRequest(address=address, bits=[True])
        self._transact(request, _Shape(head=bytes((registers.WRITE_COIL,)), size=5), timeout)

    def _transact(self, request: ModbusPDU, answer: _Shape, timeout: float) -> bytes:
        """Send the request, and give what follows the head of its answer."""
        self._transaction = self._framer.next_transaction_id(self._transaction)
        request.transaction_id = self._transaction
        request.dev_id = self._unit
        refusal = _refusal_shape(request.function_code)
        frame = self._framer.buildFrame(request)
        name = (request.function_code, request.address, request.count)
        try:
            body: bytes = self._exchange(frame, lambda heard: self._find(heard, (answer, refusal)), timeout, name)
        except TimedOutError as error:
            if not self._is_tcp:
                raise
            raise self._timed_out_on_tcp(error.heard, timeout) from None
        if body.startswith(refusal.head):
            raise self._refused(request, code=body[-1])
        return body[len(answer.head) :]

    def _timed_out_on_tcp(self, heard: bytes, timeout: float) -> TimedOutError:
        while used := self._framer.decode(heard)[0]:
            heard = heard[used:]
        if heard:
            message = (
                f"The reply {show(heard)} is no whole Modbus TCP frame. If `port` leads to a plain serial server, "
                "begin it with rtu://. Otherwise the device states a wrong length: ask its maker for new firmware."
            )
            return TimedOutError(Fault.BAD_REPLY, message)
        return TimedOutError(
            Fault.NO_REPLY,
            f"No reply from address {self._unit} within {timeout:.3g} s, though the connection is open. Check "
            "`address` and the device's power. If `port` leads to a plain serial server, begin it with rtu://.",
        )

    def _refused(self, request: ModbusPDU, code: int) -> DeviceError:
        if code in _GATEWAY_SILENCE:
            return DeviceError(
                Fault.NO_REPLY,
                f"The gateway gets no reply from address {self._unit}. Check that device's power and address.",
            )
        return RefusedError(code, f"function {request.function_code} at register {request.address}")

    def _find_rtu(self, heard: bytes, shapes: tuple[_Shape, ...]) -> bytes | None:
        """Return the body of the frame with our unit, function and length, wherever noise has left it."""
        is_damaged = False
        is_unfinished = False
        for head, size in shapes:
            beginning = bytes((self._unit,)) + head
            start = heard.find(beginning)
            while start >= 0:
                frame = heard[start : start + size + _RTU_FRAMING]
                if len(frame) < size + _RTU_FRAMING:
                    is_unfinished = True
                elif FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    return frame[1:-2]
                elif start == 0:
                    is_damaged = True
                start = heard.find(beginning, start + 1)
        if is_damaged and not is_unfinished:
            raise _damaged(heard)
        return None

    def _find_tcp(self, heard: bytes, shapes: tuple[_Shape, ...]) -> bytes | None:
        """Return the body of the frame with our transaction's number, after any late replies to earlier ones."""
        while True:
            used, unit, transaction, body = self._framer.decode(heard)
            if not used:
                return None
            if transaction != self._transaction:
                self.late_replies += 1
                heard = heard[used:]
            elif unit != self._unit and unit not in _OWN_UNITS:
                message = f"The device answers as unit {unit}, not {self._unit}. If it is the right one, set "
                raise DeviceError(Fault.BAD_REPLY, f"{message}`address = {unit}`.")
            elif any(body.startswith(head) and len(body) == size for head, size in shapes):
                return body
            else:
                raise _unfitting(heard)


def _unfitting(data: bytes) -> DeviceError:
    return DeviceError(
        Fault.BAD_REPLY,
        f"The reply {show(data)} does not fit the request. Try a lower `max_registers`, or ask the device's maker.",
    )


def _damaged(data: bytes) -> DeviceError:
    return DeviceError(
        Fault.BAD_REPLY, f"Damaged reply {show(data)}. Check the parity, and the bus wiring and termination."
    )
