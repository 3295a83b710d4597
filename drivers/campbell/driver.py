"""Collects a table by record number, and checks by the stamp that the number still means the same record."""

import os
import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import timezone
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from drivers.campbell.client import Client
from drivers.campbell.replies import RECORD_NUMBERS, Record, TableReply, parse_time, table_of
from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.loggers import (
    FURTHEST_AHEAD_S,
    Logger,
    LoggerSettings,
    Page,
    StampedRow,
    parse_offset,
    spell_time,
)
from drivers.common.tables.stamps import HOUR_S, MINUTE_S, MS_PER_S

_CLOCK_CHECK_INTERVAL_S = 10 * MINUTE_S
_EPOCH = "1990-01-01T00:00:00"  # of the logger's clock
_LATEST_NEXT_RECORD = 2.5  # intervals after the last


def _parse_url(value: object) -> str:
    """Check a logger's address. The errors do not quote it, since it may hold a password."""
    text = value.strip() if isinstance(value, str) else ""
    if "@" in text:
        raise schema.SettingsError("must not hold a user or password. Move them to `username` and `password`.")
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        is_sound = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        is_sound = False
    if not is_sound or not text.isascii() or " " in text:
        raise schema.SettingsError('is no web address. Write it like "http://192.0.2.10".')
    return f"{url.scheme}://{url.netloc}{url.path or '/'}"


@dataclass(frozen=True, kw_only=True)
class CampbellSettings(LoggerSettings):
    """The keys of a device with `driver = "campbell"`."""

    url: Annotated[str, _parse_url]
    table: str
    utc_offset: Annotated[timezone, parse_offset]
    username: str = ""
    password: Annotated[str, schema.secret] = field(default="", repr=False)
    password_env: str = ""
    timeout: Annotated[float, schema.duration(0.01, 60)] = 10.0
    certificate: Annotated[Path | None, schema.path] = None

    def __post_init__(self) -> None:
        if self.certificate and not self.url.startswith("https"):
            raise schema.SettingsError('`certificate` needs a `url` that begins with "https://".')

    @property
    def bus(self) -> Hashable:
        return self.url, self.table


class CampbellDriver(Logger):
    """Collects one table of a Campbell logger.

    The cursor holds the last record's `number` and `stamp`, the table's `signature`, and the inputs' `units`.
    """

    Settings = CampbellSettings

    def __init__(self, settings: CampbellSettings, inputs: Sequence[str]) -> None:
        super().__init__(settings, inputs)
        password = os.environ.get(settings.password_env, settings.password)
        self._client = Client(settings.url, settings.username, password, settings.certificate)
        self._zone = settings.utc_offset
        self._skew: float | None = None
        self._clock_checked_at: float | None = None

    def poll(self, timeout: float) -> Sequence[Sample]:
        table = self._query("most-recent", 1, timeout)
        rows = table.rows(table.records, self.inputs)
        if not rows:
            return [Sample.missing(Fault.NO_VALUE, "The table has no record yet.")] * len(self.inputs)
        return rows[-1].samples

    def tap_requests(self, tap: Callable[[str, bytes], None]) -> None:
        self._client.tap = tap

    def clock_skew(self, now: float, timeout: float) -> float | None:
        asked_at = time.monotonic()
        try:
            reply = self._client.ask(timeout, command="ClockCheck")
        except DeviceError as error:
            if error.fault in (Fault.NO_LINK, Fault.NO_REPLY):
                raise
            return None
        round_trip = time.monotonic() - asked_at
        logger_time = parse_time(reply.get("time"), self._zone)
        if logger_time is None:
            return None
        return round(logger_time - now - round_trip / 2, 1)

    def collect(self, cursor: dict[str, Any], now: float, timeout: float) -> Page:
        self._check_clock(now, timeout)
        unchanged = Page(cursor, clock_skew=self._skew)
        table, records = self._records_after(unchanged, timeout)
        has_shown_end = bool(table.records) and not table.more
        if not records and not has_shown_end and _is_overdue(unchanged, now):
            table, records = self._withheld_records(unchanged, timeout)
        if not records:
            return unchanged
        page = Page(dict(cursor), more=table.more, clock_skew=self._skew)
        if cursor.get("signature", table.signature) != table.signature:
            page.forget_interval()
        rows = table.rows(records, self.inputs)
        if not page.add_rows(rows, now, self.settings.table_interval, self._zone):
            if not table.more:
                return unchanged  # a second record will show the interval
            interval = self._ask_for_interval(rows[0], records[-1], timeout)
            page.add_rows([rows[0]], now, interval, self._zone)
        _report_damage(page, table, records)
        if "number" in cursor:
            _report_new_table(page, unchanged, table, records[0])
            self._report_loss(page, unchanged, records[0])
        units = {name: table.units.get(name) for name in self.inputs}
        page.cursor.update(number=records[-1].number, stamp=records[-1].stamp, signature=table.signature, units=units)
        return page

    def _query(self, mode: str, parameter: object, timeout: float) -> TableReply:
        uri = f"dl:{self.settings.table}"
        table = table_of(self._client.ask(timeout, command="DataQuery", uri=uri, mode=mode, p1=parameter), self._zone)
        self.identity = table.identity
        return table

    def _check_clock(self, now: float, timeout: float) -> None:
        """Measure the skew when it is due. Raises `DeviceError` while all new records would be set aside."""
        if self._clock_checked_at is not None and abs(now - self._clock_checked_at) < _CLOCK_CHECK_INTERVAL_S:
            return
        self._skew = self.clock_skew(now, timeout)
        if self._skew is not None and self._skew > FURTHEST_AHEAD_S:
            raise DeviceError(
                Fault.DEVICE_FAULT,
                f"The logger's clock is {self._skew / HOUR_S:.1f} h ahead, so its records wait in its memory. "
                "Correct `utc_offset`, or whichever clock is wrong.",
            )
        self._clock_checked_at = now

    def _records_after(self, before: Page, timeout: float) -> tuple[TableReply, list[Record]]:
        """Fetch the records after a page's cursor, or from the oldest if its number now means another record."""
        if "number" in before.cursor:
            number = before.cursor["number"]
            table = self._query("since-record", number, timeout)
            if not table.records:
                return table, []
            first = table.records[0]
            # Whether a logger includes the record that was asked for is not documented.
            if first.number == number and first.stamp == before.cursor["stamp"]:
                if len(table.records) > 1 or not table.more:
                    return table, table.records[1:]
                table = self._query("since-record", (number + 1) % RECORD_NUMBERS, timeout)
                return table, table.records
            is_next = first.number == (number + 1) % RECORD_NUMBERS and _follows_in_time(first, before)
            is_oldest = first.number not in (number, number + 1)  # the logger no longer has the one asked for
            if is_next or is_oldest:
                return table, table.records
        table = self._from_oldest(timeout)
        return table, table.records

    def _from_oldest(self, timeout: float) -> TableReply:
        """Ask for the table from its start: by time, or by number if the logger gives nothing by time."""
        try:
            table = self._query("since-time", _EPOCH, timeout)
            if table.records:
                return table
        except DeviceError as error:
            if error.fault in (Fault.NO_LINK, Fault.NO_REPLY):
                raise
        return self._query("since-record", 0, timeout)

    def _withheld_records(self, before: Page, timeout: float) -> tuple[TableReply, list[Record]]:
        """Make sure that an empty reply means no new record. Raises `DeviceError` if there are some, and none comes."""
        table = self._query("most-recent", 1, timeout)
        if not table.records:
            return table, []
        newest = table.records[-1]
        if (newest.number, newest.stamp) == (before.cursor.get("number"), before.cursor.get("stamp")):
            return table, []
        ahead = _records_ahead(newest, before) if "number" in before.cursor else None
        if ahead:
            following = [(before.cursor["number"] + step) % RECORD_NUMBERS for step in (1, 2)]  # one may be damaged
            queries = [("since-record", following[0]), ("most-recent", ahead + 1), ("since-record", following[1])]
        else:
            queries = [("since-record", 0), ("most-recent", newest.number + 1)]
        for mode, parameter in queries:
            table = self._query(mode, parameter, timeout)
            records = [record for record in table.records if not ahead or _records_ahead(record, before)]
            if records:
                return table, records
        raise DeviceError(
            Fault.DEVICE_FAULT,
            f"The logger has records up to number {newest.number}, but sends none when asked for them. "
            "Update its operating system, or collect the table with LoggerNet and the driver `file`.",
        )

    def _ask_for_interval(self, row: StampedRow, last: Record, timeout: float) -> float:
        """Find the interval from the next record, where a reply holds only one. It is at least a second."""
        later = self._query("since-record", last.number + 1, timeout).records
        if later and later[0].time:
            return max(later[0].time - row.time, 1)
        return 1

    def _report_loss(self, page: Page, before: Page, first: Record) -> None:
        ahead = _records_ahead(first, before)
        if ahead == 1 or not before.last_time or not page.rows:
            return
        resumes = page.rows[0].time - page.rows[0].duration
        if resumes > before.last_time:
            cause = "was cleared" if ahead is None else f"had overwritten {ahead - 1} records"
            span = f"{spell_time(before.last_time, self._zone)} to {spell_time(resumes, self._zone)}"
            page.events.append(("gap-lost", f"Lost {span}: the logger's memory {cause}."))


def _follows_in_time(record: Record, before: Page) -> bool:
    """Tell whether a record is dated as the one after the cursor should be. A damaged one is taken to be."""
    if not record.time:
        return True
    return 0 < record.time - before.last_time <= _LATEST_NEXT_RECORD * before.interval_ms / MS_PER_S


def _is_overdue(before: Page, now: float) -> bool:
    """Tell whether the record after the cursor should have come by now."""
    return now - before.last_time > _LATEST_NEXT_RECORD * before.interval_ms / MS_PER_S


def _records_ahead(record: Record, before: Page) -> int | None:
    """Count how far a record's number is ahead of the cursor's. Returns None if the numbers have gone back."""
    ahead: int = (record.number - before.cursor["number"]) % RECORD_NUMBERS
    return ahead if 0 < ahead < RECORD_NUMBERS // 2 else None


def _report_damage(page: Page, table: TableReply, records: list[Record]) -> None:
    damaged = [record for record in records if not record.time]
    count = len(damaged) + table.unnumbered
    if count:
        first = f", the first number {damaged[0].number}" if damaged else ""
        page.events.append(("bad-record", f"Skipped {count} damaged in the logger's table{first}."))


def _report_new_table(page: Page, before: Page, table: TableReply, first: Record) -> None:
    """Report a table that was redefined or reset."""
    if before.cursor["signature"] != table.signature:
        changes = _changed_fields(before.cursor["units"], table.units)
        message = f"The table was redefined: {', '.join(changes)}." if changes else "The table was redefined."
        page.events.append(("logger-program", message))
    elif _records_ahead(first, before) is None and first.time and first.time > before.last_time:
        page.events.append(("logger-reset", f"The table was reset, and begins again with record {first.number}."))


def _changed_fields(old_units: dict[str, str | None], new_units: dict[str, str]) -> list[str]:
    changes = []
    for name, unit in old_units.items():
        if new_units.get(name) != unit:
            changes.append(f"{name} is in {new_units[name]!r}" if name in new_units else f"{name} is gone")
    return changes
