"""The JSON of a table and of the clock, checked and typed."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from drivers.common import no_value, schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.loggers import StampedRow
from drivers.common.tables.columns import key

RECORD_NUMBERS = 2**32  # after so many they begin again with 0

_NO_VALUE_CODES = frozenset(no_value.COMMON_CODES + no_value.CAMPBELL_CODES)
_STAMP = re.compile(r"(?P<date>\d{4}-\d\d-\d\d)[T ](?P<hour>\d\d)(?P<rest>:\d\d:\d\d(?:\.\d+)?)")
_YEARS = range(1980, 2200)
_LONGEST_TEXT = 100  # characters


class Record(NamedTuple):
    """One record of the logger's table."""

    number: int
    stamp: str  # as the logger wrote it
    time: float | None  # None if the record is damaged
    values: list[Any]


class TableReply(NamedTuple):
    """The logger's answer to a query for records."""

    identity: str
    signature: str  # which changes with the table's definition
    units: dict[str, str]  # by field, in order
    records: list[Record]
    unnumbered: int  # records too damaged to have a number
    more: bool  # the logger has further records

    def rows(self, records: Sequence[Record], inputs: Sequence[str]) -> list[StampedRow]:
        """Make a row of each record that is not damaged, with a sample for each input."""
        sound = [record for record in records if record.time]
        columns = [self._samples(name, sound) for name in inputs]
        times = [record.time for record in sound if record.time]
        return [StampedRow(time, [column[index] for column in columns]) for index, time in enumerate(times)]

    def _samples(self, name: str, records: list[Record]) -> list[Sample]:
        """Give a field's sample in each record. Its name may be in another letter case."""
        by_lower_case = {field.casefold(): field for field in self.units}
        field = name if name in self.units else by_lower_case.get(name.casefold())
        if field is None:
            return [self._refusal(name)] * len(records)
        place = list(self.units).index(field)
        return [_sample(record.values[place], self.units[field]) for record in records]

    def _refusal(self, name: str) -> Sample:
        alike = [field for field in self.units if key(name) in key(field)]
        cure = schema.suggest(name, alike or self.units)
        return Sample.missing(Fault.REFUSED, f"The table has no field {name}. {cure}")


def _sample(value: object, unit: str) -> Sample:
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or abs(number) >= no_value.OVERLOAD or number in _NO_VALUE_CODES:
        return Sample.missing(Fault.NO_VALUE, "The logger has no value for it. Check the sensor on this input.", unit)
    return Sample(number, unit)


def parse_time(text: object, zone: timezone) -> float | None:
    """Read a stamp, whose midnight may be 24:00, as Unix time. Returns None if it is damaged."""
    match = _STAMP.fullmatch(str(text))
    if not match or int(match["hour"]) > 24:
        return None
    days, hour = divmod(int(match["hour"]), 24)
    try:
        moment = datetime.fromisoformat(f"{match['date']}T{hour:02}{match['rest']}").replace(tzinfo=zone)
    except ValueError:
        return None
    if moment.year not in _YEARS:
        return None
    return (moment + timedelta(days=days)).timestamp()


def table_of(reply: dict[str, Any], zone: timezone) -> TableReply:
    """Check a reply to a query for records. Raises `DeviceError` if it holds no table."""
    head = _as_object(reply.get("head"))
    fields = head.get("fields")
    data = [] if reply.get("data") is None else reply["data"]
    if not isinstance(fields, list) or not isinstance(data, list):
        said = _text(reply.get("message") or reply.get("description"))
        problem = f"The logger sent no table ({said})." if said else "The logger sent no table."
        raise DeviceError(Fault.BAD_REPLY, f"{problem} Check `table`.")
    numbered = [entry for entry in data if isinstance(_as_object(entry).get("no"), int)]
    environment = _as_object(head.get("environment"))
    about = [_text(environment.get(name)) for name in ("model", "serial_no", "prog_name")]
    return TableReply(
        identity=", ".join(filter(None, about)),
        signature=_text(head.get("signature")),
        units=_units_by_name(fields),
        records=[_record(entry, len(fields), zone) for entry in numbered],
        unnumbered=len(data) - len(numbered),
        more=bool(reply.get("more") or head.get("more")),
    )


def _units_by_name(fields: list[Any]) -> dict[str, str]:
    """Give each field's unit. One without a name of its own keeps its place, under a name that no program gives."""
    names = [_text(_as_object(field).get("name")) for field in fields]
    counts = Counter(names)
    units = {}
    for place, (name, field) in enumerate(zip(names, fields, strict=True), 1):
        is_sound = name and counts[name] == 1 and not name.startswith("(")
        units[name if is_sound else f"(damaged field {place})"] = _text(_as_object(field).get("units"))
    return units


def _record(entry: dict[str, Any], width: int, zone: timezone) -> Record:
    number = entry["no"] % RECORD_NUMBERS
    stamp = _text(entry.get("time"))
    values = entry.get("vals")
    if not values or not isinstance(values, list) or len(values) != width:
        return Record(number, stamp, time=None, values=[])
    return Record(number, stamp, time=parse_time(stamp, zone), values=values)


def _as_object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _text(value: object) -> str:
    """Make any JSON value a short text that can be stored."""
    return str(value or "")[:_LONGEST_TEXT].encode(errors="replace").decode().strip()
