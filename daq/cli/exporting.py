"""Commands that move data out of the station."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from daq.cli.options import FILE, parse_span, span_options
from daq.cli.output import output, progress_bar, say
from daq.cli.stations import give_way, source_options, the_stations
from daq.common.errors import InputError
from daq.common.formats import EXTENSIONS, ROWS


class _Rows(click.Choice):  # type: ignore[type-arg]
    """Lists the named kinds of row, and leaves any other text to the export, which also takes a duration."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value


@click.command()
@source_options
@click.option(
    "--every",
    type=_Rows(ROWS),
    default="record",
    show_default=True,
    help="What a row stands for. Or a step, such as 10min.",
)
@span_options
@click.option("--channels", metavar="A,B", default="", help="Only these channels, or these columns, such as roof_q.")
@click.option("--stats", is_flag=True, help="Add minimum, maximum, standard deviation, count and flags.")
@click.option("--raw", is_flag=True, help="With --every sample, write the signals as the devices gave them.")
@click.option(
    "--undated",
    is_flag=True,
    help="With --every sample, write the samples that were taken while the computer's clock was not set.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(list(EXTENSIONS), case_sensitive=False),
    help="By default the extension of -o decides. Without -o it is csv.",
)
@click.option("-o", "--output", "file", type=FILE, help="Write to this file, not to standard output.")
def export(
    every: str,
    start: str | None,
    end: str | None,
    channels: str,
    stats: bool,
    raw: bool,
    undated: bool,
    form: str | None,
    file: Path | None,
) -> None:
    """Write the stored data as a table. The station can go on recording."""
    from daq.exchange import writing
    from daq.exchange.columns import DATED_ROWS, parse_rows
    from daq.exchange.export import Export
    from daq.exchange.side_by_side import SideBySide
    from daq.store.source import open_source

    stations = the_stations()
    if file == Path("-"):
        file = None
    if not form:
        form = writing.format_of(file) if file else "csv"
    if (raw or undated) and every != "sample":
        raise InputError("--raw and --undated work only for single samples. Add --every sample.")
    if form in writing.BINARY and not file and sys.stdout.isatty():
        raise InputError(f"{form} is not for a terminal. Name a file with -o.")
    names = [name.strip() for name in channels.split(",") if name.strip()]
    protected_files = []
    with ExitStack() as stack:
        exports = []
        for station in stations:
            give_way(station)
            protected_files += [station.database, station.file]
            source = stack.enter_context(open_source(station))
            if not source.exists:
                say(f"There is no data yet: {station.database} does not exist. Start the station with `daq run`.")
            if parse_rows(every)[0] in DATED_ROWS:
                for warning in station.column_warnings():
                    say(f"Warning: {warning}")
            start_s, end_s = parse_span(station.calendar, start, end)
            exports.append(
                Export(source, station, every, start_s, end_s, channels=names, stats=stats, raw=raw, undated=undated)
            )
        rows_go_to_terminal = not file and sys.stdout.isatty()
        with progress_bar("Exporting", not rows_go_to_terminal) as advance, output(file, protected_files) as out:
            combined = SideBySide(exports) if len(exports) > 1 else exports[0]
            rows = writing.write(combined, form, out, advance)
    if not rows and source.exists:
        say("There is no data in that span.")
    elif rows and file:
        noun = "row" if rows == 1 else "rows"
        say(f"Wrote {rows} {noun} to {file}.")
