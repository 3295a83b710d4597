"""The value in a message: a plain number, or one at a path into JSON."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from drivers.common.base import Fault, Sample
from drivers.common.no_value import OVERLOAD

JsonPath = tuple[str | int, ...]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_SWITCH = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_SWITCH_UNIT = "on/off"  # which converts to no other, so that `false` never becomes 0 °C
_NO_VALUE_WORDS = ("", "nan", "-nan", "inf", "-inf", "none", "null", "na", "unknown", "unavailable")
_LONGEST_PAYLOAD = 65_536  # bytes
_MOST_PATHS = 12  # that are listed as a cure …
_DEEPEST_PATH = 5  # … and their most steps
_TASMOTA_TEMPERATURE = re.compile("Temperature|DewPoint|HeatIndex")  # in a key, such as ProbeTemperature
_TASMOTA_UNITS = {"C": "°C", "F": "°F"}  # by its `TempUnit`
_NO_VALUE = Sample.missing(Fault.NO_VALUE, "The board has no value for it. Check the sensor.")


class OtherMessageError(Exception):
    """A message does not hold the input at all. The text says what it holds."""


def is_tasmota_temperature(path: JsonPath) -> bool:
    keys = [step for step in path if isinstance(step, str)]
    return bool(keys) and bool(_TASMOTA_TEMPERATURE.search(keys[-1]))


def sample_in(payload: bytes, path: JsonPath, missing: tuple[float, ...] = ()) -> Sample:
    """Read the value at `path`, or the whole payload without one. Raises `OtherMessageError`."""
    if len(payload) > _LONGEST_PAYLOAD:
        raise OtherMessageError("Its messages are too long to be readings. Check the topic.")
    text = payload.decode(errors="replace").strip(" \t\r\n\0\ufeff")
    if not path and not text.startswith(("{", "[")):
        return _sample_of(text.strip('"'), missing)
    try:  # numbers stay text, and a board's C library prints a bare nan
        document = json.loads(re.sub(r"(?<=[:,\[])\s?-?(nan|inf)\b", "null", text), parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        raise OtherMessageError("Its message is not valid JSON. Check the topic and the board's program.") from None
    value, temperature_unit = document, ""
    for step in path:
        if isinstance(value, dict):  # Tasmota's answer to `Status` has it one level down
            temperature_unit = _TASMOTA_UNITS.get(str(value.get("TempUnit")), temperature_unit)
        value = next((entry for key, entry in _entries(value) if key == step), ...)
    if value is ... or isinstance(value, dict | list):
        paths = ", ".join(json.dumps(one) for one in islice(_paths(document, ()), _MOST_PATHS))
        cure = f"Check the sensor, or set `path` to one of: {paths}." if paths else "Leave `path` out."
        raise OtherMessageError(f"Its message has no value at that `path`. {cure}")
    sample = _sample_of(str(value), missing)
    if is_tasmota_temperature(path) and not sample.unit:
        return sample._replace(unit=temperature_unit)
    return sample


def _sample_of(text: str, missing: tuple[float, ...]) -> Sample:
    word = text.strip().lower()
    if word in _SWITCH:
        return Sample(_SWITCH[word], _SWITCH_UNIT)
    if word in _NO_VALUE_WORDS:
        return _NO_VALUE
    if not _NUMBER.fullmatch(word):
        return Sample.missing(Fault.BAD_REPLY, "Its message is no number. Send one with a decimal point and no unit.")
    value = float(word)
    return _NO_VALUE if value in missing or abs(value) >= OVERLOAD else Sample(value)


def _entries(value: object) -> Iterator[tuple[str | int, object]]:
    if isinstance(value, dict):
        yield from value.items()
    elif isinstance(value, list):
        yield from enumerate(value)


def _paths(value: object, above: JsonPath) -> Iterator[JsonPath]:
    """Yield the path of each number."""
    for key, entry in _entries(value):
        if isinstance(entry, str) and _NUMBER.fullmatch(entry):
            yield (*above, key)
        elif len(above) < _DEEPEST_PATH:
            yield from _paths(entry, (*above, key))
