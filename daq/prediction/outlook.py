"""The rest of today: what a collector will have given by sunset, between a duller and a brighter afternoon."""

import math

import numpy as np

from daq.collectors.base import FORECAST_STEP, Collector, Outlook, RestOfDay
from daq.common.arrays import Floats, ratio
from daq.common.constants import HOUR_S
from daq.prediction.air import AirReader
from daq.prediction.sky import Sky
from daq.station.station import Station
from daq.store import grid
from daq.store.database import Transaction

_PRESENT = 120  # s over which the fluid's present temperature is taken
_STALE_STEPS = 3  # without a temperature, after which nothing is foretold
_MODEL_ERROR = 0.05
_GOOD_SUN = 300  # W/m² of collector power; an hour of it is the weight that the model has against the measurements
_HIGHEST_RATIO = 1.3  # of measured to clear-sky irradiance, or to predicted power

# The sun that is still to come, as a share of a clear sky's.
_MEMORY = HOUR_S  # over which the sky's past fades
_LEAST_SUN = 200  # W/m², summed over the steps that are remembered
_UNKNOWN_SKY = (0.1, 1.05)
_STEADY_SCATTER, _NEARLY_CLEAR = 0.05, 0.85
_KEPT_IF_CLEAR, _KEPT_OTHERWISE = 0.72, 0.55  # of the recent share, at the least
_CLEARING_AT_DAWN, _CLEARING_AT_DUSK = 0.5, 0.2  # by which the share may rise
_CLEAR, _BRIGHTEST = 1.05, 1.15


def outlook(tx: Transaction, station: Station, collector: Collector, now: float, q: float) -> Outlook | None:
    """Look ahead from today's heat `q` so far. Gives None at night, or without the present temperatures."""
    if not collector.has_parameters:
        return None
    start, end = station.calendar.day_span(station.calendar.day_of(now))
    edges = np.arange(start, end + 1, FORECAST_STEP)
    steps_gone = int((now - start) // FORECAST_STEP)
    air_until_now = AirReader(station).read(tx, np.minimum(edges[1:], math.ceil(now)))
    sky = Sky(station, edges[1:], np.diff(edges), air_until_now)
    if not 0 < steps_gone < len(sky.daylight) or not sky.daylight[steps_gone]:
        return None
    dusk = steps_gone + int(np.argmin(np.append(sky.daylight[steps_gone:], False)))

    power = (collector.name, "power")
    predicted = (collector.name, "power_predicted")
    fluid = (collector.name, "temperature")
    keys: list[grid.Key] = [power, predicted, fluid, collector.irradiance, collector.ambient]
    past = grid.means(tx, edges[: steps_gone + 1], keys, 0)
    present = grid.means(tx, np.array([math.ceil(now) - _PRESENT, math.ceil(now)]), [fluid], 0)
    temperature = _newest(np.append(past[fluid], present[fluid]))
    air = _newest(past[collector.ambient])
    if math.isnan(temperature) or math.isnan(air):
        return None

    clear = sky.clear_on_collector(collector)
    dullest, brightest = _clearness_range(past[collector.irradiance], sky.clear_on(*station.sensor_plane(collector)))
    performance = _performance(past[power], past[predicted], collector.area)
    coming = clear.effective[steps_gone:dusk].copy()
    coming[0] *= (edges[steps_gone + 1] - now) / FORECAST_STEP
    rest = RestOfDay(
        sunset=int(edges[dusk]),
        q=float(np.nan_to_num(q)),
        temperature=temperature,
        air=air,
        past_power=past[power],
        past_temperature=past[fluid],
        sunrise_step=int(np.argmax(sky.daylight)),
        dull=coming * dullest * min(performance, 1) * (1 - _MODEL_ERROR),
        bright=coming * brightest * max(performance, (1 + performance) / 2),
    )
    return collector.outlook(rest)


def _newest(values: Floats) -> float:
    recent = values[-_STALE_STEPS:]
    known = recent[np.isfinite(recent)]
    return float(known[-1]) if len(known) else math.nan


def _performance(power: Floats, predicted: Floats, area: float) -> float:
    """Give measured over predicted heat so far. A collector that has fallen short will go on doing so."""
    paired = np.isfinite(power) & (predicted > 0)
    trust_in_model = _GOOD_SUN * area * HOUR_S / FORECAST_STEP
    share = (power[paired].sum() + trust_in_model) / (predicted[paired].sum() + trust_in_model)
    return float(np.clip(share, 0, _HIGHEST_RATIO))


def _clearness_range(measured: Floats, clear_all_day: Floats) -> tuple[float, float]:
    """Bound the remaining sun over a clear sky's. The last hour tends to go on, but less so early in the day."""
    clear = clear_all_day[: len(measured)]
    index = ratio(measured, clear)
    age = np.arange(len(clear))[::-1] * FORECAST_STEP
    weights = np.where(np.isfinite(index), clear, 0) * np.exp(-age / _MEMORY)
    if weights.sum() < _LEAST_SUN:
        return _UNKNOWN_SKY
    index = np.clip(np.nan_to_num(index), 0, _HIGHEST_RATIO)
    recent = float(np.average(index, weights=weights))
    is_steady = np.average((index - recent) ** 2, weights=weights) < _STEADY_SCATTER**2
    kept = _KEPT_IF_CLEAR if is_steady and recent > _NEARLY_CLEAR else _KEPT_OTHERWISE

    share_gone = clear.sum() / clear_all_day.sum()
    clearing = _CLEARING_AT_DAWN + (_CLEARING_AT_DUSK - _CLEARING_AT_DAWN) * share_gone
    ceiling = np.clip(recent, _CLEAR, _BRIGHTEST)
    return min(recent, 1) * kept, float(min(recent + clearing, ceiling))
