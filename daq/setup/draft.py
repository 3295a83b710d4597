"""The text of a station file for a logger's file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from daq.common.constants import HOUR_S, SECONDS_PER_DEGREE
from daq.common.quantities import QUANTITIES
from daq.exchange.own_logger import column_key
from daq.setup.guesses import Guess
from daq.setup.survey import Survey
from daq.setup.template import key_line
from drivers.common import schema, units

_HEAD = """\
# Written by `daq init --from`. Check each line that says "guessed", then run `daq import FILE`.
# Remove the channels that you do not need. To get a collector's energy Q, add a [collectors.NAME] table.
"""


class Entry(NamedTuple):
    """The value of a key, and where it comes from."""

    value: object
    remark: str = ""


def stated_site(survey: Survey) -> dict[str, Entry]:
    """Give the keys of `[station]` that the file states."""
    stated = survey.file.site._asdict()
    site = {key: Entry(value, "from the file") for key, value in stated.items() if value not in (None, "")}
    offset_s = survey.file.shape.utc_offset_s
    clock = survey.offset_in_stamps or (None if offset_s is None else spell_offset(offset_s))
    if clock:
        site.setdefault("timezone", Entry(clock, "guessed: that of the file's clock. Days end at its midnight"))
    return site


def zone_at(longitude: float) -> Entry:
    return Entry(spell_offset(round(longitude * SECONDS_PER_DEGREE / HOUR_S) * HOUR_S), "guessed from the longitude")


def spell_offset(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}" if offset_s else "UTC"


def station_text(
    survey: Survey, site: Mapping[str, Entry], reading: Mapping[str, Entry], guesses: Sequence[Guess]
) -> str:
    """Write the tables `[station]` from `site`, `[import]` from `reading`, and the channels."""
    lines = [_HEAD, "[station]", *(key_line(key, *entry) for key, entry in site.items())]
    lines += ["", "[import]", *(key_line(key, *entry) for key, entry in reading.items())]
    if "stamps" not in reading and not survey.file.stamps and survey.timing.has_clock:
        lines.append(key_line("# stamps", "end", 'guessed: a stamp ends its row. Else "start" or "instant"'))
    for guess in guesses:
        lines += ["", *_channel_lines(survey, guess)]
    return "\n".join(lines) + "\n"


def _channel_lines(survey: Survey, guess: Guess) -> Iterator[str]:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", guess.name)
    yield f"[channels.{guess.name if is_bare else schema.quoted(guess.name)}]"
    yield key_line("label", guess.label)
    yield key_line("column", column_key(guess.column, survey.file.shape.columns))
    yield key_line("quantity", guess.quantity, guess.remark)
    stored_unit = QUANTITIES[guess.quantity].unit
    remark = "guessed" if guess.is_unit_guessed else ""
    overrules_the_file = bool(guess.column.unit) and guess.unit != guess.column.unit
    is_irradiation = bool(stored_unit and units.conversion(guess.unit, "J/m²"))
    if guess.is_unit_guessed and guess.unit == stored_unit:  # left open, so that each import checks it again
        yield key_line("# unit", guess.unit, "guessed")
    elif guess.unit and not is_irradiation and (not stored_unit or not guess.column.unit or units.is_total(guess.unit)):
        yield key_line("unit", units.symbol(guess.unit), remark)
    if overrules_the_file or (is_irradiation and not guess.column.unit):
        yield key_line("column_unit", guess.unit, remark)
    if guess.quantity == "poa":
        yield key_line("# tilt", 30, "the file does not say: set both, to compare with the clear sky")
        yield key_line("# azimuth", 180, "clockwise from north")
