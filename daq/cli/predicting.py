"""Commands that ask the models."""

from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from daq.cli.options import Number, json_option, seconds_of, span_options
from daq.cli.output import print_json, say, terminal
from daq.cli.spans import collector_part, newest_part, past_span
from daq.cli.stations import config_option, source_options, the_station, the_stations, with_past
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.station.calendar import Calendar
    from daq.station.channels import Channel
    from daq.station.station import Station

_DEGREES_PER_HOUR = 15  # of longitude
_FURTHEST_TIME = 2**34  # Unix seconds that stand in for an open end of a span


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


def _as_on(station: "Station", date: datetime | None) -> "Station":
    """Give the version that a day's records are judged by, or today's file for a day that has none."""
    import dataclasses

    from daq.analysis import parts
    from daq.store.source import open_source

    if not date or not station.database.exists():
        return station
    dated = with_past(station)
    with open_source(dated) as database, database.reading() as tx:
        found = parts.cut(tx, dated, *dated.calendar.day_span(date.date()), parts.place)
    return dataclasses.replace(found[-1].station, dated_calendar=None) if found else station


def _station_at(place: dict[str, Any], date: datetime | None) -> "Station":
    """Make a bare station at the place that the options give, or else apply them to the station file's site."""
    import dataclasses

    from daq.station.clear_sky import ClearSky
    from daq.station.station import Site, Station
    from drivers.common import schema

    given = {key: value for key, value in place.items() if value is not None}
    if ("latitude" in given) != ("longitude" in given):
        raise InputError("A place needs both --latitude and --longitude.")
    try:
        if "latitude" in given:
            zone = f"{round(given['longitude'] / _DEGREES_PER_HOUR):+03}:00"
            site = schema.read(Site, {"name": "place", "timezone": zone} | given)
            return Station(file=Path(), site=site, clear_sky=ClearSky(), devices={}, channels={}, collectors={})
        station = _as_on(the_station("Or give --latitude and --longitude."), date)
        parsers = schema.parsers_of(Site)
        site = dataclasses.replace(station.site, **{key: parsers[key](value) for key, value in given.items()})
    except schema.SettingsError as error:
        raise InputError(str(error)) from None
    return dataclasses.replace(station, site=site)


def _model_for(settings: dict[str, Any], model: str | None) -> str | None:
    """Find the model that the options ask for: one that only a certain model takes also chooses it."""
    from daq.station.clear_sky import SKY_MODELS

    for name, sky_model in SKY_MODELS.items():
        for option in sky_model.options:
            if option not in settings:
                continue
            if model and model != name:
                raise InputError(f"--{option.replace('_', '-')} belongs to --model {name}, not to {model}.")
            model = name
    return model


@click.command()
@config_option
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="The day, such as 2026-06-21. The default is today.",
)
@click.option(
    "--model",
    type=_LateChoice(_sky_models, case_sensitive=False),
    help="The clear-sky model. The default is the station's, or adaptive.",
)
@click.option("--every", default="10min", show_default=True, metavar="DURATION", callback=seconds_of)
@click.option(
    "--tilt",
    type=Number(0, 180),
    default=0,
    help="The tilt of the plane for `poa`, in degrees. The default is horizontal.",
)
@click.option(
    "--azimuth",
    type=Number(0, 360),
    help="The direction that the plane faces, in degrees clockwise from north. By default it faces the equator.",
)
@click.option("--climate", type=_LateChoice(_climates), help="The climate, for the model hottel.")
@click.option("--linke-turbidity", type=Number(1, 10), help="The haziness of the air, for the model ineichen.")
@click.option(
    "--optical-thickness", type=Number(0, 5), help="The optical thickness of the air, for the model el-adawi."
)
@click.option("--peak", type=Number(0, 2000), help="The irradiance at noon in W/m², for the model el-adawi.")
@click.option("--solar-constant", type=Number(1300, 1420), help="The solar constant, in W/m².")
@click.option("--latitude", type=Number(-90, 90), help="Give this and --longitude to work without a station file.")
@click.option("--longitude", type=Number(-180, 180), help="In degrees. East is positive, and west is negative.")
@click.option("--elevation", type=Number(-500, 9000), help="The height above sea level, in metres.")
@click.option(
    "--timezone",
    metavar="ZONE",
    help="The time zone. The default is the station's, or the whole hour nearest to the longitude.",
)
def predict(
    date: datetime | None, model: str | None, every: float, tilt: float, azimuth: float | None, **given: Any
) -> None:
    """Compute the irradiance under a clear sky through one day, as CSV."""
    import dataclasses

    import numpy as np

    from daq.common.clock import SystemClock
    from daq.prediction.air import AirReader
    from daq.prediction.sky import Air, Sky
    from daq.store.source import open_source

    place = {key: given.pop(key) for key in ("latitude", "longitude", "elevation", "timezone")}
    if every < 1 or not every.is_integer() or (date and not 1900 <= date.year < 2200):
        raise InputError("Give --every in whole seconds or more, and a --date between the years 1900 and 2200.")
    station = _station_at(place, date)
    has_history = place["latitude"] is None
    settings = {key: value for key, value in given.items() if value is not None}
    model = _model_for(settings, model) or station.clear_sky.model
    air = Air(peak=settings.pop("peak", None))
    station = dataclasses.replace(station, clear_sky=dataclasses.replace(station.clear_sky, model=model, **settings))
    calendar = station.calendar
    day = date.date() if date else calendar.day_of(SystemClock().now())
    day_start, day_end = calendar.day_span(day)
    time = np.arange(day_start, day_end, int(every))
    if model == "adaptive" and has_history:
        with open_source(station) as database, database.reading() as tx:
            air = AirReader(station).read(tx, time + 1)
    if warning := station.model_warning():
        say(warning)
    if azimuth is None:
        azimuth = 180 if station.site.latitude >= 0 else 0
    sky = Sky(station, time, np.zeros_like(time), air)
    columns = [sky.zenith, sky.clear("ghi"), sky.clear("dni"), sky.clear("dhi"), sky.clear_on(tilt, azimuth)]
    lines = ["time,solar_zenith,ghi,dni,dhi,poa"]
    for instant, row in zip(time.tolist(), np.column_stack(columns).tolist(), strict=True):
        cells = [f"{value:z.3f}" for value in row]
        lines.append(",".join([calendar.stamp(instant), *cells]))
    click.echo("\n".join(lines))


@click.command()
@source_options
@span_options
@click.option("--channel", help="The irradiance channel to compare. The default is the first horizontal one.")
@click.option(
    "--clear/--all",
    "clear_only",
    default=True,
    help="Compare only the minutes with a clear sky (the default), or all minutes of daylight.",
)
@click.option(
    "--every",
    type=click.Choice(["record", "hour", "day", "month"]),
    default="record",
    help="Compare means over this period.",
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
    """Compare at one station, and show the table unless `as_json`. Returns its JSON."""
    from daq.analysis import compare as analysis
    from daq.analysis import parts
    from daq.store.source import open_source
    from daq.views import tables
    from drivers.common import schema

    def key(version: "Station") -> object:
        sensor = _radiometers(version).get(channel) if channel else version.pyranometer
        return parts.sky(version, sensor) if sensor else None

    with open_source(station) as database:
        span = past_span(database, station, start, end)
        part = newest_part(database, station, span, key, f"radiometer {channel}" if channel else "pyranometer")
        sensor = _radiometer(part.station, channel)
        result = analysis.compare(database, part.station, sensor, part.start, part.end)
    if clear_only:
        result = result.under_clear_sky()
    labels = []
    periods = []
    what = (
        f"at {station.site.name}, "
        f"on {'clear' if clear_only else 'all daylight'} means of {schema.spell_duration(result.step)}"
    )
    if every != "record" and result.count:
        calendar = station.calendar
        result = result.by(calendar.edges(result.start, calendar.next_edge(result.end - 1, every), every))
        what = f"{what}, by {every}"
        means = result.steps(result.models)
        labels = [_label(calendar, time, every) for time in means.time.tolist()]
        for row, label in enumerate(labels if as_json else []):
            modelled = {name: values[row] for name, values in means.models.items()}
            periods.append({"time": label, "measured": means.measured[row]} | modelled)
    if not result.count:
        say("There is no clear minute in that span. Try --all." if clear_only else "There is no daylight in that span.")
    elif not as_json:
        terminal().print(*tables.comparison(result, what, () if every == "hour" else labels), sep="\n")
    return {
        "station": station.site.name,
        "channel": sensor.name,
        "optical_thickness": result.optical_thickness,
        "models": [{"model": name, **statistics} for name, statistics in result.ranking()],
        "periods": periods,
    }


def _radiometers(station: "Station") -> dict[str, "Channel"]:
    """Give the channels that the models can predict."""
    return {name: one for name, one in station.channels.items() if one.plane or one.quantity in ("dni", "dhi")}


def _radiometer(station: "Station", name: str | None) -> "Channel":
    """Find the channel of that name, or else the station's pyranometer, if the models can predict it."""
    from drivers.common import schema

    suitable = _radiometers(station)
    sensor = suitable.get(name) if name else station.pyranometer
    if not sensor:
        cure = schema.suggest(name or "", suitable) if suitable else "Add one to the station file."
        raise InputError(f"This needs a ghi, dni or dhi channel, or a poa channel with `tilt` and `azimuth`. {cure}")
    return sensor


def _label(calendar: "Calendar", end: int, period: str) -> str:
    if period == "hour":
        return calendar.stamp(end)
    day = calendar.day_of(end)
    return f"{day:%Y-%m}" if period == "month" else day.isoformat()


@click.command("power-check")
@config_option
@click.argument("name", required=False)
@span_options
@json_option
def power_check(name: str | None, start: str | None, end: str | None, as_json: bool) -> None:
    """Compare a flow collector's measured power with its estimated power, by ISO 24194."""
    import numpy as np

    from daq.analysis.parts import as_it_was
    from daq.cli.output import show
    from daq.prediction import power_check as check
    from daq.store.source import open_source

    station = with_past(the_station())
    with open_source(station) as database:
        span = past_span(database, station, start, end)
        with database.reading() as tx:
            loops = [one.name for one in as_it_was(tx, station, *span).collectors.values() if one.power_check]
        loop, part = collector_part(database, station, span, name or (loops[0] if len(loops) == 1 else None))
        if not loop.power_check:
            raise InputError(f"The power check is for flow collectors. For {loop.name}, use `daq fit collector`.")
        edges = np.clip([part.start, part.end], -_FURTHEST_TIME, _FURTHEST_TIME)
        with database.reading() as tx:
            found = check.power_check(tx, station, loop.name, edges.astype(np.int64))
    share = float(found["power_check"][0])
    hours = int(found["power_check_hours"][0])
    formula = 2 if loop.diffuse_channel and not part.station.has_stray_diffuse(loop) else 1
    safety_factor = loop.power_check.safety_factor
    if as_json:
        figures = {
            "collector": loop.name,
            "formula": formula,
            "hours": hours,
            "ratio": share,
            "ratio_without_safety": share * safety_factor,
            "safety_factor": safety_factor,
        }
        print_json(figures)
    elif hours:
        show(
            f"{loop.name}: measured power is {share:.1%} of the estimate, in {hours} valid hours by formula {formula}."
        )
        show(f"Without the safety factor of {safety_factor:g} it is {share * safety_factor:.1%}.")
    if hours < check.LEAST_HOURS:
        say(f"There are {hours} valid hours, and ISO 24194 asks for {check.LEAST_HOURS}. Choose a longer span.")
