"""Writing a file so that no reader ever finds half of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from daq.common.in_use import replace


@contextmanager
def whole_file(file: Path) -> Iterator[BinaryIO]:
    """Open a file for writing. It appears, or replaces the old one, only once it is whole and on the disk."""
    if file.exists() and not file.is_file():  # a pipe or a device, which cannot be replaced
        with file.open("wb") as out:
            yield out
        return
    unfinished = file.with_name(f".{file.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as out:
            yield out
            out.flush()
            os.fsync(out.fileno())
        replace(unfinished, file.resolve())
    except OSError as error:
        if error.filename == str(unfinished):  # a name that the user has never seen
            error.filename = str(file)
        raise
    finally:
        unfinished.unlink(missing_ok=True)
