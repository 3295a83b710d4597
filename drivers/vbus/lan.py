"""Logs in to RESOL's LAN adapter, after which it passes on the bytes of the VBus."""

import re
import time

from drivers.common.base import DeviceError, Fault
from drivers.common.links import Line, Link
from drivers.common.secrecy import HIDDEN

PORT_NUMBER = 7053
FACTORY_PASSWORD = "vbus"
GREETING = re.compile(rb"\+[A-Za-z]{2}[ -~]*\r?\n")  # such as "+HELLO"
LONGEST_LINE = 256  # bytes

_ANSWER = re.compile(rb"^([+-])[^\n]*\n", re.MULTILINE)


def log_in(link: Link, password: str, timeout: float) -> bytes:
    """Answer an adapter that has greeted. Returns the first bytes of the VBus, if they came with its last answer."""
    refusal = "refuses the password. Set `password` to that of the adapter."
    _command(link, f"PASS {password}", timeout, refusal, shown=f"PASS {HIDDEN}")
    return _command(link, "DATA", timeout, "refuses to send data. Check that no other program is connected to it.")


def _command(link: Link, command: str, timeout: float, refusal: str, shown: str = "") -> bytes:
    """Send a command, and return what follows a good answer.

    A capture gets the command as `shown`, and only the sign of the answer, whose words may quote the password.
    """
    tap, link.tap = link.tap, None
    try:
        if tap:
            tap("sent", f"{shown or command}\r\n".encode())
        sign, rest = _ask(link, f"{command}\r\n".encode(), timeout)
        if tap:
            tap("heard", sign + b"\r\n" + (b"" if shown else rest))
    finally:
        link.tap = tap
    if sign != b"+":
        raise DeviceError(Fault.REFUSED, f"The adapter at {link.name} {refusal}")
    return rest


def _ask(link: Link, request: bytes, timeout: float) -> tuple[bytes, bytes]:
    deadline = time.monotonic() + timeout
    heard = link.listen(Line(), timeout, wait=0, request=request)
    while not (answer := _ANSWER.search(heard)):
        wait = deadline - time.monotonic()
        if wait <= 0 or len(heard) > LONGEST_LINE:
            raise DeviceError(
                Fault.NO_LINK,
                f"The adapter at {link.name} greets, but does not answer the login. Restart it, or raise `timeout`.",
            )
        heard += link.listen(Line(), timeout, wait)
    return answer[1], heard[answer.end() :]
