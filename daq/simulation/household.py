"""Builds the simulated heater that a station file describes, and reads its channels."""

from typing import NamedTuple

import numpy as np

from daq.collectors.storage import StorageCollector
from daq.common.arrays import Floats
from daq.common.constants import DAY_S, MINUTE_S
from daq.simulation import taps
from daq.simulation.heater import Books, Conditions, Heater, run_heater

_STEP = MINUTE_S
_EVENING_USE = 1.5  # tanks of water, which leave next to nothing of the day's heat
_COLDEST_MAINS = 4  # °C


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
    conditions = Conditions(
        step=_STEP,
        irradiance=np.interp(middles, surroundings.time, surroundings.irradiance),
        air=np.interp(middles, surroundings.time, surroundings.air),
        mains=np.maximum(np.interp(middles, surroundings.time, surroundings.mains), _COLDEST_MAINS),
        drawn=_drawn(collector, np.interp(edges, surroundings.time, surroundings.solar_time)),
        timer=np.ones(len(middles), dtype=bool),
    )
    heater = Heater(area=collector.area, water_mass=collector.water_mass, eta0=collector.eta0, a1=collector.a1)
    books = run_heater(heater, conditions)
    return {name: np.interp(time, middles, values) for name, values in _probes(collector, books).items()}


def _drawn(collector: StorageCollector, solar_edges: Floats) -> Floats:
    """Give each step's litres. The household uses up its hot water in the evening."""
    habits = taps.scaled(taps.EVENING, _EVENING_USE * collector.water_mass)
    litres = np.zeros(len(solar_edges) - 1)
    for day in range(int(solar_edges[0] // DAY_S) - 1, int(solar_edges[-1] // DAY_S) + 1):
        litres += taps.drawn_in_day(habits, solar_edges - day * DAY_S, np.random.default_rng(abs(day)))
    return litres


def _probes(collector: StorageCollector, books: Books) -> dict[str, Floats]:
    """Put the probes into the tank from the top down, each in the middle of the water that it stands for."""
    shares = np.array(collector.tank_weights or [1] * len(collector.tank), dtype=float)
    heights = 1 - (np.cumsum(shares) - shares / 2) / shares.sum()
    return {name: books.temperature_at(height) for name, height in zip(collector.tank, heights, strict=True)}
