"""What depends on the operating system: locks, owners, systemd, signals, the clock's state, memory and priority."""

import os
import signal
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

if sys.platform == "win32":
    from daq.common import windows

IS_WINDOWS = sys.platform == "win32"
HAS_PTYS = not IS_WINDOWS
SERVICE_OPTION = "solardaq_service"  # Python's -X option that marks a task on Windows, which can set no variable
ROOT = 0  # the number of that user, and of that group

_MICROSECONDS_PER_S = 1e6
_BYTES_PER_MIB = 2**20
_NICENESS = 10  # more would all but stop a process on a busy computer

# Linux's adjtimex(2)
_TIMEX_BYTES = 512  # more than its `struct timex` takes
_TIME_ERROR = 5  # the clock is not synchronised

# Linux's sched_setattr(2), which the C library does not offer
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # its number, by processor
_SCHED_ATTR = struct.Struct("IIQiIQQQ")  # size, policy, flags, nice, priority, runtime, deadline, period
_TIME_SLICE_NS = 100_000


def try_lock(file: IO[bytes], shared: bool = False) -> bool:
    """Lock an open file until it is closed or the process dies. Returns False if another holds it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
            fcntl.flock(file, mode | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def try_sole_use(database: IO[bytes]) -> bool:
    """Keep SQLite in other processes out of a file until it is closed. Returns False if one has it open.

    Closing the file ends every lock that this process has on it, so it must have no connection to it.
    """
    if sys.platform != "win32":  # where a file that is open cannot be replaced anyway
        import fcntl

        try:
            fcntl.lockf(database, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
    return True


def may_act_for(user: int) -> bool:
    """Tell whether this process can make files that belong to this user."""
    return sys.platform == "win32" or os.geteuid() in (ROOT, user)


def give_to(file: Path | int, user: int, group: int, mode: int | None = None) -> None:
    """Set the owner, group and permissions of a path or an open file, as far as this user and that disk allow."""
    if sys.platform == "win32":
        return
    with suppress(OSError):
        os.chown(file, user if os.geteuid() == ROOT else -1, group, follow_symlinks=isinstance(file, int))
    if mode is not None:
        with suppress(OSError):
            if isinstance(file, int):
                os.fchmod(file, mode)
            else:
                file.chmod(mode)


def is_service() -> bool:
    """Tell whether systemd or Task Scheduler has started this process, so that nobody reads an error."""
    if SERVICE_OPTION in sys._xoptions:
        return True
    return "NOTIFY_SOCKET" in os.environ or os.environ.get("SYSTEMD_EXEC_PID") == str(os.getpid())


def notify_systemd(message: str) -> None:
    """Tell the service manager, if there is one."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):  # an abstract socket
        address = "\0" + address[1:]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(message.encode(), address)


def systemd_watchdog() -> float | None:
    """Give the seconds after which the service manager gives up on a silent process, if it ever does."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / _MICROSECONDS_PER_S if microseconds.isdecimal() else None


@contextmanager
def on_stop_signal(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` in place of dying: on SIGTERM or Ctrl-C, and on Windows also on Ctrl-Break, closing and shutdown."""
    numbers = [signal.SIGTERM, signal.SIGINT]
    with ExitStack() as handlers:
        if sys.platform == "win32":
            numbers.append(signal.SIGBREAK)
            handlers.enter_context(windows.on_closing(stop))
        for number in numbers:
            handlers.callback(signal.signal, number, signal.signal(number, lambda *_: stop()))
        yield


@contextmanager
def staying_awake() -> Iterator[None]:
    """Keep Windows from going to sleep because nobody touches the computer."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            windows.keep_awake(True)
            stack.callback(windows.keep_awake, False)
        yield


def on_hangup(action: Callable[[], None]) -> None:
    """Call `action` on SIGHUP, by which a service is told to reload. In a terminal that signal keeps its meaning."""
    if sys.platform != "win32" and not sys.stderr.isatty():
        signal.signal(signal.SIGHUP, lambda *_: action())


def clock_is_synchronised() -> bool | None:
    """Say whether NTP or the like steers the clock. Gives None where that cannot be asked."""
    if sys.platform == "win32":
        return windows.clock_is_synchronised()
    if sys.platform != "linux":
        return None
    import ctypes

    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))  # with no mode set, it only reads
    if state < 0:
        return None
    return bool(state != _TIME_ERROR)


def resident_memory() -> float | None:
    """Give the memory that this process takes, in MiB, or None where that cannot be asked."""
    if sys.platform == "win32":
        resident = windows.resident_bytes()
        return None if resident is None else resident / _BYTES_PER_MIB
    try:
        _, resident_pages, *_ = Path("/proc/self/statm").read_bytes().split()
    except OSError:
        return None
    return int(resident_pages) * os.sysconf("SC_PAGE_SIZE") / _BYTES_PER_MIB


def wake_promptly() -> None:
    """Ask for short time slices, by which Linux 6.12 and later lets a thread run as soon as it wakes."""
    if sys.platform != "linux":
        return
    is_64_bit = sys.maxsize > 2**32
    system_call = _SCHED_SETATTR.get(os.uname().machine)
    if not is_64_bit or system_call is None or os.sched_getscheduler(0) != os.SCHED_OTHER:
        return
    import ctypes

    niceness = os.nice(0)
    attributes = _SCHED_ATTR.pack(_SCHED_ATTR.size, os.SCHED_OTHER, 0, niceness, 0, _TIME_SLICE_NS, 0, 0)
    ctypes.CDLL(None).syscall(system_call, 0, attributes, 0)


def be_nice() -> None:
    """Let this process give way to the daemon."""
    if sys.platform == "win32":
        windows.lower_priority()
    else:
        os.nice(_NICENESS)
