"""Options that several commands take."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.station.calendar import Calendar

F = TypeVar("F", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class Number(click.FloatRange):
    """Accepts a number within a range. Unlike `FloatRange`, it refuses NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def seconds_of(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    """Parse an option that is a duration, such as "10s" or "2h"."""
    if text is None:
        return None
    from drivers.common import schema

    try:
        return schema.duration()(text)
    except schema.SettingsError as error:
        raise click.BadParameter(str(error)) from None


def _seconds_or_forever(context: click.Context, parameter: click.Parameter, text: str | None) -> float:
    seconds = seconds_of(context, parameter, text)
    return seconds if seconds else math.inf


for_option = click.option(
    "--for",
    "seconds",
    metavar="DURATION",
    callback=_seconds_or_forever,
    help="Stop after this time, such as 10s or 2h.",
)


def span_options(command: F) -> F:
    """Add --from and --to, which `parse_span` reads."""
    to = click.option(
        "--to",
        "end",
        metavar="TIME",
        help="The end, written like --from. A year, month or date is included to its end.",
    )
    since = click.option(
        "--from", "start", metavar="TIME", help="The start: a year, month, date or time, in the station's local time."
    )
    return since(to(command))


def parse_span(calendar: "Calendar", start: str | None, end: str | None) -> tuple[float, float]:
    """Turn --from and --to into Unix seconds. One that is not given is infinitely early or late."""
    from drivers.common.schema import SettingsError

    try:
        first = -math.inf if start is None else calendar.parse(start)
        last = math.inf if end is None else calendar.parse(end, whole_day=True)
    except SettingsError as error:
        raise InputError(str(error)) from None
    if first >= last:
        raise InputError(f"--from {start} is not before --to {end}. Swap them.")
    return first, last


port_option = click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    show_default=True,
    help="The port of the page. With 0, a free port is chosen.",
)
