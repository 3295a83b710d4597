"""Why a table cannot be read, and which setting would cure that."""

from collections.abc import Sequence
from enum import Enum, auto


class Cure(Enum):
    """What the user must set. A command words it as an option, and a driver as a key of the station file."""

    GIVE_DATE_ORDER = auto()
    CHECK_DATE_ORDER = auto()
    GIVE_DECIMAL = auto()
    GIVE_TIME_COLUMNS = auto()
    CHECK_COLUMNS = auto()
    GIVE_TIMEZONE = auto()
    GIVE_FIXED_OFFSET = auto()
    SORT_OR_GIVE_FIXED_OFFSET = auto()
    GIVE_SHEET = auto()
    CHECK_SHEET = auto()
    INSIST = auto()  # the message names any other cure


class TableError(ValueError):
    """A table cannot be read. The message names the cause, and any cure that is the same for every user.

    Where a setting cures it, `cure` says which, and `choices` are the values that would do.
    """

    def __init__(self, message: str, cure: Cure | None = None, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.cure = cure
        self.choices = choices
