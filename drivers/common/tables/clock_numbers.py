"""Settles what a column of plain numbers means as times of day: 1030, 10.30, 10.5 or 10."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from drivers.common.tables import stamps
from drivers.common.tables.stamps import DAY_S, HOUR_S, MINUTE_S, MS_PER_S

_NUMBER = re.compile(r"(?P<whole>\d{1,6})(?:[.,](?P<decimals>\d{0,20}))?")
_ROUND_MS = 5 * MINUTE_S * MS_PER_S
_LAST_HOUR = 24
_HHMM_DIGITS = 4


class ClockForm(NamedTuple):
    """One way to write a time of day as a number."""

    meaning: str  # for a message
    write: Callable[[str, str], str]  # the digits before and after the decimal mark as a clock, or ""

    def read(self, cell: str) -> str:
        """Write a cell as `stamps.time_of_day` reads it. What is no number stays as it is."""
        match = _NUMBER.fullmatch(cell.strip())
        return self.write(match["whole"], match["decimals"] or "") if match else cell


def _count_of(unit_s: int) -> Callable[[str, str], str]:
    def write(whole: str, decimals: str) -> str:
        seconds = float(f"{whole}.{decimals}") * unit_s
        on_minute = round(seconds / MINUTE_S) * MINUTE_S
        is_rounded_minute = unit_s > MINUTE_S and abs(seconds - on_minute) <= unit_s / 10 ** len(decimals) / 2
        minutes, second = divmod(on_minute if is_rounded_minute else round(seconds), MINUTE_S)
        return f"{minutes // 60}:{minutes % 60:02}:{second:02}"

    return write


_HHMM = ClockForm("hours and minutes (HHMM)", lambda whole, decimals: "" if decimals.strip("0") else whole)
_HHMMSS = ClockForm("HHMMSS", lambda whole, decimals: "{}{}:{}{}:{}{}.".format(*whole.zfill(6)) + (decimals or "0"))
_DOTTED = ClockForm(
    "hours and minutes (HH.MM)",
    lambda whole, decimals: "" if decimals[2:].strip("0") else f"{whole}:{decimals[:2]:0<2}",
)
_HOURS = ClockForm("hours", _count_of(HOUR_S))
_MINUTES = ClockForm("minutes since midnight", _count_of(MINUTE_S))
_SECONDS = ClockForm("seconds since midnight", _count_of(1))
_DAYS = ClockForm("parts of a day", _count_of(DAY_S))


def evenness(times: Iterable[int | None]) -> int:
    """Count how often the commonest step comes. None is a time that cannot be read."""
    steps = Counter(late - early for early, late in pairwise(times) if early is not None and late is not None)
    del steps[0]
    return max(steps.values(), default=0)


def settle_form(cells: Sequence[str], dates: Sequence[str], title: str, is_hour: bool) -> tuple[ClockForm, str]:
    """Choose the form of some rows' `cells`. Also returns, for a message, what else they may mean, or ""."""
    numbers = [match for cell in cells if (match := _NUMBER.fullmatch(cell.strip()))]
    if not numbers:
        return _HHMM, ""
    largest = max(int(number["whole"]) for number in numbers)
    digits = max(len(number["whole"]) for number in numbers)
    decimals = [number["decimals"] or "" for number in numbers]
    if digits > 2 or largest > _LAST_HOUR:
        if is_hour and digits <= 2:
            return _HOURS, ""
        usual = [_HHMMSS] if digits > _HHMM_DIGITS else [_HHMM, _HHMMSS]
        best = max([*usual, _MINUTES, _SECONDS], key=lambda form: evenness(_times_ms(form, cells)))
        return best, "" if best in usual else "the time since a start"
    if any(text.strip("0") for text in decimals):
        return _form_of_fractions(cells, [_DOTTED, _HOURS] if largest or is_hour else [_DOTTED, _DAYS, _HOURS])
    if all(len(text) == 2 for text in decimals):
        return _DOTTED, ""
    if is_hour or 1 < len(set(dates)) < len(dates):
        return _HOURS, ""
    names_minutes = re.search(r"(?i)mm|min|mn", title)
    return _HHMM, "" if names_minutes or not largest else _HOURS.meaning


def _form_of_fractions(cells: Sequence[str], forms: list[ClockForm]) -> tuple[ClockForm, str]:
    def merit(form: ClockForm) -> tuple[int, int, int]:
        times = _times_ms(form, cells)
        sound = [ms for ms in times if ms is not None]
        return evenness(times), len(sound), sum(ms % _ROUND_MS == 0 for ms in sound)

    best, second, *_ = sorted(forms, key=merit, reverse=True)
    _, sound_by_best, round_by_best = merit(best)
    _, sound_by_second, round_by_second = merit(second)
    is_doubtful = merit(best) == merit(second) or (sound_by_second >= sound_by_best and round_by_second > round_by_best)
    return best, second.meaning if is_doubtful else ""


def _times_ms(form: ClockForm, cells: Sequence[str]) -> list[int | None]:
    clocks = [stamps.time_of_day(form.read(cell)) for cell in cells]
    return [clock.ms if clock else None for clock in clocks]
