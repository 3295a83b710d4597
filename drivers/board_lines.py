"""Cuts the lines that a board prints into fields, and tells its data from its messages by their shape."""

import math
import re
import unicodedata
from itertools import pairwise, takewhile
from typing import NamedTuple

from drivers.common.units import UNITS

_NUMBER = re.compile(r"(?P<number>[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?) ?(?P<unit>.*)")
_NO_VALUE = re.compile(r"(?i)(?:[+-]?(?:nan|inf|ovf) ?(?P<unit>.*))?")
_TIME_OF_DAY = re.compile(r"[\d/.T -]*\d:\d\d:\d\d.*")
_LATIN_1_TEXT = re.compile(rb"[\t -~\xb0\xb2\xb3\xb5\xba]*")  # ASCII, and the signs in units
_SEPARATORS = (";", "\t", ",")  # the first that a line has; a line with none is cut at its spaces
_UNITS = {
    unicodedata.normalize("NFKC", spelling).casefold()
    for unit in UNITS
    for spelling in (unit.symbol, *unit.spellings.split(), "°", "l", "lx", "lux", "ohm", "Ω", "ppm", "mm", "cm", "rpm")
    if not spelling[0].isdigit()
}
_FAILURE_WORDS = ("err", "error", "fail", "failed", "fault", "n/a", "na", "nc", "none", "null", "open", "timeout")
_STATE_WORDS = ("on", "off")
_MESSAGE_WORDS = {*_FAILURE_WORDS, "no", "not", "retry", "attempt", "code", "version", "warning"}
_LEARN_AFTER = 2  # lines in a row with the same shape
_RELEARN_AFTER = 3  # lines in a row with another shape


class Field(NamedTuple):
    """Holds one field of a line."""

    name: str  # empty if the board prints none
    value: float | None  # NaN where the board says that it has none; None if the field is no number
    text: str  # without the name
    unit: str = ""  # as printed after the number

    @property
    def is_word(self) -> bool:
        return not self.name and self.value is None and self.text[:1].isalpha() and not _is_unit(self.text)

    @property
    def is_finite(self) -> bool:
        return self.value is not None and math.isfinite(self.value)

    @property
    def has_decimals(self) -> bool:
        return self.is_finite and "." in self.text


class PrintedLine(NamedTuple):
    """Holds a line that may be data."""

    separator: str  # " " also for a line of one field
    fields: list[Field]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.fields)

    @property
    def words(self) -> int:
        return sum(field.is_word for field in self.fields)

    @property
    def is_sentence(self) -> bool:
        return self.separator == " " and self.words > sum(field.value is not None for field in self.fields)

    @property
    def heading(self) -> str:
        """The words that say what the line holds, as in `DATA,62.5` or `Tank is 62`, if it starts with any."""
        if self.is_sentence and not any(self.names):
            words = [field.text for field in takewhile(lambda field: field.is_word, self.fields)]
            return " ".join(word for word in words if word.lower() not in _STATE_WORDS)
        first = self.fields[0]
        stands_for_number = self.separator != " " and first.text.lower() in _FAILURE_WORDS
        return first.text if first.is_word and not stands_for_number else ""

    def places_by_name(self) -> dict[str, int]:
        """Find the named fields. In `Inlet temp: 40`, the name is both `temp` and `Inlet temp`."""
        places = {}
        words: list[str] = []
        for place, field in enumerate(self.fields):
            if field.name:
                places[field.name] = places[" ".join([*words, field.name])] = place
            words = [*words, field.text] if field.is_word and self.separator == " " else []
        return places


def parse(line: bytes) -> PrintedLine | None:
    """Cut a line into its fields. Returns None for a banner, a message or a damaged line."""
    text = re.sub(r"\s*([=:])\s*", r"\1", text_of(line))
    separator = next((separator for separator in _SEPARATORS if separator in text), " ")
    fields = [_field(piece) for piece in text.split(None if separator == " " else separator)]
    printed = PrintedLine(separator, fields)
    numbers = [field for field in fields if field.value is not None]
    if not numbers:
        return None
    if printed.is_sentence and not any(field.name or field.has_decimals for field in numbers):
        return printed if _states_a_value(fields) else None
    return printed


def _states_a_value(sentence: list[Field]) -> bool:
    """Tell `Tank is 62` and `Tank top 62 C` from `Sensor 2 failed` and `Retrying in 5`."""
    words = [field.text.lower().strip(".!") for field in sentence if field.is_word]
    if _MESSAGE_WORDS.intersection(words):
        return False
    if any(before.text == "is" and field.value is not None for before, field in pairwise(sentence)):
        return True
    return not sentence[-1].is_word and not any(word.endswith(("ing", "ed")) for word in words)


def text_of(line: bytes) -> str:
    """Decode a line. Returns "" if it is not readable, as at a wrong baud rate."""
    line = line.strip(b"\r\n ")
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("latin-1") if _LATIN_1_TEXT.fullmatch(line) else ""
    return text if text.replace("\t", " ").isprintable() else ""


def _field(text: str) -> Field:
    name = ""
    text = text.strip().replace(",", ".")  # a comma that separates nothing is a decimal one
    if ("=" in text or ":" in text) and not _TIME_OF_DAY.fullmatch(text):
        name, text = re.split("[=:]", text, maxsplit=1)
    match = _NUMBER.fullmatch(text)
    if match and match["number"].isascii() and (not match["unit"] or _is_unit(match["unit"])):
        return Field(name, float(match["number"]), text, match["unit"])
    match = _NO_VALUE.fullmatch(text)
    if match and (not match["unit"] or _is_unit(match["unit"])):
        return Field(name, math.nan, text)
    return Field(name, None, text)


def _is_unit(text: str) -> bool:
    spelling = re.sub(r"[ ^]", "", unicodedata.normalize("NFKC", text).casefold()).replace("*", "°")
    return text != "k" and spelling in _UNITS  # "k" is a thousand


class Shape:
    """Learns what a board's data lines look like: their separator, names, units, and which fields are numbers."""

    def __init__(self, stated_count: int | None, by_name: bool) -> None:
        self._stated_count = stated_count
        self._by_name = by_name  # the line is read by a name, so the places of its fields do not matter
        self._usual: PrintedLine | None = None
        self._rival: PrintedLine | None = None  # the latest line of another shape
        self._rivals_in_a_row = 0
        self._may_be_another_board = False

    def expect_another_board(self) -> None:
        """Let any shape replace the usual one, until a line is accepted."""
        self._may_be_another_board = True

    def accept(self, line: PrintedLine) -> PrintedLine | None:
        """Take note of a line. If it is data, return it, with no value in a field whose unit is not the usual one."""
        if self._stated_count not in (None, len(line.fields)):
            return None
        if self._usual and self._fits(line, self._usual) and not _other_units(line, self._usual):
            self._rival = None
            self._may_be_another_board = False
            if all(field.is_finite or not usual.is_finite for field, usual in _pairs(line, self._usual)):
                self._usual = line
            return line
        if self._takes_over(line):
            self._usual = line
            self._rival = None
            return line
        if not self._usual or not self._fits(line, self._usual):
            return None
        odd = _other_units(line, self._usual)
        fields = [field._replace(value=None) if place in odd else field for place, field in enumerate(line.fields)]
        return line._replace(fields=fields)

    def _takes_over(self, line: PrintedLine) -> bool:
        """Count a line of another shape, and say whether that is now the shape of data."""
        is_repeat = self._rival and self._fits(line, self._rival) and not _other_units(line, self._rival)
        self._rivals_in_a_row = self._rivals_in_a_row + 1 if is_repeat else 1
        self._rival = line
        if not self._usual:
            is_plain = self._stated_count and not line.words
            return bool(is_plain) or self._rivals_in_a_row >= _LEARN_AFTER
        # A board whose sensor has failed may print the same message for hours, and that must not become data.
        may_be_data = self._may_be_another_board or not _may_be_message(line, self._usual)
        return may_be_data and self._rivals_in_a_row >= _RELEARN_AFTER

    def _fits(self, line: PrintedLine, usual: PrintedLine) -> bool:
        if (line.separator, len(line.fields), line.heading) != (usual.separator, len(usual.fields), usual.heading):
            return False
        if self._by_name:
            return line.words <= usual.words
        if line.names != usual.names:
            return False
        unnamed = [(new, old) for new, old in _pairs(line, usual) if not new.name]
        odd = sum(new.value is None and old.value is not None for new, old in unnamed)
        if not odd:
            return True
        # Text stands in place of a number. The line is data if its other numbers are written as they usually are.
        numbers = [(new, old) for new, old in _pairs(line, usual) if new.is_finite]
        if any(old.is_finite and new.has_decimals != old.has_decimals for new, old in numbers):
            return False
        if any(new.has_decimals or new.name for new, _ in numbers):
            return line.separator != " " or len(numbers) > odd
        return len(numbers) > odd and line.fields[0].value is not None


def _pairs(line: PrintedLine, usual: PrintedLine) -> list[tuple[Field, Field]]:
    return list(zip(line.fields, usual.fields, strict=True))


def _other_units(line: PrintedLine, usual: PrintedLine) -> set[int]:
    """Find the places of the numbers whose unit is not the usual one."""
    return {
        place
        for place, (new, old) in enumerate(_pairs(line, usual))
        if new.is_finite and old.is_finite and new.name == old.name and new.unit != old.unit
    }


def _may_be_message(line: PrintedLine, usual: PrintedLine) -> bool:
    """Say whether a line is no richer in numbers than the data lines, and has more words or only other names."""
    if _richness(line) > _richness(usual):
        return False
    names = set(line.names) - {""}
    has_only_new_names = bool(names) and not names & set(usual.names)
    has_new_heading = line.separator == " " and line.heading not in ("", usual.heading)
    return line.words > usual.words or has_new_heading or has_only_new_names


def _richness(line: PrintedLine) -> tuple[int, bool]:
    """Count a line's numbers. Between equals, decimals win, since a message's numbers are mostly whole."""
    return sum(field.value is not None for field in line.fields), any(field.has_decimals for field in line.fields)
