"""What the jobs that write copies of the data report."""

from pathlib import Path
from typing import NamedTuple

_NAMES_SHOWN = 3


class Copied(NamedTuple):
    """The result of a backup, or of writing the daily files."""

    file: Path | None  # the last one that was written
    warning: str = ""  # for the operator, if the folder has files that hold data which the database lacks


def listed(files: list[Path]) -> str:
    """Name the last few of these files."""
    names = ", ".join(file.name for file in files[-_NAMES_SHOWN:])
    return f"{names} and {len(files) - _NAMES_SHOWN} more" if len(files) > _NAMES_SHOWN else names
