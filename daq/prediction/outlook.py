"""The rest of today: what a collector will have given by sunset, between a duller and a brighter afternoon."""

import math
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Floats, ratio
from daq.models.collector import WATER_HEAT_CAPACITY, collector_power, tank_response
from daq.prediction.air import AirReader
from daq.prediction.sky import Sky
from daq.station.collectors import Collector, FlowCollector, StorageCollector
from daq.station.station import Station
from daq.store import grid
from daq.store.database import Transaction

STEP = 600  # s

_MEMORY = 3600  # s over which the sky's past fades
_STALE = 3  # steps without a temperature, after which nothing is foretold
_MODEL_ERROR = 0.05


class Outlook(NamedTuple):
    sunset: int
    q_low: float  # MJ
    q_high: float
    temperature_low: float = math.nan  # of a tank, at sunset
    temperature_high: float = math.nan
    target: str | None = None  # "reached", "yes", "maybe" or "no"


def tank_course(
    heater: StorageCollector, start: float, effective: Floats, ambient: Floats, one_way: bool = False
) -> Floats:
    """The temperature at first, and after each `STEP`. With `one_way` the collector never cools the tank."""
    response = float(tank_response(STEP, heater.area, heater.water_mass, heater.a1))
    course = [start]
    for sun, air in zip(effective.tolist(), ambient.tolist(), strict=True):
        gain = heater.eta0 * sun - heater.a1 * (course[-1] - air)
        course.append(course[-1] + response * (max(gain, 0) if one_way else gain))
    return np.array(course)


def loop_heat(loop: FlowCollector, effective: Floats, excess: Floats | float) -> float:
    """MJ over steps of `STEP`, with a pump that runs whenever it gains."""
    power = collector_power(effective, 0, excess, eta0=loop.eta0, a1=loop.a1, a2=loop.a2)
    return float(np.maximum(power, 0).sum() * loop.area * STEP / 1e6)


def _clearness_range(measured: Floats, clear: Floats, share_gone: float) -> tuple[float, float]:
    """Of the remaining sun over a clear sky's. The last hour tends to go on, and counts for less early in the day."""
    index = ratio(measured, clear)
    weights = np.where(np.isfinite(index), clear, 0) * np.exp(-np.arange(len(clear))[::-1] * STEP / _MEMORY)
    if weights.sum() < 200:  # W/m²: too little sun so far, or no reading of it
        return 0.1, 1.05
    index = np.clip(np.nan_to_num(index), 0, 1.3)
    recent = float(np.average(index, weights=weights))
    is_steady = np.average((index - recent) ** 2, weights=weights) < 0.05**2
    low = min(recent, 1) * (0.72 if is_steady and recent > 0.85 else 0.55)
    return low, min(recent + 0.5 - 0.3 * share_gone, max(1.05, min(recent, 1.15)))


def outlook(tx: Transaction, station: Station, collector: Collector, now: float, q: float) -> Outlook | None:
    """`q` is today's heat so far. None at night, or without the collector's present temperatures."""
    start, end = station.calendar.day_span(station.calendar.day_of(now))
    edges = np.arange(start, end + 1, STEP)
    gone = int((now - start) // STEP)
    sky = Sky(station, edges[1:], np.diff(edges), AirReader(station).read(tx, np.minimum(edges[1:], math.ceil(now))))
    if gone >= len(sky.daylight) or not sky.daylight[gone] or not gone:
        return None
    dusk = gone + int(np.argmin([*sky.daylight[gone:], False]))
    power, predicted, fluid = ((collector.name, field) for field in ("power", "power_predicted", "temperature"))
    past = grid.means(tx, edges[: gone + 1], [power, predicted, fluid, collector.irradiance, collector.ambient], 0)
    present = grid.means(tx, math.ceil(now) + np.array([-120, 0]), [fluid], 0)[fluid]
    temperature = _last([*past[fluid], *present])
    air = _last([*past[collector.ambient]])
    if math.isnan(temperature + air):
        return None

    clear = sky.clear_on_collector(collector)
    is_horizontal = station.channels[collector.irradiance].quantity == "ghi"
    reference = sky.ghi_clear if is_horizontal else clear.irradiance
    low, high = _clearness_range(past[collector.irradiance], reference[:gone], reference[:gone].sum() / reference.sum())
    # A collector that has fallen short of its model so far will go on doing so.
    paired = np.isfinite(past[power] + past[predicted]) & (past[predicted] > 0)
    doubt = 300 * collector.area * 3600 / STEP  # as much as an hour of good sun says that the model is right
    health = float(np.clip((past[power][paired].sum() + doubt) / (past[predicted][paired].sum() + doubt), 0, 1.3))
    coming = clear.effective[gone:dusk].copy()
    coming[0] *= (edges[gone + 1] - now) / STEP
    dull = coming * low * min(health, 1) * (1 - _MODEL_ERROR)
    bright = coming * high * max(health, (1 + health) / 2)

    q, sunset = float(np.nan_to_num(q)), int(edges[dusk])
    if isinstance(collector, FlowCollector):
        running = np.nan_to_num(past[power]) > 20 * collector.area
        excess = (_last([*past[fluid][running]]) if running.any() else max(temperature, air + 30)) - air
        stored = collector.a5 * collector.area * 10 / 1e6  # what 10 K more or less in the fluid would take or give
        return Outlook(
            sunset,
            q + loop_heat(collector, dull, excess + 5) - stored,
            q + loop_heat(collector, bright, excess - 5) + stored,
        )
    assert isinstance(collector, StorageCollector)
    today = np.append(past[fluid][np.argmax(sky.daylight) :], temperature)
    return _tank_outlook(collector, sunset, q, temperature, np.nanmax(today), air, dull, bright)


def _last(values: list[float]) -> float:
    return next((value for value in values[::-1][:_STALE] if math.isfinite(value)), math.nan)


def _tank_outlook(
    heater: StorageCollector, sunset: int, q: float, now: float, peak: float, air: float, dull: Floats, bright: Floats
) -> Outlook:
    low = tank_course(heater, now, dull, np.full(len(dull), air - 2))
    high = tank_course(heater, now, bright, np.full(len(dull), air + 2), one_way=True)
    per_kelvin = heater.water_mass * WATER_HEAT_CAPACITY / 1e6
    target = heater.target_temperature
    verdict = (
        "reached" if peak >= target else "yes" if low.max() >= target else "maybe" if high.max() >= target else "no"
    )
    # Q is taken at the peak. The tank may be below an earlier one by cooling, or by a draw, whose heat has counted.
    least = q + per_kelvin * max(low.max() - peak, 0)
    most = q + per_kelvin * (high.max() - now)
    return Outlook(sunset, float(least), float(most), float(low[-1]), float(high[-1]), verdict)
