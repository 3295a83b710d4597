"""Signs that a file's time was misread, whatever its format. Each check raises `TableError`."""

from collections.abc import Iterable, Iterator

import numpy as np

from drivers.common.tables.arrays import Ints
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.reader import TimedRows, Timing
from drivers.common.tables.rows import Rows
from drivers.common.tables.stamps import DAY_MS, HOUR_S, MS_PER_S

_HOUR_MS = HOUR_S * MS_PER_S
_MOST_COLLIDING_SHARE = 0.3  # of the rows, without the first of each time
_ORDERED = 3  # a file is in order if it has this many steps forward for each one back


def check_collisions(windows: Iterable[TimedRows], has_clock: bool) -> None:
    """Refuse a table in which many rows have the time of another, but other values."""
    rows = colliding = 0
    example = ""
    for window in windows:
        rows += len(window.line)
        repeats = np.flatnonzero(np.diff(window.time_ms) == 0) + 1
        firsts = np.searchsorted(window.time_ms, window.time_ms[repeats])
        differs = (np.abs(window.values[repeats] - window.values[firsts]) > 0).any(axis=1)
        colliding += int(differs.sum())
        if differs.any() and not example:
            example = f"lines {window.line[firsts[differs][0]]} and {window.line[repeats[differs][0]]}"
    if colliding > 1 and colliding > _MOST_COLLIDING_SHARE * rows:
        cause = (
            "The stamps may lack their minutes, seconds, or AM and PM, or the rows may be of several sensors."
            if has_clock
            else "No time of day was found."
        )
        raise TableError(
            f"{colliding} of its {rows} rows have the time of another row but other values, such as {example}, and "
            f"would be left out. {cause} Name each column of the date and the time with its own --time.",
            Cure.INSIST,
        )


def check_order(blocks: Iterable[Rows], timing: Timing) -> None:
    """Refuse a table whose clock runs backwards within a day, because it lacks AM and PM or a change of date."""
    forward = backward = 0
    has_24_hours = False
    earliest_ms = np.inf
    long_step_back = long_step_on = past_midnight = 0  # the first line of each kind
    for line, local_ms in _overlapping(blocks, timing):
        day, clock_ms = np.divmod(local_ms, DAY_MS)
        has_24_hours |= bool(((clock_ms < _HOUR_MS) | (clock_ms >= 13 * _HOUR_MS)).any())
        step_ms = np.diff(local_ms)
        step_in_day_ms = np.where(np.diff(day) == 0, step_ms, 0)
        forward += int((step_ms > 0).sum())
        backward += int((step_ms < 0).sum())
        is_long = step_in_day_ms < -_HOUR_MS  # summer time ends with a shorter one
        long_step_back = long_step_back or _first(line[1:][is_long])
        long_step_on = long_step_on or _first(line[1:][step_in_day_ms > _HOUR_MS])

        # Files that were joined step back too, but to times that they have had, and they go on from there.
        earliest_so_far_ms = np.minimum(np.minimum.accumulate(local_ms), earliest_ms)
        earliest_ms = earliest_so_far_ms[-1]
        is_new = local_ms[1:] < earliest_so_far_ms[:-1]
        is_alone = np.append(step_ms[1:] >= DAY_MS, False)[: len(step_ms)]
        past_midnight = past_midnight or _first(line[1:][(step_in_day_ms < -DAY_MS / 2) & (is_new | is_alone)])
    is_newest_first = backward > forward
    turn = (long_step_on if is_newest_first else 0) or (long_step_back if forward else 0)
    if turn and not has_24_hours:
        raise TableError(
            f"Its clock runs backwards in line {turn}, and never passes 12:59, so it seems to lack AM and "
            "PM. Write the afternoon as 13:00 and later, or add a column of AM and PM after the time.",
            Cure.INSIST,
        )
    if past_midnight and forward >= _ORDERED * backward:
        raise TableError(
            f"Its clock passes midnight in line {past_midnight}, but the date stays. Correct the date there.",
            Cure.INSIST,
        )


def check_one_run(blocks: Iterable[Rows], timing: Timing) -> None:
    """Refuse an elapsed time that begins again, as it does when a logger restarts."""
    step_back = step_on = 0  # the first line of each kind
    for line, local_ms in _overlapping(blocks, timing):
        step_ms = np.diff(local_ms)
        step_back = step_back or _first(line[1:][step_ms < 0])
        step_on = step_on or _first(line[1:][step_ms > 0])
    if step_back and step_on:
        raise TableError(
            f"Its elapsed time turns back in line {max(step_back, step_on)}, so the logger may have restarted. Split "
            "the file there, and give each part its own --start.",
            Cure.INSIST,
        )


def check_stopwatch(first_ms: int, start: float) -> None:
    """Refuse times of day that were taken for the time since `start`."""
    if first_ms - start * MS_PER_S > _HOUR_MS:
        raise TableError(
            "Its first row is more than an hour after the start. If its times are times of day, give --start only "
            "the date.",
            Cure.INSIST,
        )


def _first(lines: Ints) -> int:
    return int(lines[0]) if len(lines) else 0


def _overlapping(blocks: Iterable[Rows], timing: Timing) -> Iterator[tuple[Ints, Ints]]:
    """Give the lines and local times of the sound rows, each block after the last row of the one before."""
    line = local_ms = np.empty(0, np.int64)
    for rows in blocks:
        is_sound = timing.is_sound(rows)
        line = np.append(line[-1:], rows.line[is_sound])
        local_ms = np.append(local_ms[-1:], timing.local_ms(rows)[is_sound])
        if len(line):
            yield line, local_ms
