"""Commands that fit models to measurements, and apply them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from daq.cli.importing import explain_table_error, pairs_of, table_options
from daq.cli.options import FILE, F, Number, json_option, parse_span, span_options
from daq.cli.output import output, print_json, say, show, terminal
from daq.cli.plotting import check_figure_files, write_figure
from daq.cli.spans import collector_part, newest_part, past_span
from daq.cli.stations import config_option, optional_station, the_station, with_past
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.analysis.radiation import RadiationFits
    from daq.analysis.weather import DailyWeather
    from daq.station.station import Station

Pairs = Sequence[tuple[str, str]]

_SAME_CLIMATE_DEGREES = 2  # of latitude, between a station and the site of the models that it may use


class _Site(NamedTuple):
    latitude: float
    elevation: float
    solar_constant: float


def _weather_options(command: F) -> F:
    names = "NAME is irradiation, sunshine, temp_mean, temp_max, temp_min or relative_humidity."
    pairs = click.option("--map", "pairs", metavar="COLUMN=NAME", multiple=True, callback=pairs_of, help=names)
    units = click.option(
        "--unit", "units", metavar="NAME=UNIT", multiple=True, callback=pairs_of, help='Like "sunshine=0.1 h".'
    )
    return pairs(units(table_options(command)))


def _read(file: Path, pairs: Pairs, units: Pairs, **options: Any) -> "DailyWeather":
    from daq.analysis.weather import read_table
    from daq.common.clock import SystemClock
    from drivers.common.tables.errors import TableError
    from drivers.common.tables.reader import ReadOptions

    try:
        return read_table(file, ReadOptions(timezone=UTC, **options), pairs, dict(units), SystemClock().now())
    except TableError as error:
        raise InputError(f"Cannot read {file}. {explain_table_error(error)}") from None


def _select_span(weather: "DailyWeather", start: str | None, end: str | None) -> "DailyWeather":
    from daq.station.calendar import Calendar

    first, last = parse_span(Calendar(UTC), start, end)
    seconds = weather.dates.astype("datetime64[s]").astype(float)
    return weather.select((seconds >= first) & (seconds < last))


def _site(
    station: "Station | None", latitude: float | None, elevation: float | None, solar_constant: float | None
) -> _Site:
    """Take what the options give, and the rest from the station or by default."""
    from daq.models.sun import SOLAR_CONSTANT

    default = _Site(latitude=0, elevation=0, solar_constant=SOLAR_CONSTANT)
    if station:
        default = _Site(station.site.latitude, station.site.elevation, station.clear_sky.solar_constant)
    return _Site(
        latitude=default.latitude if latitude is None else latitude,
        elevation=default.elevation if elevation is None else elevation,
        solar_constant=default.solar_constant if solar_constant is None else solar_constant,
    )


def _fits_as_json(result: "RadiationFits") -> list[dict[str, Any]]:
    months = result.by_month()
    return [
        {
            "model": model.name,
            "coefficients": model.coefficients,
            "train": model.train,
            "test": model.test,
            "regression": model.regression,
            "notes": model.notes,
            "presets": [vars(preset) for preset in model.presets],
            "months": [month._asdict() | {"calculated": month.calculated[model.name]} for month in months],
        }
        for model in result.fits
    ]


@click.group()
@config_option
def fit() -> None:
    """Fit the irradiation models, or a collector's parameters."""


@fit.command()
@config_option
@click.option("--table", type=FILE, help="Read the days or months from this file, and not from the station's records.")
@click.option(
    "--latitude", type=Number(-90, 90), help="The latitude where the table was measured. The default is the station's."
)
@click.option(
    "--elevation",
    type=Number(-500, 9000),
    help="The height above sea level, in metres. The default is the station's, or 0.",
)
@click.option(
    "--solar-constant",
    type=Number(1300, 1420),
    help="The solar constant in W/m². The default is the station's, or 1361.",
)
@click.option("--daily", is_flag=True, help="Fit days, not monthly means.")
@span_options
@click.option(
    "--test-from",
    type=click.DateTime(["%Y-%m-%d", "%Y-%m", "%Y"]),
    metavar="DATE",
    help="Fit on the data before this date, and test on the rest.",
)
@click.option("--save", type=FILE, help="Write the fitted models to this file, for `daq forecast`.")
@click.option("--all-months", is_flag=True, help="List every month, not the last 24.")
@click.option("--plot", type=FILE, help="Draw measured beside calculated months, as .png, .svg or .pdf.")
@click.option("--csv", "numbers", type=FILE, help="Write that figure's numbers to this file.")
@click.option("--model", "models", metavar="NAME", multiple=True, help="To draw. May be repeated. Default: the best 3.")
@json_option
@_weather_options
def radiation(
    table: Path | None,
    latitude: float | None,
    elevation: float | None,
    solar_constant: float | None,
    daily: bool,
    start: str | None,
    end: str | None,
    test_from: datetime | None,
    save: Path | None,
    all_months: bool,
    plot: Path | None,
    numbers: Path | None,
    models: tuple[str, ...],
    as_json: bool,
    **reading: Any,
) -> None:
    """Fit and rank the models of daily irradiation."""
    import numpy as np

    from daq.analysis.forecast import SavedModels
    from daq.analysis.radiation import RadiationFits
    from daq.analysis.weather import station_weather, weather_key
    from daq.store.source import open_source
    from daq.views import tables
    from daq.views.figures.radiation import fitted_months

    if models and not (plot or numbers):
        raise InputError("--model chooses what is drawn. Add --plot FILE.")
    station = optional_station() if table and latitude is not None else the_station("Or give --table and --latitude.")
    inputs = [table, station.file, station.database] if station else [table]
    check_figure_files(plot, numbers, inputs)
    if table:
        weather = _select_span(_read(table, **reading), start, end)
    else:
        assert station
        station = with_past(station)
        with open_source(station) as database:
            span = past_span(database, station, start, end)
            first, last, station = newest_part(database, station, span, weather_key, "ghi channel", whole_days=True)
            weather = station_weather(database, station, first, last)
    if not np.isfinite(weather.values.get("irradiation", [])).any():
        cure = "Name its column with --map COLUMN=irradiation." if table else "A day counts if 90 % of it was measured."
        raise InputError(f"There is no day's irradiation to fit. {cure}")
    if daily and weather.is_monthly:
        raise InputError(f"{table} has one row a month. Leave out --daily.")
    site = _site(station, latitude, elevation, solar_constant)
    weather.place(*site)
    result = RadiationFits(
        weather if daily else weather.monthly(), np.datetime64(test_from, "D") if test_from else None
    )
    skipped = [f"Skipped {name}: {why}." for name, why in result.skipped.items()]
    if not result.fits:
        problem = "No model can be fitted." if daily else "No model can be fitted. Try --daily."
        raise InputError("\n".join([problem, *skipped]))
    chart = fitted_months(result, models) if plot or numbers else None
    if as_json:
        print_json(_fits_as_json(result))
    else:
        terminal().print(*tables.radiation(result, all_months), sep="\n")
    for line in weather.notes + skipped:
        say(line)
    if not test_from:
        say(
            "These errors come from the same data that was used for the fit. "
            "To test the fit on a later period, add --test-from DATE."
        )
    if chart:
        write_figure([chart], [], plot, numbers)
    if save:
        with output(save, keep=inputs) as out:
            out.write(SavedModels.text(*site, result.fits).encode())
        say(f"Saved {len(result.fits)} models. Apply them with: daq forecast TABLE --models {save}")


@fit.command()
@config_option
@click.argument("name", required=False)
@span_options
@json_option
def collector(name: str | None, start: str | None, end: str | None, as_json: bool) -> None:
    """Estimate a collector's parameters, ready for the station file."""
    from daq.analysis.collector_fit import fit_collector
    from daq.store.source import open_source
    from daq.views.tables import collector_lines

    station = with_past(the_station())
    with open_source(station) as database:
        chosen, part = collector_part(database, station, past_span(database, station, start, end), name)
        result = fit_collector(database, part.station, chosen, part.start, part.end)
    if as_json:
        print_json(vars(result))
    else:
        show("\n".join(collector_lines(chosen.name, result)))


@click.command()
@config_option
@click.argument("table", type=FILE)
@click.option(
    "--models", "saved", type=FILE, required=True, help="The file of models that `daq fit radiation --save` wrote."
)
@click.option("--model", help="The model to use. The default is the best one for which the table has the columns.")
@click.option(
    "--water-temperature",
    "water",
    type=Number(-30, 200),
    help="The water's temperature in °C. For a tank, give it at sunrise (default: the mean of the air). "
    "For a pumped loop, give its mean (default: 50).",
)
@_weather_options
def forecast(table: Path, saved: Path, model: str | None, water: float | None, **reading: Any) -> None:
    """Predict irradiation and Q from a table of forecast temperatures, as CSV."""
    import math

    from daq.analysis.forecast import SavedModels, daily_heat

    models = SavedModels.load(saved)
    weather = _read(table, **reading)
    station = optional_station()
    weather.values.pop("irradiation", None)
    model = models.choose(weather, model)
    columns = {"irradiation": models.irradiation(model, weather)}
    if station and abs(station.site.latitude - models.latitude) > _SAME_CLIMATE_DEGREES:
        say(f"The models were fitted at latitude {models.latitude:g}, far from the station, so there is no Q.")
    elif station:
        for name, each in station.collectors.items():
            columns[f"{name}_q"] = daily_heat(station, each, weather, columns["irradiation"], water)
            if not each.has_parameters:
                say(f"{name} has no `eta0` and `a1`, so its Q is empty. `daq fit collector` finds them.")
    show(",".join(["date", *columns]))
    for date, *values in zip(weather.dates, *columns.values(), strict=True):
        cells = ["" if math.isnan(value) else f"{value:.2f}" for value in values]
        show(",".join([str(date), *cells]))
    say(" ".join([f"By the model {model}, in MJ/m² and MJ.", *weather.notes]))
