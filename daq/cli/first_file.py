"""From a logger's file to a station: `daq init --from`, and a dry run of `daq import` that has no station file."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.cli import questions
from daq.cli.output import say
from daq.common.clock import SystemClock
from daq.common.errors import InputError
from daq.common.quantities import QUANTITIES
from daq.exchange.own_logger import OPTION_OF_KEY
from daq.setup.draft import Entry, stated_site, station_text, zone_at
from daq.setup.guesses import Guess, guess_channels, index_of, why_impossible
from daq.setup.survey import Survey, survey
from daq.setup.template import database_for, write_new
from daq.station.calendar import parse_zone
from daq.station.load import load_station
from daq.station.station import Station
from drivers.common import schema
from drivers.common.tables.errors import Cure, TableError
from drivers.common.tables.reader import ReadOptions
from drivers.common.tables.whole_file import TableFile

_CLOCK_QUESTION = "Time zone of the file's clock (a city if it followed summer time, else like +02:00)"
_QUESTIONS = {  # the option that each cure sets, and how to ask for it
    Cure.GIVE_TIMEZONE: ("timezone", _CLOCK_QUESTION),
    Cure.GIVE_FIXED_OFFSET: ("timezone", _CLOCK_QUESTION),
    Cure.SORT_OR_GIVE_FIXED_OFFSET: ("timezone", _CLOCK_QUESTION),
    Cure.GIVE_DATE_ORDER: ("date_order", "Order of day, month and year"),
    Cure.GIVE_DECIMAL: ("decimal", "Decimal mark"),
    Cure.GIVE_SHEET: ("sheet", "Sheet"),
    Cure.CHECK_SHEET: ("sheet", "Sheet"),
}


def write_station_for(path: Path, file: Path, site: Mapping[str, object], given: Mapping[str, Any]) -> None:
    """Write the station `file` for the logger's file at `path`. `given` are the options that say how to read it."""
    options = dict(given)
    seen = _survey_asking(path, options, site.get("timezone"))
    guesses = guess_channels(seen, given["pairs"], dict(given["units"]))
    entries = _site_entries(path, seen, site, options["timezone"]) | {"database": Entry(database_for(file))}
    _say_channels(guesses)
    if questions.can_ask():
        _correct(seen, guesses)
    text = station_text(seen, entries, _reading_entries(seen, options), guesses)
    station = load_station(file, text.encode())
    write_new(file, text)
    for key, (value, remark) in entries.items():
        if remark:
            say(f"{key} = {value} ({remark})")
    for warning in station.warnings():
        say(f"Warning: {warning}")


def station_for_dry_run(path: Path, folder: Path, given: Mapping[str, Any]) -> tuple[Station, bool]:
    """Make the station that `daq init --from` would write. Also tells whether the file states where it is."""
    seen = _survey(path, given)
    stated = stated_site(seen)
    site = {"name": Entry(path.name), "latitude": Entry(0), "longitude": Entry(0), "timezone": Entry("UTC")} | stated
    if given["timezone"]:
        site["timezone"] = Entry(given["timezone"])
    guesses = guess_channels(seen, given["pairs"], dict(given["units"]))
    station = load_station(folder / "station.toml", station_text(seen, site, {}, guesses).encode())
    return station, {"latitude", "longitude"} <= stated.keys()


def _survey(path: Path, options: Mapping[str, Any]) -> Survey:
    reading = {field.name: options[field.name] for field in fields(ReadOptions) if field.name in options}
    reading["timezone"] = parse_zone(options["timezone"]) if options["timezone"] else None
    return survey(
        TableFile(path, ReadOptions(**reading)), SystemClock().now(), [column for column, _ in options["pairs"]]
    )


def _survey_asking(path: Path, options: dict[str, Any], station_zone: object) -> Survey:
    """Read the file, and add to `options` what it takes to do so."""
    while True:
        try:
            return _survey(path, options)
        except TableError as error:
            if error.cure == Cure.GIVE_TIMEZONE and station_zone and not options["timezone"]:
                options["timezone"] = station_zone
            elif error.cure in _QUESTIONS and questions.can_ask():
                say(f"{path}: {error}")
                option, question = _QUESTIONS[error.cure]
                options[option] = _answer(option, question, error.choices)
            else:
                raise


def _answer(option: str, question: str, choices: Sequence[str]) -> object:
    if option == "timezone":
        return questions.ask_site(option, choices[0] if choices else None, question)
    if not choices:
        return questions.ask(question, schema.text)
    return questions.ask(f"{question} ({' or '.join(choices)})", schema.choice(choices))


def _site_entries(path: Path, seen: Survey, given: Mapping[str, object], clock: str | None) -> dict[str, Entry]:
    """Take each key of `[station]` from the options, else from the file, else from an answer or a guess."""
    known = stated_site(seen) | {key: Entry(value) for key, value in given.items()}
    if clock:
        known.setdefault("timezone", Entry(clock, "guessed: that of the file's clock"))
    missing = [f"--{key}" for key in ("latitude", "longitude") if key not in known]
    if missing and not questions.can_ask():
        raise InputError(f"{path} does not say where it was measured. Give {' and '.join(missing)}, in degrees.")
    usual = {"name": Entry(path.name.partition(".")[0] or "Station"), "elevation": Entry(0, "guessed; in m")}
    site: dict[str, Entry] = {}
    for key in questions.SITE_QUESTIONS:
        entry = known.get(key) or usual.get(key)
        if key == "timezone" and not entry:
            entry = zone_at(float(str(site["longitude"].value)))
        if questions.can_ask() and (not entry or key not in known or entry.remark.startswith("guessed")):
            entry = Entry(questions.ask_site(key, entry.value if entry else None))
        assert entry
        site[key] = entry
    return site


def _reading_entries(seen: Survey, options: Mapping[str, Any]) -> dict[str, Entry]:
    """Give the keys of `[import]`: what the user has said, and what a shorter file might not show."""
    entries = {key: Entry(options[option]) for key, option in OPTION_OF_KEY.items() if options.get(option)}
    if "timezone" in entries:
        entries["timezone"] = Entry(options["timezone"], "of the logger's clock, which may keep no summer time")
    if "interval" in entries:
        entries["interval"] = Entry(schema.spell_duration(options["interval"]))
    if seen.timing.date_order in ("dmy", "mdy"):
        entries.setdefault("date_order", Entry(seen.timing.date_order, "from the file"))
    return entries


def _say_channels(guesses: Sequence[Guess]) -> None:
    for guess in guesses:
        values = guess.source.values
        extent = f"{np.min(values):.4g} to {np.max(values):.4g} {guess.unit}".strip() if len(values) else "no values"
        remark = f" ({guess.remark})" if guess.remark else ""
        say(f"{guess.name} ← {guess.column}: {guess.quantity}, {extent}{remark}")


def _correct(seen: Survey, guesses: list[Guess]) -> None:
    """Let the user change the quantity and the unit of one channel after another."""
    question = "Name a channel to correct, or press Enter if all are right"
    while name := questions.ask(question, lambda answer: answer and index_of(guesses, answer), ""):
        index = index_of(guesses, name)
        guess = guesses[index]
        quantity = questions.ask("Its quantity", schema.choice(QUANTITIES, "a quantity"), guess.quantity)
        unit = questions.ask("The unit of its numbers", str, guess.unit or QUANTITIES[quantity].unit)
        if problem := why_impossible(seen, guess.source, quantity, unit):
            say(f"{guess.name} stays as it was: {problem}.")
        else:
            guesses[index] = replace(guess, quantity=quantity, unit=unit, remark="", is_unit_guessed=False)
        _say_channels([guesses[index]])
