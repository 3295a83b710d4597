"""The span that a request asks for, and those before and after it."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from daq.analysis.span import extent
from daq.common.constants import DAY_S, HOUR_S
from daq.common.errors import InputError
from daq.store.database import Transaction
from daq.views.status import Status
from drivers.common import schema

_PERIODS = ("day", "week", "month", "year")
_MOST_DAYS = 50 * 366
_SLIVER_S = 2 * HOUR_S  # of a day, as a change of zone or of summer time leaves it; it is not counted as a day
_YEARS = range(1800, 3000)
_ONE_DAY = timedelta(days=1)


class Span:
    """Reads (start, end] from a query, which has one of these:

    - `period`, and a `date` in it;
    - `from` and `to`;
    - a number of `days`.

    Without `date` or `to` it reaches to today, or to the last day with records if nothing is being recorded.
    """

    def __init__(self, tx: Transaction, status: Status, query: Mapping[str, str]) -> None:
        self._calendar = calendar = status.station.calendar
        stored: tuple[float, float] = extent(tx, status.now) or (status.now, status.now)
        self._oldest, newest = stored
        self._today = calendar.day_of(status.now)
        if status.running:
            _, self._latest = calendar.day_span(self._today)
        else:
            self._latest = calendar.next_edge(max(newest - _SLIVER_S, self._oldest - 1), "day")

        self._period = schema.choice(_PERIODS)(query["period"]) if query.get("period") else ""
        self.start, self.end = self._of_period(query) if self._period else self._of_dates(query)
        if not 0 < self.end - self.start <= _MOST_DAYS * DAY_S:
            raise InputError("The span must begin before it ends, and last at most 50 years.")

    @property
    def is_today(self) -> bool:
        return (self.start, self.end) == self._calendar.day_span(self._today)

    def as_json(self) -> dict[str, Any]:
        """`previous` and `next` are queries, or None where the records end."""
        calendar = self._calendar
        return {
            "from": calendar.stamp(self.start),
            "to": calendar.stamp(self.end),
            "first_day": str(calendar.day_of(self.start + 1)),
            "last_day": str(calendar.day_of(self.end)),
            "is_today": self.is_today,
            "is_latest": self.end >= self._latest,
            "previous": self._neighbour(-1) if self.start >= self._oldest else None,
            "next": self._neighbour(+1) if self.end < self._latest else None,
        }

    def _of_period(self, query: Mapping[str, str]) -> tuple[int, int]:
        calendar = self._calendar
        day = calendar.day_of(calendar.parse(query["date"]) + 1 if query.get("date") else self._latest)
        if day.year not in _YEARS:
            raise InputError(f"Choose a date in the years {_YEARS[0]} to {_YEARS[-1]}.")
        first, last = _days_of(self._period, day)
        return calendar.day_span(first)[0], calendar.day_span(last)[1]

    def _of_dates(self, query: Mapping[str, str]) -> tuple[int, int]:
        calendar = self._calendar
        end = int(calendar.parse(query["to"], whole_day=True)) if query.get("to") else self._latest
        if query.get("from"):
            return int(calendar.parse(query["from"])), end
        try:
            days = min(max(int(query.get("days", 1)), 1), _MOST_DAYS)
        except ValueError:
            days = 1
        earliest = min(self._oldest, end) - 1
        return calendar.start_of(max(end - days * DAY_S + _SLIVER_S, earliest), "day"), end

    def _neighbour(self, direction: int) -> dict[str, str]:
        calendar = self._calendar
        first, last = calendar.day_of(self.start + 1), calendar.day_of(self.end)
        if self._period:
            return {"period": self._period, "date": str(last + _ONE_DAY if direction > 0 else first - _ONE_DAY)}
        if (self.start, self.end) == (calendar.day_span(first)[0], calendar.day_span(last)[1]):
            shift = direction * (last - first + _ONE_DAY)
            return {"from": str(first + shift), "to": str(last + shift)}
        shift_s = direction * (self.end - self.start)
        return {"from": calendar.stamp(self.start + shift_s), "to": calendar.stamp(self.end + shift_s)}


def _days_of(period: str, day: date) -> tuple[date, date]:
    """Give the first and the last day of the period that holds `day`. A week begins on Monday."""
    if period == "week":
        monday = day - timedelta(days=day.weekday())
        return monday, monday + timedelta(days=6)
    if period == "month":
        first = day.replace(day=1)
        return first, (first + timedelta(days=31)).replace(day=1) - _ONE_DAY
    if period == "year":
        return date(day.year, 1, 1), date(day.year, 12, 31)
    return day, day
