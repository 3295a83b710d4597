"""Fits the messages of one input, which come when the board likes, into the polls."""

from collections import deque
from itertools import pairwise
from statistics import fmean, median

from drivers.common.base import Fault, Sample

_MOST_WAITING = 64  # messages
_GRACE = 0.25  # of an interval, for which a message may wait beyond its own poll …
_LEAST_GRACE_S = 2  # … and at least this
_GAPS_JUDGED = 6  # between messages, which tell how often the board sends
_FIT = 1.2  # the factor by which that may differ from the interval


class Inbox:
    """Gives each message to one poll, and never to a second. Times are seconds on a monotonic clock."""

    def __init__(self, interval_s: float, why_empty: str) -> None:
        self.why_empty = why_empty
        self.arrivals: deque[float] = deque(maxlen=_GAPS_JUDGED + 1)
        self.newest: Sample | None = None
        self._interval_s = interval_s
        self._waiting: deque[tuple[float, Sample]] = deque(maxlen=_MOST_WAITING)

    def put(self, sample: Sample, now: float) -> None:
        self._waiting.append((now, sample))
        self.arrivals.append(now)
        self.newest = sample

    def take(self, now: float) -> Sample:
        """Return the oldest message that is still fresh. So two that jitter has put into one interval both count."""
        oldest = now - self._interval_s - max(_GRACE * self._interval_s, _LEAST_GRACE_S)
        period = self.unfitting_period()
        is_flooded = period is not None and period < self._interval_s  # then only the newest counts
        while self._waiting:
            arrival, sample = self._waiting.popleft()
            if arrival >= oldest and not (is_flooded and self._waiting):
                return sample
        return self.nothing()

    def nothing(self) -> Sample:
        return Sample.missing(Fault.NO_REPLY, self.why_empty, self.newest.unit if self.newest else "")

    def unfitting_period(self, least_gaps: int = _GAPS_JUDGED) -> float | None:
        """Return how often the board sends, if that is known not to be the interval."""
        gaps = [later - earlier for earlier, later in pairwise(self.arrivals)]
        if len(gaps) < least_gaps:
            return None
        if min(median(gaps), fmean(gaps)) > self._interval_s * _FIT:  # an outage does not move the median
            return median(gaps)
        if fmean(gaps) < self._interval_s / _FIT:  # nor does a burst move the mean
            return fmean(gaps)
        return None
