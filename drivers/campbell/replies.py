"""The JSON of a table and of the clock, checked and typed."""

import math
import re
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from drivers.common import schema
from drivers.common.base import DeviceError, Fault, Sample
from drivers.common.tables.columns import key

_NO_VALUE = (-7999, 7999, -2147483648)
_NAN = "The logger has no value for it. Check the sensor on this input."


class Record(NamedTuple):
    number: int
    stamp: str
    time: float | None  # None if the record is damaged
    values: list[Any]


class TableReply(NamedTuple):
    identity: str
    signature: str
    units: dict[str, str]  # by field, in order
    records: list[Record]
    unnumbered: int  # records too damaged to have a number
    more: bool

    def places(self, inputs: list[str]) -> list[int | None]:
        exact = {name: place for place, name in enumerate(self.units)}
        caseless = {name.casefold(): place for name, place in exact.items()}
        return [exact.get(name, caseless.get(name.casefold())) for name in inputs]

    def samples(self, records: list[Record], inputs: list[str]) -> list[list[Sample]]:
        units = list(self.units.values())
        columns = [
            [self._absent(name)] * len(records)
            if place is None
            else [_sample(record.values[place], units[place]) for record in records]
            for name, place in zip(inputs, self.places(inputs), strict=True)
        ]
        return [list(row) for row in zip(*columns, strict=True)]

    def _absent(self, name: str) -> Sample:
        alike = [field for field in self.units if key(name) in key(field)]
        return Sample.missing(
            Fault.REFUSED, f"The table has no field {name}. {schema.suggest(name, alike or self.units)}"
        )


def _sample(value: object, unit: str) -> Sample:
    try:
        number = float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    is_sound = math.isfinite(number) and number not in _NO_VALUE
    return Sample(number, unit) if is_sound else Sample.missing(Fault.NO_VALUE, _NAN, unit)


def parse_time(text: object, zone: timezone) -> float | None:
    if not (match := re.fullmatch(r"(\d{4}-\d\d-\d\d)[T ](\d\d)(:\d\d:\d\d(?:\.\d+)?)", str(text))):
        return None
    try:
        moment = datetime.fromisoformat(f"{match[1]}T{int(match[2]) % 24:02}{match[3]}").replace(tzinfo=zone)
    except ValueError:
        return None
    is_sound = 1980 <= moment.year < 2200 and int(match[2]) <= 24
    return (moment + timedelta(days=int(match[2]) // 24)).timestamp() if is_sound else None


def _text(value: object) -> str:
    return str(value or "")[:100].encode(errors="replace").decode().strip()


def table_of(reply: dict[str, Any], zone: timezone) -> TableReply:
    head, data = reply.get("head"), reply.get("data", [])
    fields = head.get("fields") if isinstance(head, dict) else None
    if not (isinstance(head, dict) and isinstance(fields, list) and isinstance(data, list)):
        said = _text(reply.get("message") or reply.get("description"))
        raise DeviceError(Fault.BAD_REPLY, f"The logger sent no table{f' ({said})' * bool(said)}. Check `table`.")
    units = {_text(field.get("name")): _text(field.get("units")) for field in fields if isinstance(field, dict)}
    if len(units) != len(fields):
        raise DeviceError(
            Fault.BAD_REPLY, "The table's list of fields is damaged. If it lasts, send the program again."
        )
    records = []
    for entry in data:
        if isinstance(entry, dict) and isinstance(entry.get("no"), int):
            values = entry.get("vals")
            values = values if isinstance(values, list) and len(values) == len(fields) else []
            stamp = _text(entry.get("time"))
            records.append(Record(entry["no"] % 2**32, stamp, parse_time(stamp, zone) if values else None, values))
    environment = head.get("environment")
    about = environment if isinstance(environment, dict) else {}
    identity = ", ".join(filter(None, (_text(about.get(name)) for name in ("model", "serial_no", "prog_name"))))
    more = bool(reply.get("more") or head.get("more"))
    return TableReply(identity, _text(head.get("signature")), units, records, len(data) - len(records), more)
