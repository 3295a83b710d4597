"""Commands that show the station to others."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from daq.cli.options import FILE, FOLDER, for_option, parse_span, port_option, seconds_of, span_options
from daq.cli.output import check_target, log_to_stderr, output, progress_bar, say
from daq.cli.stations import config_option, give_way, source_options, the_station, the_stations
from daq.common.errors import DaqError, InputError, PassingError
from daq.common.system import on_stop_signal

if TYPE_CHECKING:
    from daq.station.station import Station

log = logging.getLogger("daq")


@click.command()
@source_options
@port_option
@click.option("--host", default="127.0.0.1", show_default=True, help="Any other than loopback needs a password.")
@click.option("--password-file", type=FILE, help="Its first line is the password. Default: $DAQ_WEB_PASSWORD.")
@for_option
def web(port: int, host: str, password_file: Path | None, seconds: float) -> None:
    """Serve a read-only live page, and /metrics."""
    from daq.common.clock import SystemClock
    from daq.views.web.app import Page, is_loopback
    from daq.views.web.serving import serving
    from drivers.text import decode

    password = os.environ.get("DAQ_WEB_PASSWORD", "")
    if password_file and not (password := decode(password_file.read_bytes()).strip().partition("\n")[0].strip()):
        raise InputError(f"{password_file} is empty. Write the password into it.")
    if not password and not is_loopback(host):
        raise InputError(
            f"Others can reach {host}, so the page needs a password. Set DAQ_WEB_PASSWORD, or give --password-file."
        )
    stations, stopped = the_stations(), threading.Event()
    give_way(stations[0])
    with on_stop_signal(stopped.set), serving(Page(stations, SystemClock(), password), host, port) as url:
        say(f"The page is at {url}")
        stopped.wait(seconds if math.isfinite(seconds) else None)


@click.command()
@source_options
@span_options
@click.option("-o", "--output", "file", type=FILE, required=True, help="The HTML file to write.")
@click.option("--figures", "folder", type=FOLDER, help="Also save each figure in this folder.")
@click.option("--figure-format", "form", type=click.Choice(["svg", "png"]), default="svg", show_default=True)
def report(start: str | None, end: str | None, file: Path, folder: Path | None, form: str) -> None:
    """Write a report to print. Without --from, of up to the last year."""
    from daq.common.clock import SystemClock
    from daq.common.extras import extra
    from daq.store.source import open_source
    from daq.views.report import document
    from daq.views.report.facts import Facts

    stations, facts = the_stations(), list[Facts]()
    check_target(file, [path for station in stations for path in (station.file, station.database)])
    extra("report", "matplotlib")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    with progress_bar("Reporting") as advance:
        for station in stations:
            give_way(station)
            with open_source(station) as source:
                facts.append(Facts(source, station, *parse_span(station.calendar, start, end)))
            advance(len(facts) / (len(stations) + 1))
        text = document.report(facts, SystemClock().now(), folder, form)
    with output(file) as out:
        out.write(text.encode())
    say(f"Wrote {file}{f', and its figures to {folder}' if folder else ''}.")


@click.command()
@config_option
@click.argument("url")
@click.option("--once", is_flag=True, help="Send what there is, and end.")
@click.option("--every", default="10s", show_default=True, metavar="DURATION", callback=seconds_of)
@click.option("--replace", is_flag=True, help="Take the place of the server's station of this name, and of its data.")
@for_option
def publish(url: str, once: bool, every: float, replace: bool, seconds: float) -> None:
    """Copy the station to postgresql://…, or send live values to mqtt://…."""
    scheme = url.partition("://")[0]
    if scheme not in ("postgresql", "postgres", "mqtt", "mqtts"):
        raise InputError("The URL must begin with postgresql://, mqtt:// or mqtts://.")
    station, stopped, deadline = the_station(), threading.Event(), time.monotonic() + seconds
    give_way(station)
    log_to_stderr()

    def goes_on(pause: float) -> bool:
        return not (stopped.wait(max(min(pause, deadline - time.monotonic()), 0)) or time.monotonic() >= deadline)

    with on_stop_signal(stopped.set):
        if scheme.startswith("mqtt"):
            _broadcast(station, url, once, every, goes_on)
        else:
            _copy(station, url, once, every, replace, goes_on)


def _persist(step: Callable[[], None], once: bool, every: float, goes_on: Callable[[float], bool]) -> None:
    """Repeat `step`, and log only when it begins to fail and when it works again."""
    failures = 0
    while True:
        try:
            step()
            if failures:
                log.info("Publishing works again.")
            failures = 0
        except PassingError as error:
            if once:
                raise
            if not failures:
                log.warning("%s It is tried again, and the station is not affected.", error)
            failures += 1
        if once or not goes_on(min(0.25 * 2 ** min(failures, 7), 30) if failures else every):
            return


def _broadcast(station: "Station", url: str, once: bool, every: float, goes_on: Callable[[float], bool]) -> None:
    from daq.common.clock import SystemClock
    from daq.views.mqtt import Broadcaster
    from daq.views.status import StatusReader

    reader = StatusReader(station, SystemClock())
    with Broadcaster(url, station, os.environ.get("DAQ_MQTT_PASSWORD", "")) as broadcaster:
        log.info("Sending under the topic %s.", broadcaster.topic)
        _persist(lambda: broadcaster.send(reader.read()), once, every, goes_on)
        broadcaster.finish(is_last=not once)


def _copy(
    station: "Station", url: str, once: bool, every: float, replace: bool, goes_on: Callable[[float], bool]
) -> None:
    from daq.common.clock import SystemClock
    from daq.store.publisher import Publisher

    session: Publisher | None = None

    def step() -> None:
        nonlocal session, replace
        try:
            if not session:
                session, replace = stack.enter_context(Publisher(station.database, url, replace)), False
                log.info(session.introduction)
            with progress_bar("Publishing", once) as advance:
                for share in session.publish(SystemClock().now()):
                    advance(share)
                    if not goes_on(0):
                        return
            if once:
                log.info("Sent %d rows. The server has everything.", session.rows)
        except DaqError:
            session = None
            stack.close()
            raise

    with ExitStack() as stack:
        _persist(step, once, every, goes_on)
