"""Commands that ask the models."""

from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.options import Number, json_option, parse_span, seconds_of, span_options
from daq.cli.output import print_json, say, terminal
from daq.cli.stations import config_option, source_options, the_station, the_stations
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.station.station import Station


class _LateChoice(click.Choice[str]):
    """A choice whose options are fetched when first needed, so that `daq --help` does not load the models."""

    def __init__(self, fetch: Callable[[], Iterable[str]], case_sensitive: bool = True) -> None:
        self._fetch = fetch
        self.case_sensitive = case_sensitive

    @property
    def choices(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self._fetch())


def _sky_models() -> Iterable[str]:
    from daq.station.clear_sky import SKY_MODELS

    return SKY_MODELS


def _climates() -> Iterable[str]:
    from daq.models.clearsky import CLIMATES

    return CLIMATES


def _site(place: dict[str, Any]) -> tuple["Station", bool]:
    """The station, or a place without one. Also whether its history speaks of that place."""
    import dataclasses

    from daq.station.clear_sky import ClearSky
    from daq.station.station import Site, Station
    from drivers.common import schema

    given = {key: value for key, value in place.items() if value is not None}
    if ("latitude" in given) != ("longitude" in given):
        raise InputError("A place needs both --latitude and --longitude.")
    try:
        if "latitude" in given:
            zone = f"{round(given['longitude'] / 15):+03}:00"
            return Station(
                Path(), schema.read(Site, {"name": "place", "timezone": zone} | given), ClearSky(), {}, {}, {}
            ), False
        station = the_station("Or give --latitude and --longitude.")
        parsers = schema.parsers_of(Site)
        site = dataclasses.replace(station.site, **{key: parsers[key](value) for key, value in given.items()})
    except schema.SettingsError as error:
        raise InputError(str(error)) from None
    return dataclasses.replace(station, site=site), True


@click.command()
@config_option
@click.option("--date", type=click.DateTime(["%Y-%m-%d"]), metavar="DATE", help="Like 2026-06-21. Default: today.")
@click.option(
    "--model", type=_LateChoice(_sky_models, case_sensitive=False), help="Default: the station's, or adaptive."
)
@click.option("--every", default="10min", show_default=True, metavar="DURATION", callback=seconds_of)
@click.option("--tilt", type=Number(0, 180), default=0, help="Of the plane for `poa`. Default: horizontal.")
@click.option("--azimuth", type=Number(0, 360), help="Clockwise from north. Default: towards the equator.")
@click.option("--climate", type=_LateChoice(_climates), help="For hottel.")
@click.option("--linke-turbidity", type=Number(1, 10), help="For ineichen.")
@click.option("--optical-thickness", type=Number(0, 5), help="For el-adawi.")
@click.option("--peak", type=Number(0, 2000), help="For el-adawi: W/m² at noon.")
@click.option("--solar-constant", type=Number(1300, 1420), help="W/m².")
@click.option("--latitude", type=Number(-90, 90), help="With --longitude, in place of a station file.")
@click.option("--longitude", type=Number(-180, 180), help="Positive east.")
@click.option("--elevation", type=Number(-500, 9000), help="In metres.")
@click.option("--timezone", metavar="ZONE", help="Default: the station's, or the longitude's whole hour.")
def predict(
    date: datetime | None, model: str | None, every: float, tilt: float, azimuth: float | None, **given: Any
) -> None:
    """A day's clear sky at instants, as CSV."""
    import dataclasses

    import numpy as np

    from daq.common.clock import SystemClock
    from daq.prediction.air import AirReader
    from daq.prediction.sky import Air, Sky
    from daq.station.clear_sky import SKY_MODELS
    from daq.store.source import open_source

    station, has_history = _site({key: given.pop(key) for key in ("latitude", "longitude", "elevation", "timezone")})
    owners = {option: name for name, sky_model in SKY_MODELS.items() for option in sky_model.options}
    settings = {key: value for key, value in given.items() if value is not None}
    for key in (key for key in owners if key in settings):
        if (model := model or owners[key]) != owners[key]:
            raise InputError(f"--{key.replace('_', '-')} belongs to --model {owners[key]}, not to {model}.")
    if every < 1 or not every.is_integer() or (date and not 1900 <= date.year < 2200):
        raise InputError("Give --every in whole seconds or more, and a --date between the years 1900 and 2200.")
    air = Air(peak=settings.pop("peak", None))
    model = model or station.clear_sky.model
    station = dataclasses.replace(station, clear_sky=dataclasses.replace(station.clear_sky, model=model, **settings))
    calendar = station.calendar
    time = np.arange(*calendar.day_span(date.date() if date else calendar.day_of(SystemClock().now())), int(every))
    if model == "adaptive" and has_history:
        with open_source(station) as database, database.reading() as tx:
            air = AirReader(station).read(tx, time + 1)
    if warning := station.model_warning():
        say(warning)
    sky = Sky(station, time, 0 * time, air)
    poa = sky.clear_on(tilt, 180 * (station.site.latitude >= 0) if azimuth is None else azimuth)
    rows = np.column_stack([sky.zenith, *map(sky.clear, ("ghi", "dni", "dhi")), poa]).tolist()
    lines = (
        ",".join([calendar.stamp(t), *(f"{v:z.3f}" for v in row)]) for t, row in zip(time.tolist(), rows, strict=True)
    )
    click.echo("\n".join(["time,solar_zenith,ghi,dni,dhi,poa", *lines]))


@click.command()
@source_options
@span_options
@click.option("--channel", help="An irradiance channel. Default: the first that is horizontal.")
@click.option("--clear/--all", "clear_only", default=True, help="On clear minutes, the default, or on all in daylight.")
@click.option(
    "--every",
    type=click.Choice(["record", "hour", "day", "month"]),
    default="record",
    help="Compare such means.",
)
@json_option
def compare(
    start: str | None, end: str | None, channel: str | None, clear_only: bool, every: str, as_json: bool
) -> None:
    """Rank the clear-sky models against the measurements."""
    stations = the_stations()
    results = [_compare(station, start, end, channel, clear_only, every, as_json) for station in stations]
    if as_json:
        print_json(results if len(results) > 1 else results[0])


def _compare(
    station: "Station",
    start: str | None,
    end: str | None,
    channel: str | None,
    clear_only: bool,
    every: str,
    as_json: bool,
) -> dict[str, Any]:
    import numpy as np

    from daq.analysis import compare as analysis
    from daq.store.source import open_source
    from daq.views import tables
    from drivers.common import schema

    suitable = {name: c for name, c in station.channels.items() if c.plane or c.quantity in ("dni", "dhi")}
    if not (sensor := suitable.get(channel) if channel else station.pyranometer):
        cure = schema.suggest(channel or "", suitable) if suitable else "Add one to the station file."
        raise InputError(f"This needs a ghi, dni or dhi channel, or a poa channel with `tilt` and `azimuth`. {cure}")
    with open_source(station) as database:
        result = analysis.compare(database, station, sensor, *parse_span(station.calendar, start, end), clear_only)
    calendar, labels = station.calendar, []
    what = (
        f"at {station.site.name}, "
        f"on {'clear' if clear_only else 'all daylight'} means of {schema.spell_duration(result.step)}"
    )
    if every != "record" and len(result.time):
        spans = calendar.spans(int(result.time[0]) - 1, int(result.time[-1]), every)
        result = result.by(np.array([calendar.next_edge(first, every) for first, _ in spans]))
        what = f"{what}, by {every}"
        size = {"day": 10, "month": 7}.get(every)
        labels = [str(calendar.day_of(t))[:size] if size else calendar.stamp(t) for t in result.time.tolist()]
    if not len(result.time):
        say("There is no clear minute in that span. Try --all." if clear_only else "There is no daylight in that span.")
    elif not as_json:
        terminal().print(*tables.comparison(result, what, () if every == "hour" else labels), sep="\n")
    periods = [
        {"time": label, "measured": result.measured[row], **{name: own[row] for name, own in result.models.items()}}
        for row, label in enumerate(labels)
    ]
    models = [{"model": name, **statistics} for name, statistics in result.ranking()]
    about = {"station": station.site.name, "channel": sensor.name, "optical_thickness": result.optical_thickness}
    return about | {"models": models, "periods": periods}


@click.command("power-check")
@config_option
@click.argument("name", required=False)
@span_options
@json_option
def power_check(name: str | None, start: str | None, end: str | None, as_json: bool) -> None:
    """A flow collector's measured over estimated power, by ISO 24194."""
    import numpy as np

    from daq.cli.output import show
    from daq.cli.stations import the_collector
    from daq.prediction import power_check as check
    from daq.store.source import open_source

    station = the_station()
    loops = [own.name for own in station.collectors.values() if own.power_check]
    only = loops[0] if len(loops) == 1 else None
    loop = the_collector(station, name or only)
    if not loop.power_check:
        raise InputError(f"The power check is for flow collectors. For {loop.name}, use `daq fit collector`.")
    with open_source(station) as database, database.reading() as tx:
        found = check.power_check(
            tx, loop, np.clip(parse_span(station.calendar, start, end), -(2**34), 2**34).astype(np.int64)
        )
    share = float(found["power_check"][0])
    hours = int(found["power_check_hours"][0])
    formula = 2 if loop.diffuse_channel else 1
    safety_factor = loop.power_check.safety_factor
    if as_json:
        figures = {
            "ratio": share,
            "ratio_without_safety": share * safety_factor,
            "safety_factor": safety_factor,
        }
        print_json({"collector": loop.name, "formula": formula, "hours": hours, **figures})
    elif hours:
        show(
            f"{loop.name}: measured power is {share:.1%} of the estimate, in {hours} valid hours by formula {formula}."
        )
        show(f"Without the safety factor of {safety_factor:g} it is {share * safety_factor:.1%}.")
    if hours < check.LEAST_HOURS:
        say(f"There are {hours} valid hours, and ISO 24194 asks for {check.LEAST_HOURS}. Choose a longer span.")
