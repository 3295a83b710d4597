"""How long each row of a table lasts, from the steps between them."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.common.tables.dates import Ints

_STEADY = 5  # like steps in a row make an interval; fewer are gaps or stray rows
_LIKE = 0.15
_ROUND = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60]) * np.array([[100], [1000], [60_000], [3_600_000]])


class Paced(NamedTuple):
    time: Ints  # Unix ms
    values: NDArray[np.float64]
    interval: Ints  # ms at which the logger was writing
    before: Ints  # ms that the row lasts if it is stamped at its end …
    after: Ints  # … or at its start


def _rounded(steps: NDArray[np.float64]) -> Ints:
    """A computer's stamps jitter around the interval that was meant."""
    options = np.unique([*_ROUND.ravel(), 86_400_000])
    nearest = options[np.abs(np.log(options / steps[:, None])).argmin(axis=1)]
    plain = np.where(steps < 1000, np.rint(steps), np.rint(steps / 1000) * 1000)
    return np.where(np.abs(nearest / steps - 1) < 0.045, nearest, plain).astype(np.int64)


def usual_step(time: Ints) -> int:
    """The commonest, and of those the shortest. 0 for a single row."""
    steps = np.diff(time)
    if not len(steps := steps[steps > 0]):
        return 0
    kinds = np.rint(np.log(steps) / _LIKE)
    values, counts = np.unique(kinds, return_counts=True)
    common = np.median(steps[kinds == values[counts.argmax()]])
    return int(_rounded(np.array([steps[np.abs(steps / common - 1) < 0.3].mean()]))[0])


def intervals(time: Ints, known: int) -> Ints:
    """For each row. A steady run of steps sets it, until the next. `known` is what held before."""
    steps = np.diff(time)
    breaks = np.flatnonzero(np.abs(np.diff(steps)) > _LIKE * np.maximum(steps[1:], steps[:-1])) + 1
    first, last = np.append(0, breaks), np.append(breaks, len(steps))
    steady = (last - first >= _STEADY) & (time[last] > time[first])
    first, last = first[steady], last[steady]
    if not len(first):
        return np.full(len(time), known or usual_step(time))
    paces = _rounded((time[last] - time[first]) / (last - first))
    paces[np.abs(paces / max(known, 1) - 1) < _LIKE] = known
    return np.append(known or paces[0], paces)[np.searchsorted(first + 1, np.arange(len(time)), "right")]


def _lasting(step: Ints, interval: Ints) -> Ints:
    return np.where(step <= 1.5 * interval, step, interval)


def paced(windows: Iterable[tuple[Ints, NDArray[np.float64]]], given: int, fallback: int) -> Iterator[Paced]:
    """Rows without values count only where they keep the pace: a logger's event rows do not.

    `given` is the interval in ms if the user says it; `fallback` serves a table of one row.
    """
    known, previous = given, -(2**60)
    time, values = np.zeros(0, np.int64), None
    for window in chain(windows, [None]):
        if window:
            time = np.append(time, window[0])
            values = window[1] if values is None else np.concatenate([values, window[1]])
        if values is None or not len(time):
            continue
        filled = ~np.isnan(values).all(axis=1)
        anchors = time[filled] if filled.sum() > 1 else time
        own = np.full(len(anchors), given) if given else intervals(anchors, known)
        own = np.where(own > 0, own, fallback)
        anchor = np.minimum(np.searchsorted(anchors, time), len(anchors) - 1)
        interval = own[anchor]
        keep = filled | ((time - anchors[anchor]) % interval == 0)
        time, values, interval = time[keep], values[keep], interval[keep]
        before = _lasting(np.diff(time, prepend=previous), interval)
        after = _lasting(np.diff(time, append=2**60), np.append(interval[1:], interval[-1]))
        ready = max(len(time) - 2 * _STEADY, 0) if window else len(time)  # the last wait for what follows
        if ready:
            yield Paced(time[:ready], values[:ready], interval[:ready], before[:ready], after[:ready])
            known, previous = int(interval[ready - 1]), int(time[ready - 1])
        time, values = time[ready:], values[ready:]
