"""Notices that the station file has been edited."""

from pathlib import Path

_SETTLING = 1.0  # s for which it must stay as it is, so that half a file is never read


class Edits:
    def __init__(self, file: Path) -> None:
        self._file = file
        self._loaded = self._seen = self._signature()
        self._seen_at = 0.0
        self._is_asked = False

    def _signature(self) -> tuple[int, ...]:
        try:
            status = self._file.stat()
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_size, status.st_ino

    def ask(self) -> None:
        """For a reload, edited or not."""
        self._is_asked = True

    def is_ready(self, monotonic: float) -> bool:
        """True once for each edit."""
        if (signature := self._signature()) != self._seen:
            self._seen, self._seen_at = signature, monotonic
        if not self._is_asked and (self._seen == self._loaded or monotonic < self._seen_at + _SETTLING):
            return False
        self._loaded, self._is_asked = self._seen, False
        return True
