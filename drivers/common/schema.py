"""TOML tables to typed objects, with every mistake reported at once.

A dataclass field is `Annotated[type, parser]`. A parser takes the TOML value and returns the typed one, or
raises `SettingsError`. Fields of type str, int, float and bool need no parser.
"""

import dataclasses
import difflib
import json
import math
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

from drivers.common.text import decode

T = TypeVar("T")
Parser = Callable[[Any], T]

_folder: ContextVar[Path] = ContextVar("folder")
_DURATION = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]*)")
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        0.001: "ms",
        1: "s sec second seconds",
        60: "m min minute minutes",
        3600: "h hour hours",
        86400: "d day days",
    }.items()
    for spelling in spellings.split()
}


class SettingsError(ValueError):
    """Mistakes in a table, each with the dotted key that it concerns."""

    def __init__(self, message: str = "", key: str = "") -> None:
        self.problems: list[tuple[str, str]] = [(key, message)] if message else []
        self.partial: Any = None  # the object built from the sound keys, where they suffice

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" if key else message for key, message in self.problems)

    def add(self, key: str, message: str) -> None:
        self.problems.append((key, message))

    @contextmanager
    def collect(self, key: str = "") -> Iterator[None]:
        """Take over what the block raises, filed under `key`."""
        try:
            yield
        except SettingsError as error:
            for inner, message in error.problems:
                self.add(".".join(filter(None, (key, inner))).replace(".[", "["), message)

    def raise_if_any(self) -> None:
        if self.problems:
            raise self


def quoted(value: object) -> str:
    """A value as TOML would write it, with control characters escaped."""
    return json.dumps(value, ensure_ascii=False, default=str)


def nearest(word: str, valid: Iterable[str]) -> str | None:
    by_lower = {option.lower(): option for option in valid}
    matches = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    if not matches and len(word) >= 3:  # shortened, or with its parts in another order
        matches = [option for option in by_lower if all(part in option for part in word.lower().split("_"))]
    return by_lower[matches[0]] if matches else None


def suggest(word: object, valid: Iterable[object]) -> str:
    """The cure for a misspelling: the nearest valid word, else all of them."""
    options = list(valid)
    if match := nearest(str(word), (option for option in options if isinstance(option, str))):
        return f"Did you mean {quoted(match)}?"
    return f"Choose from {', '.join(map(quoted, options))}." if options else "None is defined."


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise SettingsError(f"must be text in quotes, and not empty; found {quoted(value)}.")
    return value


def secret(value: object) -> str:
    """Text that no error quotes."""
    if not isinstance(value, str):
        raise SettingsError("must be text in quotes.")
    return value


def boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise SettingsError(f"must be true or false, without quotes; found {quoted(value)}.")
    return value


def number(low: float = -math.inf, high: float = math.inf, unit: str = "") -> Parser[float]:
    def parse(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
            raise SettingsError(f"must be a number, without quotes or unit; found {quoted(value)}.")
        if not low <= value <= high:
            bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:.10g}"
            raise SettingsError(f"must be {f'{bounds} {unit}'.strip()}; found {value}.")
        return float(value)

    return parse


def positive(value: object) -> float:
    if (result := number()(value)) <= 0:
        raise SettingsError(f"must be above 0; found {value}.")
    return result


def integer(low: float = -math.inf, high: float = math.inf) -> Parser[int]:
    def parse(value: object) -> int:
        if not (result := number(low, high)(value)).is_integer():
            raise SettingsError(f"must be a whole number; found {value}.")
        return int(result)

    return parse


def choice(options: Iterable[T], what: str = "valid") -> Parser[T]:
    valid = list(options)

    def parse(value: Any) -> T:
        if isinstance(value, bool) or value not in valid:
            raise SettingsError(f"{quoted(value)} is not {what}. {suggest(value, valid)}")
        return valid[valid.index(value)]

    return parse


def duration(low: float = 0.001, high: float = math.inf) -> Parser[float]:
    """Seconds, to the millisecond, from text such as "500ms" or "1min". A bare number is seconds."""

    def parse(value: object) -> float:
        match = _DURATION.fullmatch(str(value).strip().lower())
        if not match or (match[2] or "s") not in _SECONDS or len(match[1]) > 15:
            raise SettingsError(f'{quoted(value)} is not a duration. Write it like "500ms", "10s", "1min" or "1h".')
        seconds = round(float(match[1]) * _SECONDS[match[2] or "s"], 3)
        if seconds < low:
            raise SettingsError(f"must be at least {spell_duration(low)}; found {quoted(value)}.")
        if seconds > high:
            raise SettingsError(f"must be at most {spell_duration(high)}; found {quoted(value)}.")
        return seconds

    return parse


def spell_duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g}{unit}"
    return f"{seconds:g}s"


def path(value: object) -> Path:
    """A path, relative to the file that is being read."""
    if "\0" in (name := text(value)):
        raise SettingsError("must not hold a NUL character.")
    return _folder.get(Path()) / name


def list_of(item: Parser[T], length: int | None = None) -> Parser[tuple[T, ...]]:
    def parse(value: object) -> tuple[T, ...]:
        if not isinstance(value, list) or (length is not None and len(value) != length):
            wanted = "a list" if length is None else f"a list of {length} values"
            raise SettingsError(f"must be {wanted} in square brackets; found {quoted(value)}.")
        errors, items = SettingsError(), []
        for index, entry in enumerate(value):
            with errors.collect(f"[{index}]"):
                items.append(item(entry))
        errors.raise_if_any()
        return tuple(items)

    return parse


def mapping(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingsError(f"must be a table of keys and values; found {quoted(value)}.")
    return value


def table(cls: type[T]) -> Parser[T]:
    return lambda value: read(cls, value)


def tag(value: object, key: str, options: Iterable[str]) -> tuple[str, dict[str, Any]]:
    """Split a table into the key that says what kind it is, and the rest."""
    rest, errors = dict(mapping(value)), SettingsError()
    if key not in rest:
        if misspelt := nearest(key, rest):
            raise SettingsError(f"unknown key. Did you mean {quoted(key)}?", misspelt)
        raise SettingsError(f"is missing. {suggest('', options)}", key)
    with errors.collect(key):
        return choice(options)(rest.pop(key)), rest
    raise errors


def parsers_of(cls: type) -> dict[str, Parser[Any]]:
    """The keys that a dataclass accepts. A field without a parser is not one."""
    plain: dict[Any, Parser[Any]] = {str: text, bool: boolean, int: integer(), float: number()}
    hints = get_type_hints(cls, include_extras=True)
    found = {}
    for field in dataclasses.fields(cls):
        hint = hints[field.name]
        if parser := get_args(hint)[1] if get_origin(hint) is Annotated else plain.get(hint):
            found[field.name] = parser
    return found


def read(cls: type[T], value: object, parsers: Mapping[str, Parser[Any]] | None = None, **given: Any) -> T:
    """Build `cls` from a table. `parsers` replace the fields' own; `given` are fields that are no keys."""
    source, errors = mapping(value), SettingsError()
    known = parsers_of(cls) | dict(parsers or {})
    keys = [key for key in known if key not in given]
    values, meant = dict(given), set()
    for key, entry in source.items():
        if key in keys:
            with errors.collect(key):
                values[key] = known[key](entry)
        else:
            errors.add(key, f"unknown key. {suggest(key, keys)}")
            meant.add(nearest(key, keys))
    absent = [
        field.name
        for field in dataclasses.fields(cls)  # type: ignore[arg-type]
        if field.default is field.default_factory is dataclasses.MISSING and field.name not in values
    ]
    for key in absent:
        if key not in source and key not in meant:
            errors.add(key, "is missing, and has no default. Add it.")
    if not absent:
        # Rules between keys would only repeat the news of a key that was dropped.
        with (SettingsError() if errors.problems else errors).collect():
            errors.partial = cls(**values)
    errors.raise_if_any()
    return errors.partial  # type: ignore[no-any-return]


@contextmanager
def open_toml(file: Path) -> Iterator[dict[str, Any]]:
    """The tables of a file. Within the block, `path` resolves against the file's folder."""
    try:
        document = tomllib.loads(decode(file.read_bytes()))
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}. Check its name and permissions.") from error
    except UnicodeError as error:
        raise SettingsError(f"{error} Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(
            f"not valid TOML: {error}. Text needs straight quotes, numbers a decimal point, and "
            "Windows paths 'single quotes'."
        ) from error
    token = _folder.set(file.absolute().parent)
    try:
        yield document
    finally:
        _folder.reset(token)
