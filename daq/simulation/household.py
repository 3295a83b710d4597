"""Builds the simulated heater that a station file describes, and reads its channels."""

import math
from typing import NamedTuple

import numpy as np

from daq.collectors.storage import StorageCollector
from daq.common.arrays import Floats
from daq.common.constants import DAY_S, MINUTE_S
from daq.simulation import taps
from daq.simulation.heater import Books, Conditions, Element, Heater, run_heater

_STEP = MINUTE_S
_EVENING_USE = 1.5  # tanks of water, which leave next to nothing of the day's heat
_DAYTIME_USE = 0.5  # tanks more, where a meter counts them
_COLDEST_MAINS = 4  # °C
_HOME_BUILT_ETA0, _HOME_BUILT_A1 = 0.6, 6.0  # of a heater whose file gives none


class Surroundings(NamedTuple):
    """The weather at a heater, at some rising times."""

    time: Floats
    solar_time: Floats  # the same, on a clock whose days begin at the site's mean midnight
    irradiance: Floats  # W/m² in the collector's plane
    air: Floats  # °C
    mains: Floats


def heater_channels(collector: StorageCollector, surroundings: Surroundings, time: Floats) -> dict[str, Floats]:
    """Run a healthy heater through its surroundings, and give each of its channels at `time`."""
    edges = np.arange(surroundings.time[0], surroundings.time[-1] + 1, _STEP)
    middles = edges[1:] - _STEP / 2
    mains = np.maximum(np.interp(middles, surroundings.time, surroundings.mains), _COLDEST_MAINS)
    if collector.draw and not isinstance(collector.draw.cold, str):
        mains[:] = collector.draw.cold
    conditions = Conditions(
        step=_STEP,
        irradiance=np.interp(middles, surroundings.time, surroundings.irradiance),
        air=np.interp(middles, surroundings.time, surroundings.air),
        mains=mains,
        drawn=_drawn(collector, np.interp(edges, surroundings.time, surroundings.solar_time)),
        timer=np.ones(len(middles), dtype=bool),
    )
    books = run_heater(_heater(collector), conditions)
    temperatures = _pipes(collector, books, mains) | _probes(collector, books)
    channels = {name: np.interp(time, middles, values) for name, values in temperatures.items()}
    step = np.searchsorted(edges[1:-1], time)  # a tap and an element are on or off for a whole step
    return channels | {name: values[step] for name, values in _meters(collector, books, conditions).items()}


def _heater(collector: StorageCollector) -> Heater:
    element = None
    if collector.backup:
        element = Element(power=collector.backup.rated_power or Element.power, setting=collector.target_temperature)
    return Heater(
        area=collector.area,
        water_mass=collector.water_mass,
        eta0=_HOME_BUILT_ETA0 if math.isnan(collector.eta0) else collector.eta0,
        a1=_HOME_BUILT_A1 if math.isnan(collector.a1) else collector.a1,
        element=element,
    )


def _drawn(collector: StorageCollector, solar_edges: Floats) -> Floats:
    """Give each step's litres. The household uses up its hot water in the evening."""
    habits = taps.scaled(taps.EVENING, _EVENING_USE * collector.water_mass)
    if collector.draw:
        habits += taps.scaled(taps.FAMILY, _DAYTIME_USE * collector.water_mass)
    litres = np.zeros(len(solar_edges) - 1)
    for day in range(int(solar_edges[0] // DAY_S) - 1, int(solar_edges[-1] // DAY_S) + 1):
        litres += taps.drawn_in_day(habits, solar_edges - day * DAY_S, np.random.default_rng(abs(day)))
    return litres


def _probes(collector: StorageCollector, books: Books) -> dict[str, Floats]:
    """Put the probes into the tank from the top down, each in the middle of the water that it stands for."""
    shares = np.array(collector.tank_weights or [1] * len(collector.tank), dtype=float)
    heights = 1 - (np.cumsum(shares) - shares / 2) / shares.sum()
    return {name: books.temperature_at(height) for name, height in zip(collector.tank, heights, strict=True)}


def _pipes(collector: StorageCollector, books: Books, mains: Floats) -> dict[str, Floats]:
    """Give the temperatures of those pipes that have a channel."""
    pipes = {}
    if collector.inlet:
        pipes[collector.inlet] = books.inlet
    if collector.outlet:
        pipes[collector.outlet] = books.outlet
    if collector.draw:
        pipes[collector.draw.hot] = books.tap
        if isinstance(collector.draw.cold, str):
            pipes[collector.draw.cold] = mains
    return pipes


def _meters(collector: StorageCollector, books: Books, conditions: Conditions) -> dict[str, Floats]:
    """Give the tap's L/min, and the element's watts or its relay's state, where they have a channel."""
    meters = {}
    if collector.draw:
        meters[collector.draw.flow] = conditions.drawn * MINUTE_S / _STEP
    if collector.backup:
        watts = books.backup / _STEP
        is_relay = collector.backup.rated_power is not None
        meters[collector.backup.channel] = np.sign(watts) if is_relay else watts
    return meters
