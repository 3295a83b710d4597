"""The log of a command that runs for long. It goes to standard error, and on Windows also to a file."""

import logging
import os
import queue
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daq.common.errors import DaqError
from daq.common.system import IS_WINDOWS
from daq.common.text import printable

_SYSLOG_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4}
_SYSLOG_INFO = 6
_MOST_WAITING_LINES = 1000
_WAIT_FOR_CONSOLE_AT_END_S = 2
_LARGEST_FILE_BYTES = 2**20


def _with_time(record: logging.LogRecord, text: str) -> str:
    return f"{logging.Formatter().formatTime(record, '%Y-%m-%d %H:%M:%S')} {text}"


class _Console(logging.Handler):
    """Prints lines from a thread of its own, since a click in a console, Ctrl-S or a full pipe blocks whoever writes.

    A line has its time, or under systemd its priority, since the journal adds the time.
    """

    def __init__(self) -> None:
        super().__init__()
        self._is_journal = "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()
        self._encoding = sys.stderr.encoding
        # A buffer has a lock, for which Python would wait at its exit.
        self._stream = getattr(sys.stderr.buffer, "raw", sys.stderr.buffer)
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._print_lines, name="log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= _MOST_WAITING_LINES:
            self._dropped += 1
            return
        text = self.format(record)
        if self._dropped:
            text = f"{self._dropped} lines are left out here, because the output was blocked. See `daq events`.\n{text}"
            self._dropped = 0
        if self._is_journal:
            priority = _SYSLOG_PRIORITIES.get(record.levelno, _SYSLOG_INFO)
            self._lines.put("\n".join(f"<{priority}>{line}" for line in text.splitlines()))
        else:
            self._lines.put(_with_time(record, text))

    def finish(self) -> None:
        self._lines.put(None)
        self._thread.join(_WAIT_FOR_CONSOLE_AT_END_S)

    def _print_lines(self) -> None:
        for line in iter(self._lines.get, None):
            data = f"{printable(line)}\n".encode(self._encoding, "replace")
            with suppress(OSError, ValueError):  # a full disk or a closed pipe must not stop the station
                while data and (written := self._stream.write(data)):
                    data = data[written:]


class _File(logging.Handler):
    """Adds lines to a file, and keeps one older file. It holds neither open, so that both can be moved."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self._file = file

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # while a viewer has it open, it only grows
            if self._file.stat().st_size > _LARGEST_FILE_BYTES:
                self._file.replace(self._file.with_suffix(".old.log"))
        with suppress(OSError), self._file.open("a", encoding="utf-8") as out:
            out.write(printable(_with_time(record, self.format(record))) + "\n")


@contextmanager
def logged(file: Path | None) -> Iterator[None]:
    """Keep the log meanwhile. Windows has no journal, so there `file` gets it too, with the error that ends it."""
    console = _Console()
    files = [_File(file)] if file and IS_WINDOWS else []
    handlers = [*files, console]
    logging.basicConfig(format="%(message)s", handlers=handlers, force=True)
    logging.getLogger("daq").setLevel(logging.INFO)
    try:
        yield
    except Exception as error:
        text = f"Error: {error}" if isinstance(error, DaqError | OSError) else traceback.format_exc()
        for handler in files:
            handler.handle(logging.makeLogRecord({"msg": text}))
        raise
    finally:
        for added in handlers:
            logging.getLogger().removeHandler(added)
        console.finish()
