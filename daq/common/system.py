"""What depends on the operating system: locks, systemd, signals, the clock's state, memory and priority."""

import os
import signal
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

HAS_PTYS = sys.platform != "win32"

_SLICE = 100_000  # ns


def try_lock(file: IO[bytes], shared: bool = False) -> bool:
    """Lock an open file until it is closed or the process dies. False if another holds it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def notify_systemd(message: str) -> None:
    """Tell the service manager, if there is one."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def systemd_watchdog() -> float | None:
    """Seconds after which the service manager gives up on a silent process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdecimal() else None


@contextmanager
def on_stop_signal(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on SIGTERM or Ctrl-C, in place of dying."""
    previous = {number: signal.signal(number, lambda *_: stop()) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def on_hangup(action: Callable[[], None]) -> None:
    """Call `action` on SIGHUP, by which a service is told to reload. In a terminal that signal keeps its meaning."""
    if sys.platform != "win32" and not sys.stderr.isatty():
        signal.signal(signal.SIGHUP, lambda *_: action())


def clock_is_synchronised() -> bool | None:
    """Whether NTP or the like steers the clock. None where that cannot be asked."""
    if sys.platform != "linux":
        return None
    import ctypes

    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))  # with no mode set, it only reads
    return None if state < 0 else bool(state != 5)  # TIME_ERROR


def resident_memory() -> float | None:
    """Of this process, in MiB."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20
    except OSError:
        return None


def wake_promptly() -> None:
    """Ask for short time slices, by which Linux 6.12 and later lets a thread run as soon as it wakes."""
    if sys.platform != "linux" or sys.maxsize < 2**32 or os.sched_getscheduler(0) != os.SCHED_OTHER:
        return
    import ctypes

    if sched_setattr := {"x86_64": 314, "aarch64": 274}.get(os.uname().machine):
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE, 0, 0)
        ctypes.CDLL(None).syscall(sched_setattr, 0, attributes, 0)


def be_nice() -> None:
    """Let this process give way to the daemon."""
    if sys.platform != "win32":
        os.nice(10)  # more would all but stop it on a busy computer
