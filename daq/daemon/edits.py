"""Notices that the station file has been edited."""

from pathlib import Path

_SETTLING_S = 1.0  # for which it must stay as it is, so that half a file is never read


class EditWatcher:
    """Watches the station file. The main thread owns it; `request_reload` is safe from any thread."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._loaded = self._signature()
        self._seen = self._loaded
        self._seen_at = 0.0  # on the monotonic clock
        self._is_requested = False

    def request_reload(self) -> None:
        """Have the file loaded again, edited or not."""
        self._is_requested = True

    def take_edit(self, monotonic: float) -> bool:
        """Tell whether the file is to be loaded now. That is true once for each edit or request."""
        signature = self._signature()
        if signature != self._seen:
            self._seen = signature
            self._seen_at = monotonic
        has_settled_edit = self._seen != self._loaded and monotonic >= self._seen_at + _SETTLING_S
        if not has_settled_edit and not self._is_requested:
            return False
        self._loaded = self._seen
        self._is_requested = False
        return True

    def _signature(self) -> tuple[int, ...]:
        try:
            status = self._file.stat()
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_size, status.st_ino
