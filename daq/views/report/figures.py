"""Which figures the report has."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from daq.views.figures import performance, sky, totals
from daq.views.figures.chart import BY_RECORD, Chart, Choices, NothingToDrawError
from daq.views.figures.period import Period
from daq.views.figures.temperatures import temperatures
from daq.views.report.facts import Facts


def figures(facts: Facts) -> Iterator[Chart]:
    """Make each figure that the station has data for."""
    for make in _wanted(facts):
        with suppress(NothingToDrawError):
            yield make()


def _wanted(facts: Facts) -> Iterator[Callable[[], Chart]]:
    is_long = len(facts.day_names) >= totals.CROWDED_DAYS
    by_period = totals.monthly if is_long else totals.daily
    if len(facts.day_names) > 1:
        yield partial(_temperatures_of_the_sunniest_day, facts)
    yield partial(temperatures, facts, Choices())
    if facts.irradiation:
        yield partial(by_period, facts, Choices(channels=tuple(facts.irradiation)))
    if is_long:
        yield partial(totals.clear_and_cloudy, facts, Choices())
    for collector in facts.collectors:
        yield partial(by_period, facts, Choices(collector=collector.collector.name))
        for make in (performance.heat, performance.prediction, performance.efficiency, totals.solar_fraction):
            yield partial(make, facts, collector)
    if facts.compared:
        yield partial(sky.day_curves, facts, Choices())
        yield partial(sky.scatter, facts, Choices(every=BY_RECORD))  # as in the table of statistics
        yield partial(sky.residuals, facts, Choices(models=(facts.compared.station.clear_sky.model,)))


def _temperatures_of_the_sunniest_day(facts: Facts) -> Chart:
    by_day = [one.sun.whole for one in facts.collectors] + [one.whole for one in facts.irradiation.values()]
    sun = next((days for days in by_day if np.isfinite(days).any()), None)
    if sun is None:
        raise NothingToDrawError("No day's irradiation is known.")
    day = int(np.nanargmax(sun))
    chart = temperatures(Period(facts.source, facts.station, int(facts.days[day]), int(facts.days[day + 1])), Choices())
    return chart._replace(name="sunniest-day", caption=f"The sunniest day. {chart.caption}")
