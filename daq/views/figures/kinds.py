"""The kinds of figure that `daq plot` draws."""

from collections.abc import Callable
from typing import NamedTuple

from daq.common.errors import InputError
from daq.views.figures import performance, sky, totals
from daq.views.figures.chart import Chart, Choices
from daq.views.figures.period import CollectorFacts, Period
from daq.views.figures.temperatures import temperatures
from drivers.common import schema


class Kind(NamedTuple):
    """Says how a figure is made, and which options it takes."""

    make: Callable[[Period, Choices], Chart]
    options: tuple[str, ...] = ()
    is_of_a_day: bool = False  # one date alone then means that day


def _of_a_collector(make: Callable[[Period, CollectorFacts], Chart]) -> Kind:
    def of_the_chosen(period: Period, choices: Choices) -> Chart:
        names = list(period.station.collectors)
        if not names:
            raise InputError(
                f"{period.station.site.name} has no collector in {period.dates}. Add one to the station file."
            )
        if not choices.collector and len(names) > 1:
            raise InputError(f"Name one of the collectors with --collector: {', '.join(names)}.")
        return make(period, period.collectors[names.index(choices.collector or names[0])])

    return Kind(of_the_chosen, ("--collector",))


_OF_MODELS = ("--channels", "--model", "--every")
KINDS = {
    "day": Kind(sky.day_curves, _OF_MODELS, is_of_a_day=True),
    "temperatures": Kind(temperatures, ("--channels", "--every"), is_of_a_day=True),
    "scatter": Kind(sky.scatter, (*_OF_MODELS, "--all")),
    "residuals": Kind(sky.residuals, (*_OF_MODELS, "--all")),
    "daily": Kind(totals.daily, ("--channels", "--collector")),
    "monthly": Kind(totals.monthly, ("--channels", "--collector")),
    "days": Kind(totals.clear_and_cloudy),
    "efficiency": _of_a_collector(performance.efficiency),
    "heat": _of_a_collector(performance.heat),
    "prediction": _of_a_collector(performance.prediction),
    "fraction": _of_a_collector(totals.solar_fraction),
}


def check_names(period: Period, choices: Choices) -> None:
    """Refuse a channel or collector that the station did not have in the period."""
    station = period.station
    collectors = [choices.collector] if choices.collector else []
    for what, names, known in (
        ("channel", choices.channels, station.channels),
        ("collector", collectors, station.collectors),
    ):
        for name in names:
            if name not in known:
                raise InputError(
                    f"{station.site.name} has no {what} {schema.quoted(name)}. {schema.suggest(name, known)}"
                )
