"""`daq publish` and `daq roles`."""

import os

import click

from daq.cli.log import logged
from daq.cli.options import for_option, seconds_of
from daq.cli.output import progress_bar, say
from daq.cli.stations import config_option, give_way, the_station_or_last_good
from daq.common.errors import InputError
from daq.common.system import on_stop_signal

_POSTGRES_SCHEMES = ("postgresql", "postgres")
_MQTT_SCHEMES = ("mqtt", "mqtts")


@click.command()
@config_option
@click.argument("url")
@click.option("--once", is_flag=True, help="Send the data that is stored now, and then stop.")
@click.option("--every", default="10s", show_default=True, metavar="DURATION", callback=seconds_of)
@click.option(
    "--resume", is_flag=True, help="If the server already has a station of this name, keep its data and add to it."
)
@click.option(
    "--replace", is_flag=True, help="If the server already has a station of this name, delete its data and send ours."
)
@for_option
def publish(url: str, once: bool, every: float, resume: bool, replace: bool, seconds: float) -> None:
    """Copy the station to postgresql://…, or send live values to mqtt://…."""
    from daq.common.clock import SystemClock
    from daq.publish.repeat import Repeater

    scheme, _, _ = url.partition("://")
    if scheme not in _POSTGRES_SCHEMES + _MQTT_SCHEMES:
        raise InputError("The URL must begin with postgresql://, mqtt:// or mqtts://.")
    if resume and replace:
        raise InputError("--resume keeps the server's data, and --replace deletes it. Give only one.")
    station = the_station_or_last_good()
    give_way(station)
    repeater = Repeater(once, every, seconds)
    with logged(station.file.with_name(f"{station.file.stem}.publish.log")), on_stop_signal(repeater.stop):
        if scheme in _MQTT_SCHEMES:
            from daq.publish import mqtt

            mqtt.keep_published(station, url, os.environ.get("DAQ_MQTT_PASSWORD", ""), repeater, SystemClock())
        else:
            from daq.publish import postgres
            from daq.publish.sign_in import Claim
            from daq.views.following import StationFile

            claim = Claim.REPLACE if replace else Claim.RESUME if resume else Claim.NONE
            clock = SystemClock()
            current = StationFile(station, clock).current
            postgres.keep_published(current, url, claim, repeater, clock, lambda: progress_bar("Publishing", show=once))


@click.command()
@click.argument("url")
@click.option("--station", "stations", multiple=True, metavar="NAME", help="Give this station a role. May be repeated.")
@click.option(
    "--reader", "readers", multiple=True, metavar="ROLE", help="Make a role that only reads. May be repeated."
)
def roles(url: str, stations: tuple[str, ...], readers: tuple[str, ...]) -> None:
    """Give stations their own roles on postgresql://…, and print the new passwords.

    A station's role can write only that station's rows. A role that exists gets a new password. This also sets up or
    upgrades the server's tables.
    """
    import csv
    import sys

    from daq.store import server_roles

    if url.partition("://")[0] not in _POSTGRES_SCHEMES:
        raise InputError("The URL must begin with postgresql://.")
    logins = server_roles.set_up(url, stations, readers)
    if logins:
        csv.writer(sys.stdout, lineterminator="\n").writerows([server_roles.Login._fields, *logins])
        say("The passwords are not shown again. Put each into ~/.pgpass or PGPASSWORD where its role is used.")
    else:
        say("The server's tables are up to date. Add --station or --reader to make a role.")
