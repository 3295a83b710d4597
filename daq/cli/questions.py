"""Questions on a terminal. A wrong answer is explained, and the question is asked again."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress

import click

from daq.cli.output import say
from daq.common.errors import InputError
from drivers.common import schema

SITE_QUESTIONS = {
    "name": "Station name",
    "latitude": "Latitude, degrees north",
    "longitude": "Longitude, degrees east",
    "elevation": "Elevation, m",
    "timezone": "Time zone",
}
_NUMBERS = ("latitude", "longitude", "elevation")


def can_ask() -> bool:
    return sys.stdin.isatty()


def ask(question: str, check: Callable[[str], object], default: object = None) -> str:
    """Ask until `check` accepts the answer."""
    while True:
        answer = click.prompt(question, None if default is None else str(default), show_default=default != "", err=True)
        try:
            check(answer.strip())
        except (schema.SettingsError, InputError) as error:
            say(str(error) if isinstance(error, InputError) else f"That cannot be used: {error}")
        else:
            return str(answer).strip()


def site_value(key: str, value: object) -> object:
    """Check the value of a key of `[station]`, and give it as the file will have it."""
    from daq.station.calendar import zone_name
    from daq.station.station import Site

    if key == "timezone":
        value = zone_name(str(value))
    elif key in _NUMBERS and isinstance(value, str):
        with suppress(ValueError):
            value = float(value.replace(",", ".") if key != "elevation" else value)
    schema.parsers_of(Site)[key](value)
    return value


def ask_site(key: str, default: object = None, question: str = "") -> object:
    return site_value(key, ask(question or SITE_QUESTIONS[key], lambda answer: site_value(key, answer), default))


def given_site(options: Mapping[str, object]) -> dict[str, object]:
    """Check the options that are keys of `[station]`, before any question is asked."""
    errors = schema.SettingsError()
    site = {}
    for key in SITE_QUESTIONS:
        if options.get(key) is not None:
            with errors.collect(key):
                site[key] = site_value(key, options[key])
    if errors.problems:
        raise InputError("\n".join(f"--{problem.key}: {problem.message}" for problem in errors.problems))
    return site
