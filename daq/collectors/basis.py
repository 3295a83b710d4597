"""What a figure for Q rests on. The bits are stored, and documented in docs/heaters.md."""

from enum import IntFlag


class Basis(IntFlag):
    """A grade, which says how to read Q, and the reasons for it. Only the reasons are stored."""

    # Grades.
    MEASURED = 1 << 0
    ESTIMATED = 1 << 1
    LOWER_BOUND = 1 << 2  # the true Q may be any amount higher
    PARTIAL = 1 << 3  # some of the sun's hours are missing from it

    # Reasons.
    GAP = 1 << 4  # sunny time without measurements
    UNFINISHED = 1 << 5  # the last measurement was taken in the sun
    ONE_PROBE = 1 << 6
    LONG_RECORDS = 1 << 7  # too long to show a draw
    SLOW_DRAWS = 1 << 8  # water is drawn too gently to be seen while the sun shines
    DRAWS = 1 << 9  # without a meter, in daylight
    DIP = 1 << 10  # a probe fell and came back
    LAYERING = 1 << 11  # the probes stand poorly for the tank
    ELEMENT = 1 << 12  # heat came that the sun cannot have given
    ELEMENT_LATELY = 1 << 13  # as it did on one of the days before
    DECLARED_FLOW = 1 << 14
    UNCHECKED = 1 << 15  # computed by a version that did not judge it
    DRAW_METER = 1 << 16  # it disagrees with the tank
    BACKUP_METER = 1 << 17  # it lacks readings, or they cannot be a relay's
    EDITED = 1 << 18  # it is the sum of the day's parts before and after an edit of the collector


METER_FAULTS = Basis.DRAW_METER | Basis.BACKUP_METER
METER_CURES = {
    Basis.DRAW_METER: "Check that `draw` counts, that `hot` and `cold` are not swapped, and where `hot` sits.",
    Basis.BACKUP_METER: "Check the channel of `backup`. A relay must read 0 or 1: scale it with a `linear` sensor.",
}

_LOWER_BOUNDS = Basis.ONE_PROBE | Basis.LONG_RECORDS | Basis.SLOW_DRAWS
_GAPS = Basis.GAP | Basis.UNFINISHED
_GRADES = Basis.MEASURED | Basis.ESTIMATED | Basis.LOWER_BOUND | Basis.PARTIAL


def graded(reasons: int, has_q: bool = True) -> Basis:
    """Put the grade that follows from these reasons beside them. An empty Q has only its reasons."""
    found = Basis(reasons & ~_GRADES.value)
    if not has_q:
        return found
    if found & _GAPS:
        return found | Basis.PARTIAL
    if found & _LOWER_BOUNDS:
        return found | Basis.LOWER_BOUND
    if found:
        return found | Basis.ESTIMATED
    return Basis.MEASURED


def basis_names(basis: int) -> list[str]:
    """Name the grade and then the reasons as users see them, such as "lower-bound" and "one-probe"."""
    return [str(bit.name).lower().replace("_", "-") for bit in Basis(int(basis))]
