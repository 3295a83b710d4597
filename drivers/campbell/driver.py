"""Collects a table by record number, and checks by the stamp that the number still means the same record."""

import os
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from datetime import timezone
from typing import Annotated, Any
from urllib.parse import urlsplit

from drivers.campbell.client import Client
from drivers.campbell.replies import Record, TableReply, parse_time, table_of
from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.loggers import FURTHEST_AHEAD, Logger, LoggerSettings, Page, parse_offset, spell

_CLOCK_CHECK_EVERY = 600  # s
_EPOCH = "1990-01-01T00:00:00"  # of the logger's clock


def _url(value: object) -> str:
    """Its errors do not quote it, since it may hold a password."""
    text = value.strip() if isinstance(value, str) else ""
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        if "@" in text:
            raise schema.SettingsError("must not hold a user or password. Move them to `username` and `password`.")
        if url.scheme in ("http", "https") and url.hostname and url.port != 0 and text.isascii() and " " not in text:
            return f"{url.scheme}://{url.netloc}{url.path or '/'}"
    except ValueError as error:
        if isinstance(error, schema.SettingsError):
            raise
    raise schema.SettingsError('is no web address. Write it like "http://192.0.2.10".')


@dataclass(frozen=True, kw_only=True)
class CampbellSettings(LoggerSettings):
    url: Annotated[str, _url]
    table: str
    utc_offset: Annotated[timezone, parse_offset]
    username: str = ""
    password: Annotated[str, schema.secret] = field(default="", repr=False)
    password_env: str = ""
    timeout: Annotated[float, schema.duration(0.01, 60)] = 10.0

    @property
    def bus(self) -> Hashable:
        return self.url, self.table


class CampbellDriver(Logger):
    Settings = CampbellSettings

    def __init__(self, settings: CampbellSettings, inputs: Sequence[str]) -> None:
        super().__init__(settings, inputs)
        password = os.environ.get(settings.password_env, settings.password)
        self._client = Client(settings.url, settings.username, password)
        self._zone = settings.utc_offset
        self._skew: float | None = None
        self._clock_checked_at: float | None = None

    def _query(self, mode: str, p1: object, timeout: float) -> TableReply:
        reply = self._client.ask(timeout, command="DataQuery", uri=f"dl:{self.settings.table}", mode=mode, p1=p1)
        table = table_of(reply, self._zone)
        self.identity = table.identity
        return table

    def poll(self, timeout: float) -> Sequence[Sample]:
        table = self._query("most-recent", 1, timeout)
        if not (sound := [record for record in table.records if record.time]):
            return [Sample.missing(Fault.NO_VALUE, "The table has no record yet.")] * len(self.inputs)
        return table.samples(sound[-1:], list(self.inputs))[0]

    def clock_skew(self, now: float, timeout: float) -> float | None:
        asked = time.monotonic()
        try:
            theirs = parse_time(self._client.ask(timeout, command="ClockCheck").get("time"), self._zone)
        except DeviceError as error:
            if error.fault in (Fault.NO_LINK, Fault.NO_REPLY):
                raise
            return None
        return theirs and round(theirs - now - (time.monotonic() - asked) / 2, 1)

    def _check_clock(self, now: float, timeout: float) -> None:
        if self._clock_checked_at is None or abs(now - self._clock_checked_at) >= _CLOCK_CHECK_EVERY:
            self._skew = self.clock_skew(now, timeout)
            if (self._skew or 0) > FURTHEST_AHEAD:
                raise DeviceError(
                    Fault.DEVICE_FAULT,
                    f"The logger's clock is {(self._skew or 0) / 3600:.1f} h ahead, so its records wait in its memory. "
                    "Correct `utc_offset`, or whichever clock is wrong.",
                )
            self._clock_checked_at = now

    def collect(self, cursor: dict[str, Any], now: float, timeout: float) -> Page:
        self._check_clock(now, timeout)
        page = Page(dict(cursor), clock_skew=self._skew)
        table, new = self._following(page, timeout)
        if cursor.get("signature", table.signature) != table.signature:
            page.cursor |= {"recent": [], "pace": 0}
        if not new:
            return Page(cursor, clock_skew=self._skew)
        sound = [record for record in new if record.time]
        rows = zip((record.time or 0 for record in sound), table.samples(sound, list(self.inputs)), strict=True)
        if not page.take(list(rows), now, self.settings.table_interval, self._zone):
            if not table.more:
                return Page(cursor, clock_skew=self._skew)  # a second record will show the interval
            later = self._query("since-record", new[-1].number + 1, timeout).records
            steps = [r.time - (sound[0].time or 0) for r in later[:1] if r.time]
            page.take(
                [(sound[0].time or 0, table.samples(sound, list(self.inputs))[0])], now, max([*steps, 1]), self._zone
            )
        if damaged := len(new) - len(sound) + table.unnumbered:
            first = next((f", the first number {record.number}" for record in new if not record.time), "")
            page.events.append(("bad-record", f"Skipped {damaged} damaged in the logger's table{first}."))
        self._report_changes(page, cursor, table, new[0])
        units = {name: table.units.get(name) for name in self.inputs}
        page.cursor |= {"number": new[-1].number, "stamp": new[-1].stamp, "signature": table.signature, "units": units}
        page.more = table.more
        return page

    def _following(self, page: Page, timeout: float) -> tuple[TableReply, list[Record]]:
        """The records after the cursor, or from the oldest if the table no longer holds the cursor's."""
        if "number" in page.cursor:
            number = page.cursor["number"]
            recent = page.cursor.get("recent") or [0]
            table = self._query("since-record", number, timeout)
            first = next(iter(table.records), None)
            if not first or (first.number, first.stamp) == (number, page.cursor["stamp"]):
                if first and table.more and len(table.records) == 1:
                    table = self._query("since-record", (number + 1) % 2**32, timeout)
                    return table, table.records
                return table, table.records[1:]
            # Whether a logger includes the record that was asked for is not documented.
            on_time = not first.time or 0 < first.time - recent[-1] <= 2.5 * page.cursor.get("pace", 0) / 1000
            if first.number == (number + 1) % 2**32 and on_time:
                return table, table.records
            if first.number not in (number, number + 1):
                return table, table.records
        table = self._query("since-time", _EPOCH, timeout)
        return table, table.records

    def _report_changes(self, page: Page, before: dict[str, Any], table: TableReply, first: Record) -> None:
        if "number" not in before:
            return
        ahead = (first.number - before["number"]) % 2**32
        last = (before.get("recent") or [0])[-1]
        if before["signature"] != table.signature:
            changed = [
                f"{name} is {f'in {table.units[name]!r}' if name in table.units else 'gone'}"
                for name, unit in before["units"].items()
                if table.units.get(name) != unit
            ]
            page.events.append(
                ("logger-program", f"The table was redefined{': ' * bool(changed)}{', '.join(changed)}.")
            )
        elif not 0 < ahead < 2**31 and (first.time or 0) > last:
            page.events.append(("logger-reset", f"The table was reset, and begins again with record {first.number}."))
        if ahead != 1 and last and page.rows and (resumes := page.rows[0].time - page.rows[0].duration) > last:
            why = f"had overwritten {ahead - 1} records" if 0 < ahead < 2**31 else "was cleared"
            span = f"{spell(last, self._zone)} to {spell(resumes, self._zone)}"
            page.events.append(("gap-lost", f"Lost {span}: the logger's memory {why}."))
