"""The command that draws one figure."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from daq.cli.options import FILE, parse_span, seconds_of, span_options
from daq.cli.output import check_target, output, progress_bar, say
from daq.cli.stations import give_way, source_options, the_stations
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.views.figures.chart import Chart

_KINDS = (
    "day",
    "temperatures",
    "scatter",
    "residuals",
    "daily",
    "monthly",
    "days",
    "efficiency",
    "heat",
    "prediction",
    "fraction",
)
_FORMS = (".png", ".svg", ".pdf")
_LONGEST_DATE = len("2026-06-21")


def _step(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    from daq.common.constants import DAY_S, HOUR_S, MINUTE_S
    from daq.views.figures.chart import BY_RECORD

    named = {None: None, "record": BY_RECORD, "hour": HOUR_S, "day": DAY_S}
    if text in named:
        return named[text]
    seconds = seconds_of(context, parameter, text)
    if not seconds or seconds % MINUTE_S or DAY_S % seconds:
        raise click.BadParameter("Give whole minutes that divide a day, such as 10min or 1h.")
    return int(seconds)


def check_figure_files(file: Path | None, numbers: Path | None, keep: Iterable[Path | None]) -> None:
    """Refuse, before the work begins, files that a figure and its numbers cannot be written to."""
    from daq.common.extras import extra

    if file:
        if file.suffix.lower() not in _FORMS:
            raise InputError(f"A figure is written as PNG, SVG or PDF. End {file.name} with .png, .svg or .pdf.")
        check_target(file, keep)
        extra("report", "matplotlib")
    if numbers:
        if numbers.suffix.lower() in _FORMS:
            raise InputError(f"The numbers are written as CSV. End {numbers.name} with .csv.")
        check_target(numbers, keep)


def write_figure(charts: Sequence["Chart"], titles: Sequence[str], file: Path | None, numbers: Path | None) -> None:
    """Write a figure and its numbers, and say its caption."""
    from daq.views.figures.chart import picture, write_csv

    if file:
        with output(file) as out:
            out.write(picture(charts, file.suffix.lower().lstrip("."), titles))
    if numbers:
        with output(numbers) as out:
            write_csv(charts, titles, out)
    for number, chart in enumerate(charts):
        say(f"{titles[number]}: {chart.caption}" if len(charts) > 1 else chart.caption)
    say(f"Wrote {' and '.join(str(path) for path in (file, numbers) if path)}.")


@click.command()
@click.argument("kind", type=click.Choice(_KINDS), metavar="KIND")
@source_options
@span_options
@click.option("--channels", metavar="NAMES", help="Only these, with commas between them.")
@click.option("--model", "models", metavar="NAME", multiple=True, help="A clear-sky model. May be repeated.")
@click.option("--every", metavar="STEP", callback=_step, help="Draw such means: record, 10min, hour, day and so on.")
@click.option("--all", "all_daylight", is_flag=True, help="Compare in all daylight, not only under a clear sky.")
@click.option("--collector", metavar="NAME", help="Needed if there are several.")
@click.option("-o", "--output", "file", type=FILE, help="A .png, .svg or .pdf file. Default: KIND.png.")
@click.option("--csv", "numbers", type=FILE, help="Also write the figure's numbers to this file.")
def plot(
    kind: str,
    start: str | None,
    end: str | None,
    channels: str | None,
    models: tuple[str, ...],
    every: int | None,
    all_daylight: bool,
    collector: str | None,
    file: Path | None,
    numbers: Path | None,
) -> None:
    """Draw one figure. Without --from, of up to the last year.

    \b
    day           A day's irradiance beside the clear-sky models
    temperatures  Temperatures against time, above the irradiance
    scatter       Hourly measured against predicted irradiance
    residuals     The models' errors, by irradiance and by hour
    daily         Each day's irradiation and heat Q
    monthly       Each month's mean, largest and smallest day of those
    days          Each month's clear and cloudy days
    efficiency    A collector's efficiency against reduced temperature
    heat          Its daily Q against irradiation
    prediction    Its daily Q against the predicted Q
    fraction      Its solar fraction
    """
    from daq.common.clock import SystemClock
    from daq.store.source import open_source
    from daq.views.figures.chart import Choices
    from daq.views.figures.kinds import KINDS, check_names
    from daq.views.figures.period import Period

    chosen = KINDS[kind]
    given = {
        "--channels": channels,
        "--model": models,
        "--every": every is not None,
        "--all": all_daylight,
        "--collector": collector,
    }
    for option, value in given.items():
        if value and option not in chosen.options:
            raise InputError(f"`daq plot {kind}` has no use for {option}. Leave it out.")
    if chosen.is_of_a_day and len(start or end or "") <= _LONGEST_DATE:
        start, end = start or end, end or start
    names = tuple(dict.fromkeys(name.strip() for name in (channels or "").split(",") if name.strip()))
    choices = Choices(names, tuple(dict.fromkeys(map(str.lower, models))), every, not all_daylight, collector)
    file = file or Path(f"{kind}.png")
    stations = the_stations()
    check_figure_files(file, numbers, [path for station in stations for path in (station.file, station.database)])
    charts = []
    with progress_bar("Drawing") as advance:
        for station in stations:
            give_way(station)
            with open_source(station) as source:
                period = Period(source, station, *parse_span(station.calendar, start, end), SystemClock().now())
                check_names(period, choices)
                charts.append(chosen.make(period, choices))
            advance(len(charts) / len(stations))
    titles = [station.site.name for station in stations]
    if len(set(titles)) < len(titles):
        titles = [f"{station.site.name} ({Path(*station.file.parts[-2:])})" for station in stations]
    write_figure(charts, titles, file, numbers)
