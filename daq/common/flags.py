"""What is known against a value. The bits are stored, and documented in docs/data.md."""

from enum import IntFlag


class Flag(IntFlag):
    """Marks a sample or record as doubtful, or says why it is missing. Only `REJECTED` keeps a value from use.

    What runs for each channel and scan gives NumPy a flag's `value`, which it takes several times faster.
    """

    REJECTED = 1 << 0  # the stored value must not be used
    IMPOSSIBLE = 1 << 1
    MASKED = 1 << 2
    RARE = 1 << 3
    RANGE = 1 << 4
    STEP = 1 << 5
    STUCK = 1 << 6
    INCONSISTENT = 1 << 7
    PARTIAL = 1 << 8
    UNFINISHED = 1 << 9
    WRONG_UNIT = 1 << 10
    NO_COLD_JUNCTION = 1 << 11
    # One for each of `drivers.common.base.Fault`.
    NO_LINK = 1 << 12
    NO_REPLY = 1 << 13
    BAD_REPLY = 1 << 14
    REFUSED = 1 << 15
    OPEN_INPUT = 1 << 16
    OVERLOAD = 1 << 17
    DEVICE_FAULT = 1 << 18
    NO_VALUE = 1 << 19
    SKIPPED = 1 << 20
    DRIVER_ERROR = 1 << 21
    # Found here, and not by a driver.
    COUNTER_BREAK = 1 << 22
    BROKEN_CIRCUIT = 1 << 23
    BRIGHT_MORNING = 1 << 24
    CLOCK_DOUBT = 1 << 25
    DIP = 1 << 26  # of a tank's probe, which fell and came back
    SPOT = 1 << 27  # one reading, taken in the middle of the record
    SHORTED = 1 << 28  # a resistance thermometer


FAULTS = sum(flag for flag in Flag if Flag.NO_LINK <= flag <= Flag.DRIVER_ERROR or flag is Flag.SHORTED)


def flag_names(flags: int) -> list[str]:
    """Name each flag that is set as users see it, such as "no-reply"."""
    return [str(flag.name).lower().replace("_", "-") for flag in Flag(int(flags))]
