"""Modbus requests and replies, framed by pymodbus and carried by our own links.

pymodbus's clients would take a late reply for the next one, and cannot share a port with another protocol.
"""

import logging
from collections.abc import Callable
from typing import Any

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from drivers.common.base import DeviceError, Fault
from drivers.common.links import show

Exchange = Callable[[bytes, Callable[[bytes], Any], float], Any]

_READS: dict[int, Callable[..., ModbusPDU]] = {
    1: ReadCoilsRequest,
    2: ReadDiscreteInputsRequest,
    3: ReadHoldingRegistersRequest,
    4: ReadInputRegistersRequest,
}
_REFUSALS = {
    1: "it does not support this function. Try the other of `function` 3 and 4",
    2: "it has no such register. Addresses count from 0, so 30001 and 40001 are both `register = 0`",
    3: "it does not accept this many registers. Lower `max_registers`",
    4: "it reports an internal failure. Switch it off and on",
    6: "it is busy. Poll it less often",
}
_GATEWAY_SILENCE = (10, 11)

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # failures are reported by state, not one by one


class RefusedError(DeviceError):
    def __init__(self, code: int, request: str) -> None:
        reason = _REFUSALS.get(code, "see its manual")
        super().__init__(Fault.REFUSED, f"The device refused {request} with exception {code}: {reason}.")
        self.code = code


class Client:
    def __init__(self, exchange: Exchange, unit: int, tcp: bool) -> None:
        self._exchange = exchange
        self._unit = unit
        self._decoder = DecodePDU(is_server=False)
        self._framer = (FramerSocket if tcp else FramerRTU)(self._decoder)
        self._find = self._find_tcp if tcp else self._find_rtu
        self._transaction = 0

    def read(self, function: int, address: int, count: int, timeout: float) -> list[int]:
        """Registers (functions 3 and 4) or bits (1 and 2)."""
        size = 2 * count if function > 2 else (count + 7) // 8
        request = _READS[function](address=address, count=count)
        reply = self._transact(request, bytes((function, size)), 2 + size, timeout)
        return list(reply.registers) if function > 2 else [int(bit) for bit in reply.bits[:count]]

    def set_coil(self, address: int, timeout: float) -> None:
        self._transact(WriteSingleCoilRequest(address=address, bits=[True]), b"\x05", 5, timeout)

    def _transact(self, request: ModbusPDU, head: bytes, size: int, timeout: float) -> ModbusPDU:
        request.dev_id = self._unit
        request.transaction_id = self._transaction = self._framer.next_transaction_id(self._transaction)
        shapes = ((head, size), (bytes((head[0] | 0x80,)), 2))
        body: bytes = self._exchange(self._framer.buildFrame(request), lambda heard: self._find(heard, shapes), timeout)
        if body[0] & 0x80:
            if body[1] in _GATEWAY_SILENCE:
                raise DeviceError(
                    Fault.NO_REPLY,
                    f"The gateway gets no reply from address {self._unit}. Check that device's power and address.",
                )
            raise RefusedError(body[1], f"function {head[0]} at register {request.address}")
        try:
            reply = self._decoder.decode(body)
        except ModbusException:
            reply = None
        if reply is None:
            raise _damaged(body)
        return reply

    def _find_rtu(self, heard: bytes, shapes: tuple[tuple[bytes, int], ...]) -> bytes | None:
        """The frame with our unit, function and length, wherever noise has left it."""
        damaged = unfinished = False
        for head, size in shapes:
            start = -1
            while (start := heard.find(bytes((self._unit,)) + head, start + 1)) >= 0:
                frame = heard[start : start + size + 3]
                if len(frame) < size + 3:
                    unfinished = True
                elif FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
                    return frame[1:-2]
                elif start == 0:
                    damaged = True
        if damaged and not unfinished:
            raise _damaged(heard)
        return None

    def _find_tcp(self, heard: bytes, shapes: tuple[tuple[bytes, int], ...]) -> bytes | None:
        while True:
            used, unit, transaction, body = self._framer.decode(heard)
            if not used:
                return None
            if transaction == self._transaction:
                if unit == self._unit and any(body.startswith(head) and len(body) == n for head, n in shapes):
                    return body
                raise _damaged(heard)
            heard = heard[used:]


def _damaged(data: bytes) -> DeviceError:
    return DeviceError(
        Fault.BAD_REPLY, f"Damaged reply {show(data)}. Check the parity, and the bus wiring and termination."
    )
