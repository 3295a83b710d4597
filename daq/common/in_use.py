"""Files that another program has open. Windows lets nobody replace, rename or remove those."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_TRIES = 5  # a virus scanner holds each new file for a moment
_PAUSE_S = 0.1


class FileInUseError(PermissionError):
    """Reports a file that stays as it is until another program closes it."""

    def __init__(self, file: Path) -> None:
        super().__init__(errno.EACCES, "it is open in another program, or is read-only", str(file))

    def __str__(self) -> str:
        return f"Cannot change {self.filename}: {self.strerror}. Close it there, or allow writing to it."


@contextmanager
def naming_if_in_use(file: Path) -> Iterator[None]:
    """Turn Windows' refusal to touch `file` into a `FileInUseError`."""
    try:
        yield
    except PermissionError as error:
        if sys.platform == "win32":
            raise FileInUseError(file) from error
        raise


def replace(new: Path, file: Path) -> None:
    """Put `new` in the place of `file`."""
    for _ in range(_TRIES - 1):
        with suppress(FileInUseError), naming_if_in_use(file):
            new.replace(file)
            return
        time.sleep(_PAUSE_S)
    with naming_if_in_use(file):
        new.replace(file)
