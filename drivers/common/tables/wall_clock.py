"""Local times to UTC, across the changes to and from summer time. All times and offsets here are in ms."""

from datetime import UTC, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drivers.common.tables.arrays import Ints
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.stamps import DAY_MS, MINUTE_S, MS_PER_S, naive_datetime

_DAYS_AROUND = np.arange(-1, 3)  # the UTC midnights that enclose a local day in any zone


class _Change(NamedTuple):
    """At the UTC time `instant`, the wall clock jumps from `before` to `after`."""

    before: int
    after: int
    instant: int

    @property
    def old_offset(self) -> int:
        return self.before - self.instant

    @property
    def new_offset(self) -> int:
        return self.after - self.instant


class _Stamp(NamedTuple):
    line: int
    local: int


class WallClock:
    """Converts a zone's local times on the given days to UTC.

    Where the clocks go back, the order of the rows tells the two passes of the hour apart. So if it `has_changes`, it
    must first `notice` all rows, and then `settle`.
    """

    def __init__(self, zone: tzinfo, days: Ints) -> None:
        self._zone = zone
        midnights = (np.unique(np.add.outer(days, _DAYS_AROUND)) * DAY_MS).tolist()
        offsets = {midnight: self._offset_at(midnight) for midnight in midnights}
        self._first_offset = offsets[midnights[0]] if midnights else 0
        self._changes = [
            self._change_between(early, late) for early, late in pairwise(midnights) if offsets[early] != offsets[late]
        ]
        self._stamps_near: dict[_Change, list[_Stamp]] = {change: [] for change in self._changes}
        self._offsets_by_line: dict[int, int] = {}  # of the rows in an hour that repeats

    @property
    def has_changes(self) -> bool:
        return bool(self._changes)

    def _offset_at(self, instant: int) -> int:
        offset = naive_datetime(instant).replace(tzinfo=UTC).astimezone(self._zone).utcoffset()
        assert offset is not None
        return offset // timedelta(milliseconds=1)

    def _change_between(self, early: int, late: int) -> _Change:
        """Find the change by bisection."""
        old_offset = self._offset_at(early)
        new_offset = self._offset_at(late)
        while late - early > 1:
            middle = (early + late) // 2
            if self._offset_at(middle) == old_offset:
                early = middle
            else:
                late = middle
        return _Change(before=late + old_offset, after=late + new_offset, instant=late)

    def notice(self, line: Ints, local: Ints) -> None:
        """Remember the rows that lie near a change. They must come in the file's order."""
        for change, stamps in self._stamps_near.items():
            middle = (change.before + change.after) // 2
            jump = abs(change.before - change.after)
            is_near = np.abs(local - middle) <= 2 * jump
            stamps.extend(map(_Stamp, line[is_near].tolist(), local[is_near].tolist()))

    def settle(self) -> None:
        """Place the rows of each repeated hour. Raises `TableError` if the logger's clock did not follow the zone."""
        for change, stamps in self._stamps_near.items():
            if change.after < change.before:
                self._settle_repeated_hour(change, stamps)
            else:
                self._check_skipped_hour(change, stamps)

    def _check_skipped_hour(self, change: _Change, stamps: list[_Stamp]) -> None:
        impossible = [stamp for stamp in stamps if change.before < stamp.local < change.after]
        if not impossible and any(stamp.local == change.after for stamp in stamps):
            # Either end of the hour may stand for the instant of the change, but not both.
            impossible = [stamp for stamp in stamps if stamp.local == change.before]
        if impossible:
            raise self._fixed_clock_error(change, impossible[0], "does not exist")

    def _settle_repeated_hour(self, change: _Change, stamps: list[_Stamp]) -> None:
        is_newest_first = np.sign(np.diff([stamp.local for stamp in stamps])).sum() < 0
        if is_newest_first:
            stamps = stamps[::-1]
        repeated = [stamp for stamp in stamps if change.after <= stamp.local <= change.before]
        second_pass = self._start_of_second_pass(change, repeated)
        if second_pass is None:  # the hour comes only once, as it may at either end of the file
            inside = [stamp for stamp in repeated if stamp.local < change.before]
            has_earlier = any(stamp.local < change.after for stamp in stamps)
            has_later = any(stamp.local >= change.before for stamp in stamps)
            if inside and has_earlier and has_later:
                raise self._fixed_clock_error(change, inside[0], "should come twice")
            second_pass = 0 if has_later else len(repeated)
        for stamp in repeated[:second_pass]:
            self._offsets_by_line[stamp.line] = change.old_offset
        for stamp in repeated[second_pass:]:
            self._offsets_by_line[stamp.line] = change.new_offset

    def _start_of_second_pass(self, change: _Change, repeated: list[_Stamp]) -> int | None:
        """Find where the stamps step back, or else, as in an hourly table, where one first comes again."""
        times = [stamp.local for stamp in repeated]
        steps_back = [index for index in range(1, len(times)) if times[index] < times[index - 1]]
        if len(steps_back) > 1:
            raise TableError(
                f"The rows around line {repeated[0].line} are out of order in the hour that {self._zone} repeats.",
                Cure.SORT_OR_GIVE_FIXED_OFFSET,
            )
        if steps_back:
            return steps_back[0]
        for index in range(1, len(times)):
            if times[index] == times[index - 1] and times[index] < change.before:
                return index
        return None

    def _fixed_clock_error(self, change: _Change, stamp: _Stamp, fault: str) -> TableError:
        standard_minutes = min(change.old_offset, change.new_offset) // (MINUTE_S * MS_PER_S)
        sign = "-" if standard_minutes < 0 else "+"
        hours, minutes = divmod(abs(standard_minutes), 60)
        return TableError(
            f"{naive_datetime(stamp.local):%Y-%m-%d %H:%M} in line {stamp.line} {fault} in {self._zone}, "
            "so the logger does not change its clock.",
            Cure.GIVE_FIXED_OFFSET,
            [f"{sign}{hours:02}:{minutes:02}"],
        )

    def to_utc(self, line: Ints, local: Ints) -> Ints:
        offsets = np.array([self._first_offset, *(change.new_offset for change in self._changes)])
        ends_of_changes = [max(change.before, change.after) for change in self._changes]
        offset = offsets[np.searchsorted(ends_of_changes, local, "right")]
        for row in np.flatnonzero(np.isin(line, list(self._offsets_by_line))):
            offset[row] = self._offsets_by_line[int(line[row])]
        return np.asarray(local - offset)
