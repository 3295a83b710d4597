"""Settles from all of a table's dates which field is the day, and which the month."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.stamps import ORDERS

_FORMS = {"dmy": "dd/mm", "mdy": "mm/dd/yy", "ymd": "yy/mm"}  # by which a header states the order
_FURTHEST_AHEAD_DAYS = 366
_CONSECUTIVE_WEIGHT = 2  # one damaged date must not outweigh a run of sound ones


class Date(NamedTuple):
    """A date as it is written, and the days that it may mean."""

    text: str
    days: dict[str, int]  # since 1970, for each order in which it is a date

    @property
    def has_one_meaning(self) -> bool:
        return len(set(self.days.values())) == 1


def settle_order(dates: Sequence[Date], title: str, has_clock: bool, today: float) -> str:
    """Choose one of the `ORDERS`, or "" if it makes no difference. `title` heads the dates; `today` is a day number."""
    if all(date.has_one_meaning and len(date.days) == len(ORDERS) for date in dates):
        return ""
    merits = {order: _merit(dates, order, has_clock) for order in ORDERS}
    best = [order for order in ORDERS if merits[order] == max(merits.values())]

    latest = today + _FURTHEST_AHEAD_DAYS
    best = _narrowed(best, [order for order in ORDERS if all(day < latest for day in _days(dates, order))])
    if all("." in date.text or date.has_one_meaning for date in dates):
        best = _narrowed(best, ["dmy"])  # nobody writes the month first with dots
    form = title.lower().replace(".", "/").replace("-", "/")
    best = _narrowed(best, [order for order in ORDERS if _FORMS[order] in form])

    for date in dates:
        if len({date.days.get(order) for order in best}) > 1:
            raise TableError(
                f"Nothing in it shows which is the day in {date.text.strip()}.", Cure.GIVE_DATE_ORDER, best
            )
    return best[0]


def _days(dates: Sequence[Date], order: str) -> list[int]:
    return [date.days[order] for date in dates if order in date.days]


def _merit(dates: Sequence[Date], order: str, has_clock: bool) -> int:
    """Count the dates that an order can read, and in a log with times of day also the days that follow each other."""
    days = _days(dates, order)
    if not has_clock:  # the rows may be the first days of months
        return len(days)
    distinct = set(days)
    consecutive = [day for day in distinct if day + 1 in distinct]
    return len(days) + _CONSECUTIVE_WEIGHT * len(consecutive)


def _narrowed(orders: list[str], preferred: list[str]) -> list[str]:
    """Keep the preferred orders, unless that leaves none."""
    kept = [order for order in orders if order in preferred]
    return kept or orders
