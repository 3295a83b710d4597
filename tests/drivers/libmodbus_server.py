"""A server made of libmodbus's own functions: `python libmodbus_server.py tcp|rtu UNIT FIRST_REGISTER WORD...`.

It prints its port, and serves one client. The input registers hold the words, and the holding registers each word + 1.
"""

import ctypes
import os
import socket
import sys
import tty
from ctypes import POINTER, c_char, c_int, c_uint16, c_void_p

LONGEST_FRAME = 260


class Mapping(ctypes.Structure):
    """The library's `modbus_mapping_t`."""

    _fields_ = (
        ("counts_and_starts", c_int * 8),
        ("bits", c_void_p * 2),
        ("input_registers", POINTER(c_uint16)),
        ("holding_registers", POINTER(c_uint16)),
    )


def serve(kind, unit, first, words):
    library = ctypes.CDLL("libmodbus.so.5")
    library.modbus_new_tcp.restype = library.modbus_new_rtu.restype = c_void_p
    library.modbus_mapping_new_start_address.restype = POINTER(Mapping)
    mapping = library.modbus_mapping_new_start_address(0, 0, 0, 0, first, len(words), first, len(words))
    for index, word in enumerate(words):
        mapping.contents.input_registers[index] = word
        mapping.contents.holding_registers[index] = word + 1
    if kind == "tcp":
        context = c_void_p(library.modbus_new_tcp(b"127.0.0.1", 0))
        listener = socket.create_server(("127.0.0.1", 0))
        print(f"tcp://127.0.0.1:{listener.getsockname()[1]}", flush=True)
        descriptor = listener.accept()[0].detach()
    else:
        descriptor, other_end = os.openpty()
        tty.setraw(other_end)
        context = c_void_p(library.modbus_new_rtu(b"unused", 9600, c_char(b"N"), 8, 1))
        print(os.ttyname(other_end), flush=True)
    library.modbus_set_slave(context, unit)
    library.modbus_set_socket(context, descriptor)
    request = ctypes.create_string_buffer(LONGEST_FRAME)
    while (size := library.modbus_receive(context, request)) >= 0:
        if size:
            library.modbus_reply(context, request, size, mapping)


if __name__ == "__main__":
    unit, first, *words = map(int, sys.argv[2:])
    serve(sys.argv[1], unit, first, words)
