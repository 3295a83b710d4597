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
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin, get_type_hints

from drivers.common import secrecy
from drivers.common.text import decode

T = TypeVar("T")
Parser = Callable[[Any], T]

_folder: ContextVar[Path] = ContextVar("folder")  # of the TOML file that is being read
_secrets: ContextVar[list[object]] = ContextVar("secrets")  # the values of its secret keys

_LARGEST_NUMBER = 1e300
_LEAST_SIMILARITY = 0.6  # of a misspelt word to the one that is suggested, from 0 to 1
_SHORTEST_ABBREVIATION = 3  # letters

_DURATION = re.compile(r"(?P<count>\d+(?:\.\d*)?|\.\d+)\s*(?P<unit>[a-z]*)")
_LONGEST_COUNT = 15  # digits in a duration
_SECONDS_IN = (
    {"ms": 0.001}
    | dict.fromkeys(["", "s", "sec", "second", "seconds"], 1)
    | dict.fromkeys(["m", "min", "minute", "minutes"], 60)
    | dict.fromkeys(["h", "hour", "hours"], 3600)
    | dict.fromkeys(["d", "day", "days"], 86400)
)


class Problem(NamedTuple):
    """Describes one mistake in a table."""

    key: str  # dotted, as in "devices.logger.port"; empty if the mistake is in the value as a whole
    message: str

    def __str__(self) -> str:
        return f"{secrecy.without_credentials(self.key)}: {self.message}" if self.key else self.message

    def under(self, outer_key: str) -> "Problem":
        """Return the same problem as the enclosing table sees it."""
        is_list_index = self.key.startswith("[")
        if outer_key and self.key and not is_list_index:
            return Problem(f"{outer_key}.{self.key}", self.message)
        return Problem(outer_key + self.key, self.message)


class SettingsError(ValueError):
    """Gathers the mistakes in a table, so that they are reported together."""

    def __init__(self, message: str = "", key: str = "") -> None:
        self.problems: list[Problem] = []
        self.partial: Any = None  # the object built from the sound keys, where they suffice
        if message:
            self.add(key, message)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))

    def add(self, key: str, message: str) -> None:
        self.problems.append(Problem(key, message))

    @contextmanager
    def collect(self, key: str = "") -> Iterator[None]:
        """Take over the problems that the block raises, filed under `key`."""
        try:
            yield
        except SettingsError as error:
            self.problems += [problem.under(key) for problem in error.problems]

    def raise_if_any(self) -> None:
        if self.problems:
            raise self


def quoted(value: object) -> str:
    """Write a value as TOML would, with control characters escaped. No secret of an open file is shown."""
    secrets = _secrets.get(None)
    if secrets is not None:
        is_secret = any(value is secret for secret in secrets if not isinstance(secret, bool))
        value = secrecy.HIDDEN if is_secret else _outline(secrecy.without_secrets(value))
    return json.dumps(value, ensure_ascii=False, default=str)


def _outline(value: object) -> object:
    """Leave out the texts of a table. Where a table is not expected, nothing tells which of them are secret."""
    if isinstance(value, dict):
        return {key: "…" if isinstance(entry, str | list) else _outline(entry) for key, entry in value.items()}
    return [_outline(entry) for entry in value] if isinstance(value, list) else value


def nearest(word: str, valid: Iterable[str]) -> str | None:
    """Find the valid word that was probably meant, if there is one."""
    by_lower = {option.lower(): option for option in valid}
    if similar := difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=_LEAST_SIMILARITY):
        return by_lower[similar[0]]
    if len(word) >= _SHORTEST_ABBREVIATION:  # shortened, or with its pieces in another order
        pieces = word.lower().split("_")
        for lower, option in by_lower.items():
            if all(piece in lower for piece in pieces):
                return option
    return None


def suggest(word: object, valid: Iterable[object]) -> str:
    """Word the cure for a misspelling: the nearest valid word, else all of them."""
    options = list(valid)
    if match := nearest(str(word), (option for option in options if isinstance(option, str))):
        return f"Did you mean {quoted(match)}?"
    if not options:
        return "None is defined."
    return f"Choose from {', '.join(map(quoted, options))}."


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise SettingsError(f"must be text in quotes, and not empty; found {quoted(value)}.")
    return value


def secret(value: object) -> str:
    """Accept any text, and quote it in no error."""
    if not isinstance(value, str):
        raise SettingsError("must be text in quotes.")
    return value


def boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise SettingsError(f"must be true or false, without quotes; found {quoted(value)}.")
    return value


def number(low: float = -math.inf, high: float = math.inf, unit: str = "") -> Parser[float]:
    def parse(value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < _LARGEST_NUMBER:
            raise SettingsError(f"must be a number, without quotes or unit; found {quoted(value)}.")
        if not low <= value <= high:
            bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:.10g}"
            if unit:
                bounds += f" {unit}"
            raise SettingsError(f"must be {bounds}; found {value}.")
        return float(value)

    return parse


def positive(value: object) -> float:
    result = number()(value)
    if result <= 0:
        raise SettingsError(f"must be above 0; found {value}.")
    return result


def integer(low: float = -math.inf, high: float = math.inf) -> Parser[int]:
    def parse(value: object) -> int:
        result = number(low, high)(value)
        if not result.is_integer():
            raise SettingsError(f"must be a whole number; found {value}.")
        return int(result)

    return parse


def choice(options: Iterable[T], what: str = "valid") -> Parser[T]:
    valid = list(options)

    def parse(value: Any) -> T:
        if isinstance(value, bool) or value not in valid:
            raise SettingsError(f"{quoted(value)} is not {what}. {suggest(value, valid)}")
        return valid[valid.index(value)]  # the option itself, so that 2.0 becomes 2

    return parse


def duration(low: float = 0.001, high: float = math.inf) -> Parser[float]:
    """Make a parser of text such as "500ms" or "1min", which gives seconds. A bare number is seconds."""

    def parse(value: object) -> float:
        match = _DURATION.fullmatch(str(value).strip().lower())
        if not match or match["unit"] not in _SECONDS_IN or len(match["count"]) > _LONGEST_COUNT:
            raise SettingsError(f'{quoted(value)} is not a duration. Write it like "500ms", "10s", "1min" or "1h".')
        seconds = round(float(match["count"]) * _SECONDS_IN[match["unit"]], 3)  # to the millisecond
        if seconds < low:
            raise SettingsError(f"must be at least {spell_duration(low)}; found {quoted(value)}.")
        if seconds > high:
            raise SettingsError(f"must be at most {spell_duration(high)}; found {quoted(value)}.")
        return seconds

    return parse


def spell_duration(seconds: float) -> str:
    """Write a duration as a station file would, in the largest unit that divides it."""
    for unit in ("d", "h", "min"):
        size = _SECONDS_IN[unit]
        if seconds >= size and seconds % size == 0:
            return f"{seconds / size:g}{unit}"
    return f"{seconds:g}s"


def path(value: object) -> Path:
    """Accept a path, and take it as relative to the file that is being read."""
    name = text(value)
    if "\0" in name:
        raise SettingsError("must not hold a NUL character.")
    return _folder.get(Path()) / name


def list_of(item: Parser[T], length: int | None = None) -> Parser[tuple[T, ...]]:
    def parse(value: object) -> tuple[T, ...]:
        if not isinstance(value, list) or (length is not None and len(value) != length):
            wanted = "a list" if length is None else f"a list of {length} values"
            raise SettingsError(f"must be {wanted} in square brackets; found {quoted(value)}.")
        errors = SettingsError()
        items = []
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
    """Split a table into the value of `key`, which says what kind it is, and the rest."""
    rest = dict(mapping(value))
    if key not in rest:
        if misspelt := nearest(key, rest):
            raise SettingsError(f"unknown key. Did you mean {quoted(key)}?", misspelt)
        raise SettingsError(f"is missing. {suggest('', options)}", key)
    errors = SettingsError()
    with errors.collect(key):
        kind = choice(options)(rest.pop(key))
    errors.raise_if_any()
    return kind, rest


def parsers_of(cls: type) -> dict[str, Parser[Any]]:
    """Return the keys that a dataclass accepts, with their parsers. A field without a parser is no key."""
    plain: dict[Any, Parser[Any]] = {str: text, bool: boolean, int: integer(), float: number()}
    hints = get_type_hints(cls, include_extras=True)
    parsers = {}
    for field in dataclasses.fields(cls):
        hint = hints[field.name]
        if get_origin(hint) is Annotated:
            _, parser, *_ = get_args(hint)
        else:
            parser = plain.get(hint)
        if parser:
            parsers[field.name] = parser
    return parsers


def _required_fields(cls: type) -> list[str]:
    return [
        field.name
        for field in dataclasses.fields(cls)
        if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
    ]


def read(cls: type[T], value: object, parsers: Mapping[str, Parser[Any]] | None = None, **given: Any) -> T:
    """Build `cls` from a table. `parsers` replace the fields' own; `given` are fields that are no keys."""
    entries = mapping(value)
    parser_of = parsers_of(cls) | dict(parsers or {})
    valid_keys = [key for key in parser_of if key not in given]
    errors = SettingsError()
    values = dict(given)
    misspelt = set()  # the valid keys that unknown ones resemble
    for key, entry in entries.items():
        if key in valid_keys:
            with errors.collect(key):
                values[key] = parser_of[key](entry)
        else:
            errors.add(key, f"unknown key. {suggest(key, valid_keys)}")
            misspelt.add(nearest(key, valid_keys))

    without_value = [name for name in _required_fields(cls) if name not in values]
    for key in without_value:
        if key not in entries and key not in misspelt:
            errors.add(key, "is missing, and has no default. Add it.")
    if not errors.problems:
        return cls(**values)
    if not without_value:
        with suppress(SettingsError):  # a rule between keys would only report a dropped key again
            errors.partial = cls(**values)
    raise errors


@contextmanager
def open_toml(file: Path, content: bytes | None = None) -> Iterator[dict[str, Any]]:
    """Read a file's tables, or `content` in its place. Within the block, `path` resolves against its folder."""
    try:
        document = tomllib.loads(decode(file.read_bytes() if content is None else content))
    except OSError as error:
        raise SettingsError(f"cannot read {file}: {error.strerror}. Check its name and permissions.") from error
    except UnicodeError as error:
        raise SettingsError(f"{error} Save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SettingsError(
            f"not valid TOML: {_without_keys(error)}. Text needs straight quotes, numbers a decimal point, and "
            "Windows paths 'single quotes'."
        ) from error
    outer_folder = _folder.set(file.absolute().parent)
    outer_secrets = _secrets.set(list(secrecy.secret_values(document)))
    try:
        yield document
    finally:
        _folder.reset(outer_folder)
        _secrets.reset(outer_secrets)


def _without_keys(error: Exception) -> str:
    """Word a mistake of syntax. It may quote a key, and a URL that has lost its own key is taken for one."""
    return re.sub("'[^']*'", lambda key: secrecy.without_credentials(key[0]), str(error))
