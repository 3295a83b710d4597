"""What the jobs that write copies of the data report."""

from pathlib import Path
from typing import NamedTuple


class Copied(NamedTuple):
    """The result of a backup, or of writing the daily files."""

    file: Path | None  # the last one that was written
    warning: str = ""  # for the operator, if the folder has files that hold data which the database lacks
