"""Windows' own calls, for `daq.common.system`. No other system can import this."""

import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import wintypes

from daq.common.constants import DAY_S, MS_PER_S

assert sys.platform == "win32"

import winreg  # noqa: E402

_ES_CONTINUOUS = 0x80000000
_ES_SYSTEM_REQUIRED = 0x1
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000
_THIS_PROCESS = wintypes.HANDLE(-1)

_CTRL_CLOSE_EVENT = 2
_CTRL_SHUTDOWN_EVENT = 6
_WM_CLOSE = 0x10
_WM_ENDSESSION = 0x16
_WM_QUIT = 0x12
_LONGEST_STOP_S = 20  # Windows itself may end the process after five

_TIME_SERVICE_KEY = r"SYSTEM\CurrentControlSet\Services\W32Time\Config"
_FILETIME_PER_S = 1e7
_FILETIME_EPOCH_S = -11_644_473_600  # the year 1601
_SYNCHRONISED_FOR_S = 8 * DAY_S  # a PC at home may ask its time server only once a week

_MESSAGE = (wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM)
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)
_ConsoleHandler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)

_kernel = ctypes.WinDLL("kernel32")
_kernel.GetTickCount64.restype = ctypes.c_uint64


class _MemoryCounters(ctypes.Structure):
    """PROCESS_MEMORY_COUNTERS."""

    _fields_ = (
        ("size", wintypes.DWORD),
        ("page_faults", wintypes.DWORD),
        ("peak_working_set", ctypes.c_size_t),
        ("working_set", ctypes.c_size_t),
        ("others", ctypes.c_size_t * 6),
    )


class _WindowClass(ctypes.Structure):
    """WNDCLASSW."""

    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", _WindowProcedure),
        ("extra_bytes", ctypes.c_int * 2),
        ("handles", wintypes.HANDLE * 4),
        ("menu", wintypes.LPCWSTR),
        ("name", wintypes.LPCWSTR),
    )


def resident_bytes() -> int | None:
    counters = _MemoryCounters()
    is_known = _kernel.K32GetProcessMemoryInfo(_THIS_PROCESS, ctypes.byref(counters), ctypes.sizeof(counters))
    return int(counters.working_set) if is_known else None


def lower_priority() -> None:
    _kernel.SetPriorityClass(_THIS_PROCESS, _BELOW_NORMAL_PRIORITY_CLASS)


def keep_awake(is_wanted: bool) -> None:
    """Forbid or allow sleep for idleness. The screen may still go dark."""
    _kernel.SetThreadExecutionState(wintypes.DWORD(_ES_CONTINUOUS | (_ES_SYSTEM_REQUIRED if is_wanted else 0)))


def clock_is_synchronised() -> bool | None:
    """Tell whether the time service has found the clock good lately, and since the computer started."""
    try:
        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _TIME_SERVICE_KEY) as key:
            filetime, kind = winreg.QueryValueEx(key, "LastKnownGoodTime")
    except OSError:
        return None
    if kind != winreg.REG_QWORD:
        return None
    age_s = time.time() - (_FILETIME_EPOCH_S + filetime / _FILETIME_PER_S)
    return bool(0 <= age_s <= min(_kernel.GetTickCount64() / MS_PER_S, _SYNCHRONISED_FOR_S))


@contextmanager
def on_closing(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` when the console closes or the session ends, and have Windows wait until this block is left."""
    has_ended = threading.Event()

    def stop_and_wait() -> None:
        stop()
        has_ended.wait(_LONGEST_STOP_S)  # Windows ends the process as soon as this returns

    def on_console_event(event: int) -> bool:
        if event not in (_CTRL_CLOSE_EVENT, _CTRL_SHUTDOWN_EVENT):
            return False
        stop_and_wait()
        return True

    handler = _ConsoleHandler(on_console_event)
    _kernel.SetConsoleCtrlHandler(handler, True)
    window = _HiddenWindow(stop_and_wait)
    window.open()
    try:
        yield
    finally:
        has_ended.set()
        window.close()
        _kernel.SetConsoleCtrlHandler(handler, False)


class _HiddenWindow:
    """Hears of a shutdown or a log-off. Windows tells a program that has loaded user32.dll only through a window."""

    def __init__(self, on_end: Callable[[], None]) -> None:
        self._on_end = on_end
        self._user = ctypes.WinDLL("user32")
        self._user.DefWindowProcW.argtypes = _MESSAGE
        self._user.DefWindowProcW.restype = wintypes.LPARAM
        self._user.CreateWindowExW.restype = wintypes.HWND
        self._is_ready = threading.Event()
        self._thread = threading.Thread(target=self._run, name="window", daemon=True)

    def open(self) -> None:
        self._thread.start()
        self._is_ready.wait(_LONGEST_STOP_S)

    def close(self) -> None:
        if self._user.PostThreadMessageW(self._thread.native_id, _WM_QUIT, None, None):
            self._thread.join(_LONGEST_STOP_S)

    def _hear(self, window: int, message: int, is_ending: int, detail: int) -> int:
        if message == _WM_CLOSE or (message == _WM_ENDSESSION and is_ending):
            self._on_end()
            return 0
        return int(self._user.DefWindowProcW(window, message, is_ending, detail))

    def _run(self) -> None:
        user = self._user
        kind = _WindowClass(procedure=_WindowProcedure(self._hear), name=f"solardaq-{self._thread.native_id}")
        user.RegisterClassW(ctypes.byref(kind))
        window = user.CreateWindowExW(0, kind.name, "solardaq", 0, 0, 0, 0, 0, None, None, None, None)
        self._is_ready.set()
        message = ctypes.byref(wintypes.MSG())
        while window and user.GetMessageW(message, None, 0, 0) > 0:
            user.DispatchMessageW(message)
        user.DestroyWindow(wintypes.HWND(window))
        user.UnregisterClassW(kind.name, None)
