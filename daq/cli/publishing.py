"""`daq publish`."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from daq.cli.options import for_option, seconds_of
from daq.cli.output import log_to_stderr, progress_bar
from daq.cli.stations import config_option, give_way, the_station
from daq.common.errors import DaqError, InputError, PassingError
from daq.common.system import on_stop_signal

if TYPE_CHECKING:
    from daq.station.station import Station

log = logging.getLogger("daq")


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
    from daq.publish.mqtt import Broadcaster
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
