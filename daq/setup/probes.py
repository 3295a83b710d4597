"""Asks whether an instrument of one protocol is there. No probe sends anything but requests that read.

A probe of an address raises `DeviceError` if what comes back makes no sense, and may do so for silence.
"""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from daq.setup.found import Found
from drivers import board_lines
from drivers.common.base import DeviceError, Fault
from drivers.common.links import Line, Link
from drivers.dcon.driver import USUAL_INPUT_COUNT, checksum
from drivers.dcon.values import Maker
from drivers.modbus import profile as profiles
from drivers.modbus.client import Client, RefusedError
from drivers.modbus.registers import READ_HOLDING_REGISTERS

LONG_TIMEOUT_S = 0.5  # for a device that is known, or suspected, to be there
CONNECT_TIMEOUT_S = 3

# The bits of a probe's request and reply. Their time on the wire is added to the time-out.
_MODBUS_BITS = 150
_DCON_BITS = 200

_SCPI_TIMEOUT_S = 0.25
_SCPI_IDENTITY = re.compile(rb"(?P<maker_and_model>[A-Za-z][ -+\--~]*,[ -+\--~]+),[ -~]*,[ -~]*\r?\n")
_FIRST_SCPI_CHANNEL = 101

_ENOUGH_LINES = 3
_ENOUGH_BYTES = 8192


def probe_modbus(link: Link, line: Line, address: int, timeout: float, tcp: bool) -> Found:
    """Read one register at `address`, and name the instrument if a built-in profile knows it."""

    def exchange(request: bytes, take: Callable[[bytes], Any], timeout: float, _name: object) -> Any:
        return link.exchange(request, take, line, timeout)

    client = Client(exchange, address, tcp)
    with suppress(RefusedError):  # which is an answer, too
        client.read(READ_HOLDING_REGISTERS, address=0, count=1, timeout=timeout + _MODBUS_BITS / line.baudrate)
    built_in = {name: profiles.load(name) for name in profiles.built_in()}
    fitting = {name: profile for name, profile in built_in.items() if _fits(profile, client)}
    for name, profile in fitting.items():
        is_sure = any(register.values for register in profile.identify)
        if is_sure:
            inputs = tuple(profile.inputs)
            return Found(driver="modbus", line=line, address=address, title=profile.title, profile=name, inputs=inputs)
    return Found(driver="modbus", line=line, address=address, title="a Modbus device", possible_profiles=tuple(fitting))


def _fits(profile: profiles.Profile, client: Client) -> bool:
    if not profile.identify:
        return False
    for expected in profile.identify:
        try:
            [word] = client.read(expected.function, expected.register, count=1, timeout=LONG_TIMEOUT_S)
        except DeviceError:
            return False
        if not expected.fits(word):
            return False
    return True


def probe_dcon(link: Link, line: Line, address: int, timeout: float) -> Found | None:
    """Ask for the configuration at `address`, without and then with a checksum."""
    reply = re.compile(b"!%02X" % address + rb"([ -~]+)\r")

    def ask(command: bytes, with_checksum: bool, timeout: float) -> bytes:
        request = b"$%02X" % address + command
        if with_checksum:
            request += checksum(request)
        # The first CR ends whatever the module has made of another protocol's bytes.
        [content] = link.exchange(b"\r" + request + b"\r", reply.search, line, timeout).groups()
        return content[:-2] if with_checksum else content

    for with_checksum in (False, True):
        try:
            ask(b"2", with_checksum, timeout + _DCON_BITS / line.baudrate)
        except DeviceError as error:
            if error.fault != Fault.NO_REPLY:
                raise
            continue
        model = ""
        with suppress(DeviceError):
            model = ask(b"M", with_checksum, LONG_TIMEOUT_S).decode()
        inputs = tuple(range(USUAL_INPUT_COUNT))
        return Found(driver="dcon", line=line, address=address, title=_dcon_title(model).strip(), inputs=inputs)
    return None


def _dcon_title(model: str) -> str:
    if Maker.of(model) == Maker.ICP_DAS:
        return f"ICP DAS {model}"
    if Maker.of(model) == Maker.ADVANTECH:
        return f"ADAM-{model}"
    return f"a DCON module {model}"


def probe_scpi(link: Link, line: Line) -> Found | None:
    """Ask for the identity of the one instrument on the port."""
    try:
        identity = link.exchange(b"\n*IDN?\n", _SCPI_IDENTITY.search, line, _SCPI_TIMEOUT_S)
    except DeviceError:
        return None
    title = identity["maker_and_model"].decode().replace(",", " ")
    return Found(driver="scpi", line=line, title=title, inputs=(_FIRST_SCPI_CHANNEL,))


def listen(link: Link, line: Line, seconds: float) -> bytes:
    """Gather what comes unasked, until it is enough to judge or the time is up."""
    heard = b""
    deadline = time.monotonic() + seconds
    with suppress(DeviceError):
        while time.monotonic() < deadline and heard.count(b"\n") < _ENOUGH_LINES and len(heard) < _ENOUGH_BYTES:
            heard += link.listen(line, CONNECT_TIMEOUT_S, wait=0.1)
    return heard


def board_in(heard: bytes, line: Line) -> Found | None:
    """Recognise a board that prints lines of numbers, by the last such line that was heard whole."""
    whole_lines = heard.split(b"\n")[1:-1]
    for text in reversed(whole_lines):
        if printed := board_lines.parse(text):
            inputs = tuple(field.name or place for place, field in enumerate(printed.fields))
            return Found(driver="serial-line", line=line, title="a board that prints lines", inputs=inputs)
    return None
