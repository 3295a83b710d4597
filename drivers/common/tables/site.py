"""Where a file says that it was measured."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_NUMBER = r"(?P<number>[+-]?\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(rf"{_NUMBER}\s*°?\s*(?P<side>[nsew]?)")
_METRES = re.compile(rf"{_NUMBER}\s*m?")


class StatedSite(NamedTuple):
    """What a file states of its site. The rest is None."""

    name: str | None = None
    latitude: float | None = None  # degrees north
    longitude: float | None = None  # degrees east
    elevation: float | None = None  # m
    timezone: str | None = None  # of the site, such as "-07:00" or "Africa/Cairo"; its stamps may be in another


def site_in(preamble: Sequence[Sequence[str]]) -> StatedSite:
    """Read the site from the cells above a table. Only decimal degrees and metres are taken."""
    stated: dict[str, str] = {}
    for name, value in _named_values(preamble):
        name = re.sub(r"\s*[(\[](m|°|deg|degrees)[)\]]", "", name.lower()).strip("#*:= ")
        if re.match(_NUMBER, value.strip()):
            stated.setdefault(name, value.strip().lower())
    latitude = _degrees(stated.get("latitude", stated.get("lat", "")), "n", "s", largest=90)
    longitude = _degrees(stated.get("longitude", stated.get("lon", "")), "e", "w", largest=180)
    if latitude is None or longitude is None:
        return StatedSite()
    height = _METRES.fullmatch(stated.get("elevation", stated.get("altitude", "")))
    return StatedSite(latitude=latitude, longitude=longitude, elevation=_number(height) if height else None)


def _named_values(preamble: Sequence[Sequence[str]]) -> Iterator[tuple[str, str]]:
    """Pair each name with what may be its value: after a colon, in the next cell, or in the cell below."""
    for row, below in zip(preamble, [*preamble[1:], ()], strict=False):
        filled = [cell for cell in row if cell]
        if len(filled) == 1 and (pair := re.fullmatch(r"(.+?)[:=](.+)", filled[0])):
            yield pair[1], pair[2]
        elif len(filled) == 2:
            yield filled[0], filled[1]
        if len(row) == len(below) and not re.search(r"\d", "".join(row)):
            yield from zip(row, below, strict=True)


def _degrees(text: str, positive: str, negative: str, largest: float) -> float | None:
    match = _DEGREES.fullmatch(text)
    if not match or match["side"] not in ("", positive, negative) or abs(_number(match)) > largest:
        return None
    return -abs(_number(match)) if match["side"] == negative else _number(match)


def _number(match: re.Match[str]) -> float:
    return float(match["number"].replace(",", "."))
