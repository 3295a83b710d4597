"""Commands that show the station to others."""

import math
import os
import threading
from contextlib import ExitStack
from pathlib import Path

import click

from daq.cli.options import FILE, FOLDER, for_option, parse_span, port_option, span_options
from daq.cli.output import check_target, output, progress_bar, say
from daq.cli.stations import give_way, source_options, the_stations
from daq.common.errors import InputError
from daq.common.system import on_stop_signal


@click.command()
@source_options
@port_option
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. If other computers can reach it, the page needs a password.",
)
@click.option(
    "--password-file", type=FILE, help="A file whose first line is the password. Without it, $DAQ_WEB_PASSWORD is used."
)
@for_option
def web(port: int, host: str, password_file: Path | None, seconds: float) -> None:
    """Serve a read-only live page, and /metrics."""
    from daq.common.clock import SystemClock
    from daq.views.web.app import Page, is_loopback
    from daq.views.web.serving import serving

    password = _password_in(password_file) if password_file else os.environ.get("DAQ_WEB_PASSWORD", "")
    if not password and not is_loopback(host):
        raise InputError(
            f"Others can reach {host}, so the page needs a password. Set DAQ_WEB_PASSWORD, or give --password-file."
        )
    stations = the_stations()
    stopped = threading.Event()
    give_way(stations[0])
    with on_stop_signal(stopped.set), serving(Page(stations, SystemClock(), password), host, port) as url:
        say(f"The page is at {url}")
        stopped.wait(seconds if math.isfinite(seconds) else None)


def _password_in(file: Path) -> str:
    from drivers.common.text import decode

    first_line, _, _ = decode(file.read_bytes()).strip().partition("\n")
    if not first_line:
        raise InputError(f"{file} is empty. Write the password into it.")
    return first_line.strip()


@click.command()
@source_options
@span_options
@click.option("-o", "--output", "file", type=FILE, required=True, help="The .html or .pdf file to write.")
@click.option("--figures", "folder", type=FOLDER, help="Also save each figure in this folder.")
@click.option("--figure-format", "form", type=click.Choice(["svg", "png"]), default="svg", show_default=True)
def report(start: str | None, end: str | None, file: Path, folder: Path | None, form: str) -> None:
    """Write a report to print. Without --from, of up to the last year."""
    from daq.common.clock import SystemClock
    from daq.common.extras import extra
    from daq.store.source import open_source
    from daq.views.report import document
    from daq.views.report.facts import Facts

    stations = the_stations()
    check_target(file, [path for station in stations for path in (station.file, station.database)])
    is_pdf = file.suffix.lower() == ".pdf"
    extra("report", "matplotlib")
    if is_pdf:
        extra("report", "reportlab")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    facts = []
    with progress_bar("Reporting") as advance, ExitStack() as sources:
        for station in stations:
            give_way(station)
            source = sources.enter_context(open_source(station))
            facts.append(Facts(source, station, *parse_span(station.calendar, start, end), SystemClock().now()))
            advance(len(facts) / (len(stations) + 1))  # drawing is the last step
        content = document.report(facts, SystemClock().now(), folder, form, is_pdf)
    with output(file) as out:
        out.write(content)
    if folder:
        say(f"Wrote {file}, and its figures to {folder}.")
    else:
        say(f"Wrote {file}.")
