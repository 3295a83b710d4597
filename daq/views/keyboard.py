"""Single keys from the terminal, without Enter."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Wait = Callable[[float], str]  # waits up to so many seconds, and gives the keys that were pressed

_WINDOWS_POLL_S = 0.05
_MOST_BYTES = 64


@contextmanager
def keyboard() -> Iterator[Wait]:
    """Take keys as they are pressed. Afterwards the terminal is as it was."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield _without_keys
    else:
        with _keys() as wait:
            yield wait


def _without_keys(seconds: float) -> str:
    time.sleep(seconds)
    return ""


if sys.platform == "win32":
    import msvcrt

    _PREFIXES = "\x00\xe0"  # of a special key, whose second half may look like a letter

    @contextmanager
    def _keys() -> Iterator[Wait]:
        def wait(seconds: float) -> str:
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                if not msvcrt.kbhit():
                    time.sleep(_WINDOWS_POLL_S)
                elif (key := msvcrt.getwch()) in _PREFIXES:
                    msvcrt.getwch()
                else:
                    return key
            return ""

        yield wait

else:
    import select
    import termios
    import tty
    from contextlib import suppress

    @contextmanager
    def _keys() -> Iterator[Wait]:
        terminal = sys.stdin.fileno()

        def wait(seconds: float) -> str:
            if not select.select([terminal], [], [], seconds)[0]:
                return ""
            keys = os.read(terminal, _MOST_BYTES).decode("ascii", "replace")
            return keys or _without_keys(seconds)  # a closed terminal is always ready, and gives nothing

        if not _is_in_foreground(terminal):  # as under `timeout`: the system would stop us for touching the terminal
            yield _without_keys
            return
        before = termios.tcgetattr(terminal)
        tty.setcbreak(terminal, termios.TCSANOW)
        try:
            yield wait
        finally:
            with suppress(termios.error):  # its window may have been closed
                termios.tcsetattr(terminal, termios.TCSAFLUSH, before)

    def _is_in_foreground(terminal: int) -> bool:
        try:
            return os.tcgetpgrp(terminal) == os.getpgrp()
        except OSError:  # it is not our controlling terminal, so it has no say
            return True
