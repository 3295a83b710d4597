"""How long each row of a table lasts, from the steps between the rows. All times here are in ms."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from drivers.common.tables.arrays import Floats, Ints
from drivers.common.tables.stamps import DAY_MS, HOUR_S, MINUTE_S, MS_PER_S

LONGEST_RECORD_S = 32 * 24 * HOUR_S
LONGEST_STEP = 1.5  # intervals; a longer step holds a gap

_STEADY_STEPS = 5  # like steps in a row make an interval; fewer are gaps or stray rows
_HELD_BACK_ROWS = 2 * _STEADY_STEPS  # at the end of a window, whose intervals depend on what follows
_LIKE = 0.15  # the share by which like steps may differ
_JITTER = 0.3  # the share by which a single step may differ from the usual one
_NEAR_ROUND = 0.045  # the share by which an interval may differ from the round one that was meant
_FAR_AWAY = 2**60  # in place of the time before the first row, and after the last

_ROUND_COUNTS = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)
_ROUND_UNITS = (MS_PER_S // 10, MS_PER_S, MINUTE_S * MS_PER_S, HOUR_S * MS_PER_S)
_ROUND_INTERVALS = np.array(sorted({count * unit for count in _ROUND_COUNTS for unit in _ROUND_UNITS} | {DAY_MS}))


class SpacedRows(NamedTuple):
    """Rows by rising time, with how long each lasts."""

    time_ms: Ints  # Unix time
    values: Floats
    interval_ms: Ints  # at which the logger was writing
    before_ms: Ints  # that the row lasts if it is stamped at its end …
    after_ms: Ints  # … or at its start


def _rounded(steps: Floats) -> Ints:
    """Round steps to the intervals that were meant, around which a computer's stamps jitter."""
    distances = np.abs(np.log(_ROUND_INTERVALS / steps[:, np.newaxis]))
    nearest = _ROUND_INTERVALS[distances.argmin(axis=1)]
    whole = np.where(steps < MS_PER_S, np.rint(steps), np.rint(steps / MS_PER_S) * MS_PER_S)
    return np.where(np.abs(nearest / steps - 1) < _NEAR_ROUND, nearest, whole).astype(np.int64)


def _usual_step(time_ms: Ints) -> int:
    """Find the commonest step, and of those the shortest. Returns 0 for a single row."""
    steps = np.diff(time_ms)
    steps = steps[steps > 0]
    if not len(steps):
        return 0
    size_classes = np.rint(np.log(steps) / _LIKE)
    classes, counts = np.unique(size_classes, return_counts=True)
    commonest = np.median(steps[size_classes == classes[counts.argmax()]])
    mean = steps[np.abs(steps / commonest - 1) < _JITTER].mean()
    return int(_rounded(np.array([mean]))[0])


def _steady_runs(time_ms: Ints) -> tuple[Ints, Ints]:
    """Find the runs of like steps. Returns the first row of each, and its last."""
    steps = np.diff(time_ms)
    is_unlike_next = np.abs(np.diff(steps)) > _LIKE * np.maximum(steps[1:], steps[:-1])
    breaks = np.flatnonzero(is_unlike_next) + 1
    first = np.append(0, breaks)
    last = np.append(breaks, len(steps))
    is_steady = (last - first >= _STEADY_STEPS) & (time_ms[last] > time_ms[first])
    return first[is_steady], last[is_steady]


def intervals(time_ms: Ints, known_ms: int) -> Ints:
    """Give each row's interval, which a steady run of steps sets until the next. `known_ms` held before, unless 0."""
    first, last = _steady_runs(time_ms)
    if not len(first):
        return np.full(len(time_ms), known_ms or _usual_step(time_ms))
    of_runs = _rounded((time_ms[last] - time_ms[first]) / (last - first))
    of_runs[np.abs(of_runs / max(known_ms, 1) - 1) < _LIKE] = known_ms
    before_first_run = known_ms or of_runs[0]
    runs_begun = np.searchsorted(first + 1, np.arange(len(time_ms)), "right")
    return np.append(before_first_run, of_runs)[runs_begun]


def with_intervals(windows: Iterable[tuple[Ints, Floats]], given_ms: int, fallback_ms: int) -> Iterator[SpacedRows]:
    """Work out how long the rows last, in windows of rising times and their values.

    `given_ms` is the interval if the user says it, and else 0. `fallback_ms` serves a table of one row.
    """
    known_ms = given_ms
    previous_ms = -_FAR_AWAY
    held_back = None

    def spaced(time_ms: Ints, values: Floats) -> SpacedRows:
        time_ms, values, interval_ms = _regular_rows(time_ms, values, given_ms, known_ms, fallback_ms)
        next_interval_ms = np.append(interval_ms[1:], interval_ms[-1])
        before_ms = _duration(np.diff(time_ms, prepend=previous_ms), interval_ms)
        after_ms = _duration(np.diff(time_ms, append=_FAR_AWAY), next_interval_ms)
        return SpacedRows(time_ms, values, interval_ms=interval_ms, before_ms=before_ms, after_ms=after_ms)

    for time_ms, values in windows:
        if held_back is not None:
            time_ms = np.concatenate([held_back.time_ms, time_ms])
            values = np.concatenate([held_back.values, values])
        rows = spaced(time_ms, values)
        ready = _select(rows, slice(None, -_HELD_BACK_ROWS))
        held_back = _select(rows, slice(-_HELD_BACK_ROWS, None))
        if len(ready.time_ms):
            yield ready
            known_ms = int(ready.interval_ms[-1])
            previous_ms = int(ready.time_ms[-1])
    if held_back is not None:
        yield spaced(held_back.time_ms, held_back.values)


def _regular_rows(
    time_ms: Ints, values: Floats, given_ms: int, known_ms: int, fallback_ms: int
) -> tuple[Ints, Floats, Ints]:
    """Give the rows' times, values and intervals, without the rows in which a logger noted an event.

    Those have no values, and are out of step with the rows that have.
    """
    has_values = ~np.isnan(values).all(axis=1)
    anchors_ms = time_ms[has_values] if has_values.sum() > 1 else time_ms
    of_anchors = np.full(len(anchors_ms), given_ms) if given_ms else intervals(anchors_ms, known_ms)
    of_anchors = np.where(of_anchors > 0, of_anchors, fallback_ms)
    next_anchor = np.minimum(np.searchsorted(anchors_ms, time_ms), len(anchors_ms) - 1)
    interval_ms = of_anchors[next_anchor]
    is_in_step = (time_ms - anchors_ms[next_anchor]) % interval_ms == 0
    kept = has_values | is_in_step
    return time_ms[kept], values[kept], interval_ms[kept]


def _duration(step_ms: Ints, interval_ms: Ints) -> Ints:
    return np.where(step_ms <= LONGEST_STEP * interval_ms, step_ms, interval_ms)


def _select(rows: SpacedRows, chosen: slice) -> SpacedRows:
    return SpacedRows._make(column[chosen] for column in rows)
