"""`daq publish`."""

import os

import click

from daq.cli.options import for_option, seconds_of
from daq.cli.output import log_to_stderr, progress_bar
from daq.cli.stations import config_option, give_way, the_station
from daq.common.errors import InputError
from daq.common.system import on_stop_signal

_POSTGRES_SCHEMES = ("postgresql", "postgres")
_MQTT_SCHEMES = ("mqtt", "mqtts")


@click.command()
@config_option
@click.argument("url")
@click.option("--once", is_flag=True, help="Send what there is, and end.")
@click.option("--every", default="10s", show_default=True, metavar="DURATION", callback=seconds_of)
@click.option("--replace", is_flag=True, help="Take the place of the server's station of this name, and of its data.")
@for_option
def publish(url: str, once: bool, every: float, replace: bool, seconds: float) -> None:
    """Copy the station to postgresql://…, or send live values to mqtt://…."""
    from daq.common.clock import SystemClock
    from daq.publish.repeat import Repeater

    scheme, _, _ = url.partition("://")
    if scheme not in _POSTGRES_SCHEMES + _MQTT_SCHEMES:
        raise InputError("The URL must begin with postgresql://, mqtt:// or mqtts://.")
    station = the_station()
    give_way(station)
    log_to_stderr()
    repeater = Repeater(once, every, seconds)
    with on_stop_signal(repeater.stop):
        if scheme in _MQTT_SCHEMES:
            from daq.publish import mqtt

            mqtt.keep_published(station, url, os.environ.get("DAQ_MQTT_PASSWORD", ""), repeater, SystemClock())
        else:
            from daq.publish import postgres

            postgres.keep_published(
                station.database, url, replace, repeater, SystemClock(), lambda: progress_bar("Publishing", show=once)
            )
