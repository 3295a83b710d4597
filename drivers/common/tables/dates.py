"""Settles from a whole file what its stamps mean: which is the day, and which side of a clock change a time is on."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.common.tables.source import TableError
from drivers.common.tables.stamps import DAY_MS, ORDERS, wall_clock

Ints = NDArray[np.int64]
NO_DAY = -(10**6)
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def settle_order(dates: Sequence[tuple[str, dict[str, int]]], hint: str, has_clock: bool, today: float) -> str:
    """`hint` is the header of the dates. "" if the order makes no difference."""
    days = {order: {readings.get(order) for _, readings in dates} for order in ORDERS}
    if all(len(readings) == 3 and len(set(readings.values())) == 1 for _, readings in dates):
        return ""

    def adjoining(order: str) -> int:
        return sum(day is not None and day + 1 in days[order] for day in days[order])

    # One damaged date must not outweigh a run of sound ones.
    valid = {order: sum(order in readings for _, readings in dates) for order in ORDERS}
    score = {order: valid[order] + (2 * adjoining(order) if has_clock else 0) for order in ORDERS}
    best = [order for order in ORDERS if score[order] == max(score.values())]
    past = [order for order in best if max(day or 0 for day in days[order]) < today + 366]
    dotted = all("." in text or len(set(readings.values())) == 1 for text, readings in dates)
    stated = [
        order
        for order, form in zip(ORDERS, ("dd/mm", "mm/dd/yy", "yy/mm"), strict=True)
        if form in hint.lower().replace(".", "/").replace("-", "/")
    ]
    for narrower in (past, ["dmy"] * dotted, stated):  # nobody writes the month first with dots
        best = [order for order in best if order in narrower] or best
    for text, readings in dates:
        if len({readings.get(order) for order in best}) > 1:
            options = " or ".join(f"--date-order {order}" for order in best)
            raise TableError(f"Nothing in it shows which is the day in {text.strip()}. Say so with {options}.")
    return best[0]


class _Change(NamedTuple):
    """The wall clock jumps from `before` to `after`, in ms."""

    before: int
    after: int
    instant: int


class WallClock:
    """Local times to UTC. Where the clocks go back, the order of the rows tells the two passes apart."""

    def __init__(self, zone: tzinfo, days: Ints) -> None:
        self._zone = zone
        around = np.unique(days[:, None] + np.arange(-1, 3)) * DAY_MS
        offsets = [self._offset(instant) for instant in around.tolist()]
        self._first = offsets[0] if offsets else 0
        self._changes = [
            self._change(int(around[index]), int(around[index + 1])) for index in np.flatnonzero(np.diff(offsets))
        ]
        self._near: list[list[tuple[int, int]]] = [[] for _ in self._changes]  # lines and times
        self._exceptions: dict[int, int] = {}  # offsets by line

    @property
    def has_changes(self) -> bool:
        return bool(self._changes)

    def _offset(self, instant: int) -> int:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=instant)
        return (moment.astimezone(self._zone).utcoffset() or timedelta()) // timedelta(milliseconds=1)

    def _change(self, low: int, high: int) -> _Change:
        old, new = self._offset(low), self._offset(high)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self._offset(middle) == old else (low, middle)
        return _Change(high + old, high + new, high)

    def notice(self, line: Ints, local: Ints) -> None:
        """Call for all rows in the file's order, then `settle`."""
        for change, near in zip(self._changes, self._near, strict=True):
            rows = np.abs(local - (change.before + change.after) // 2) <= 2 * abs(change.before - change.after)
            near += zip(line[rows].tolist(), local[rows].tolist(), strict=True)

    def settle(self) -> None:
        for change, near in zip(self._changes, self._near, strict=True):
            if change.after < change.before:
                self._settle_repeat(change, near)
            elif skipped := [row for row in near if change.before < row[1] < change.after]:
                raise self._fixed_offset(change, skipped[0], "does not exist")
            elif {change.before, change.after} <= {time for _, time in near}:
                raise self._fixed_offset(change, next(row for row in near if row[1] == change.before), "does not exist")

    def _settle_repeat(self, change: _Change, near: list[tuple[int, int]]) -> None:
        steps = np.sign(np.diff([time for _, time in near]))
        rows = near[::-1] if steps.sum() < 0 else near
        twice = [row for row in rows if change.after <= row[1] <= change.before]
        turns = [n for n in range(1, len(twice)) if twice[n][1] < twice[n - 1][1]]
        turns = turns or [n for n in range(1, len(twice)) if twice[n][1] == twice[n - 1][1] < change.before][:1]
        inside = [row for row in twice if row[1] < change.before]
        has_earlier = any(t < change.after for _, t in rows)
        has_later = any(t >= change.before for _, t in rows)
        if len(turns) > 1:
            raise TableError(
                f"The rows around line {twice[0][0]} are out of order in the hour that {self._zone} repeats. "
                "Sort the file, or give a fixed offset with --timezone."
            )
        if not turns and inside and has_earlier and has_later:
            raise self._fixed_offset(change, inside[0], "should come twice")
        turn = turns[0] if turns else 0 if has_later else len(twice)
        for index, (line, _) in enumerate(twice):
            self._exceptions[line] = (change.before if index < turn else change.after) - change.instant

    def _fixed_offset(self, change: _Change, row: tuple[int, int], fault: str) -> TableError:
        minutes = (min(change.before, change.after) - change.instant) // 60_000
        standard = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
        return TableError(
            f"{wall_clock(row[1]):%Y-%m-%d %H:%M} in line {row[0]} {fault} in {self._zone}, so the logger does not "
            f"change its clock. Give its fixed offset, such as --timezone {standard}."
        )

    def to_utc(self, line: Ints, local: Ints) -> Ints:
        offsets = np.array([self._first, *(change.after - change.instant for change in self._changes)])
        offset = offsets[np.searchsorted([max(c.before, c.after) for c in self._changes], local, "right")]
        for row in np.flatnonzero(np.isin(line, list(self._exceptions))):
            offset[row] = self._exceptions[int(line[row])]
        return np.asarray(local - offset)
