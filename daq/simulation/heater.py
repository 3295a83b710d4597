"""A thermosiphon heater that books its own heat, as a truth against which Q can be judged.

It shares no equation with `daq.collectors` or `daq.models`. Its water neither freezes nor boils, its pipes lose
nothing, and a check valve keeps its loop from running backwards. A height is a share of the tank's, from the bottom.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq.common.arrays import Bools, Floats

SPECIFIC_HEAT = 4180  # J/(kg K)
LAYERS = 24

_GRAVITY = 9.81  # m/s²
_DENSITY = 1000  # kg/m³, where its change with temperature does not matter
_CONDUCTIVITY = 1.0  # W/(m K) down the tank: the water's, and the wall's
_TANK_HEIGHT = 1.1  # m
_USUAL_TANK_LOSS = 0.056  # W/K for each kg^(2/3), which is 2.5 W/K for 300 kg
_END_LOSS = 0.08  # the share of the tank's loss that leaves by each of its ends
_STIRRED_LAYERS = 4  # by the jet of cold water
_STIRRING = 1.5  # kg that each kg of cold water stirs
_SEGMENTS = 8  # of the collector, along its risers
_COLLECTOR_RISE = 1.1  # m from its inlet to its outlet
_TANK_RISE = 0.3  # m from there to the tank's bottom
_LAMINAR_FRICTION = 4000  # Pa for each kg/(s m²) through the collector
_BEND_FRICTION = 150_000  # Pa for the square of that
_HYSTERESIS = 4  # K under its setting, at which a thermostat closes
_PROBE_NOISE = 0.03  # K
_PROBE_OFFSET = 0.15  # K, the standard deviation between probes


@dataclass(frozen=True)
class Element:
    """An electric element, with its thermostat in the layer above it."""

    power: float = 2000  # W
    height: float = 0.55
    setting: float = 60  # °C


@dataclass(frozen=True)
class Heater:
    """How a heater is built. `eta0` and `a1` refer to the mean temperature of the water in the collector."""

    area: float = 4.0  # m²
    water_mass: float = 300  # kg
    eta0: float = 0.72
    a1: float = 4.8  # W/(m² K)
    collector_capacity: float = 7000  # J/(m² K)
    tank_loss: float | None = None  # W/K; None is what is usual for its size
    element: Element | None = None
    return_height: float = 0.72  # at which the collector's pipe leads into the tank
    friction: float = 1  # of its loop, over that of a usual one. With more, the tank is more sharply layered

    @property
    def return_layer(self) -> int:
        return min(int(self.return_height * LAYERS), LAYERS - 1)


class Conditions(NamedTuple):
    """What a heater is exposed to, in each of some equal steps of time."""

    step: float  # s, at most a minute or two
    irradiance: Floats  # W/m² in the collector's plane
    air: Floats  # °C
    mains: Floats  # °C
    drawn: Floats  # kg
    timer: Bools  # whether the element may heat


class Books(NamedTuple):
    """What a heater did in each step. Temperatures are the step's means, and heats are its sums in J."""

    layers: Floats  # a row for each step, and a column for each layer from the bottom
    inlet: Floats  # of the collector
    outlet: Floats
    tap: Floats  # the water that leaves the tank, or would
    loop_flow: Floats  # kg/s
    collected: Floats  # what the loop brought into the tank
    lost: Floats  # by the tank
    drawn: Floats  # above the mains' temperature
    backup: Floats
    stored: Floats  # the rise of the tank's heat

    def temperature_at(self, height: float) -> Floats:
        """Give the water's true temperature at a height."""
        place = min(max(height * LAYERS - 0.5, 0), LAYERS - 1)
        below = min(int(place), LAYERS - 2)
        share = place - below
        return np.asarray((1 - share) * self.layers[:, below] + share * self.layers[:, below + 1])


def as_probed(temperature: Floats, random: np.random.Generator) -> Floats:
    """Give what a probe reads, with its noise and an offset of its own."""
    return temperature + random.normal(0, _PROBE_OFFSET) + random.normal(0, _PROBE_NOISE, len(temperature))


def run_heater(heater: Heater, conditions: Conditions) -> Books:
    """Run a heater that starts full of water from the mains."""
    step = conditions.step
    tank = _Tank(heater, float(conditions.mains[0]), step)
    collector = _Collector(heater, float(conditions.air[0]), step)
    layers, outlets, rows = [tank.layers.copy()], [collector.segments[-1]], []
    for irradiance, air, mains, mass, timer in zip(*(column.tolist() for column in conditions[1:]), strict=True):
        flow = collector.flow(tank.layers)
        collected = 0.0
        parts = tank.parts(flow * step)
        for _ in range(parts):
            outlet = collector.heat(irradiance, air, tank.layers[0], flow, 1 / parts)
            collected += tank.circulate(flow * step / parts, outlet)
        drawn = tank.draw(mass, mains)
        backup = tank.run_element(timer)
        lost = tank.cool(air)
        tank.overturn()
        tap = mains + drawn / (mass * SPECIFIC_HEAT) if mass > 0 else tank.layers[-1]
        layers.append(tank.layers.copy())
        outlets.append(collector.segments[-1])
        rows.append((tap, flow, collected, lost, drawn, backup))
    edges = np.array(layers)
    means = (edges[:-1] + edges[1:]) / 2
    columns = np.array(rows).T
    return Books(
        layers=means,
        inlet=means[:, 0],
        outlet=(np.array(outlets[:-1]) + np.array(outlets[1:])) / 2,
        tap=columns[0],
        loop_flow=columns[1],
        collected=columns[2],
        lost=columns[3],
        drawn=columns[4],
        backup=columns[5],
        stored=np.diff(edges.mean(axis=1)) * heater.water_mass * SPECIFIC_HEAT,
    )


def _lightness(temperatures: list[float]) -> float:
    """Give the kg/m³ by which a column of water is lighter than at 0 °C, by a parabola that holds to 95 °C."""
    return sum([t * (0.039 + 0.00405 * t) for t in temperatures]) / len(temperatures)


class _Collector:
    """The collector as a row of segments, and the loop that joins it to the tank."""

    def __init__(self, heater: Heater, temperature: float, step: float) -> None:
        self.segments = [temperature] * _SEGMENTS
        self._heater = heater
        self._step = step

    def flow(self, layers: list[float]) -> float:
        """Give the kg/s at which friction uses up the buoyancy of the rising leg over the sinking one."""
        swept = self._heater.return_layer + 1
        in_tank = _TANK_HEIGHT * swept / LAYERS
        rising = _COLLECTOR_RISE * _lightness(self.segments) + (_TANK_RISE + in_tank) * _lightness(self.segments[-1:])
        sinking = (_COLLECTOR_RISE + _TANK_RISE) * _lightness(layers[:1])
        sinking += in_tank * _lightness(layers[:swept])
        pressure = _GRAVITY * (rising - sinking) / self._heater.friction
        if pressure <= 0 or self.segments[-1] <= layers[0]:
            return 0.0
        root = math.sqrt(_LAMINAR_FRICTION**2 + 4 * _BEND_FRICTION * pressure)
        return self._heater.area * (root - _LAMINAR_FRICTION) / (2 * _BEND_FRICTION)

    def heat(self, irradiance: float, air: float, inlet: float, flow: float, share: float) -> float:
        """Advance by a share of a step, implicitly. Returns the outlet's temperature."""
        heater = self._heater
        inertia = heater.collector_capacity / (self._step * share)  # W/(m² K), as are the next two
        carried = flow * SPECIFIC_HEAT * _SEGMENTS / heater.area
        total = inertia + carried + heater.a1
        source = heater.eta0 * irradiance + heater.a1 * air
        water = inlet
        for index, before in enumerate(self.segments):
            water = self.segments[index] = (inertia * before + carried * water + source) / total
        return water


class _Tank:
    """Layers of equal mass, from the bottom up. Each method that moves heat returns it in J."""

    def __init__(self, heater: Heater, temperature: float, step: float) -> None:
        self.layers = [temperature] * LAYERS
        self._element = heater.element
        self._swept = heater.return_layer + 1  # layers through which the loop's water sinks
        self._is_calling = False  # the thermostat
        self._step = step
        self._layer_mass = heater.water_mass / LAYERS
        self._layer_capacity = self._layer_mass * SPECIFIC_HEAT
        loss = _USUAL_TANK_LOSS * heater.water_mass ** (2 / 3) if heater.tank_loss is None else heater.tank_loss
        shares = [(1 - 2 * _END_LOSS) / LAYERS] * LAYERS
        shares[0] += _END_LOSS
        shares[-1] += _END_LOSS
        self._cooling = [share * loss * step / self._layer_capacity for share in shares]
        self._conduction = _CONDUCTIVITY * step / (_DENSITY * SPECIFIC_HEAT * (_TANK_HEIGHT / LAYERS) ** 2)

    def parts(self, mass: float) -> int:
        """Count the parts in which a mass must move, so that none is more than a layer."""
        return int(mass / self._layer_mass) + 1

    def circulate(self, mass: float, returning: float) -> float:
        """Send water from the bottom to the collector, and take it back higher up."""
        if mass == 0:
            return 0.0
        heat = mass * SPECIFIC_HEAT * (returning - self.layers[0])
        share = mass / self._layer_mass
        swept = self.layers[: self._swept]
        above = [*swept[1:], returning]
        self.layers[: self._swept] = [t + share * (new - t) for t, new in zip(swept, above, strict=True)]
        return heat

    def draw(self, mass: float, mains: float) -> float:
        """Push water out at the top with cold water, which stirs the bottom."""
        if mass == 0:
            return 0.0
        parts = self.parts(mass)
        share = mass / parts / self._layer_mass
        stirred = _STIRRING * share / _STIRRED_LAYERS
        heat = 0.0
        for _ in range(parts):
            heat += share * self._layer_capacity * (self.layers[-1] - mains)
            below = [mains, *self.layers[:-1]]
            self.layers = [t + share * (new - t) for t, new in zip(self.layers, below, strict=True)]
            bottom = self.layers[:_STIRRED_LAYERS]
            mean = sum(bottom) / _STIRRED_LAYERS
            self.layers[:_STIRRED_LAYERS] = [t + stirred * (mean - t) for t in bottom]
        return heat

    def run_element(self, is_allowed: bool) -> float:
        """Heat the element's layer, if the thermostat calls for it and the timer allows it."""
        element = self._element
        if not element:
            return 0.0
        layer = min(int(element.height * LAYERS), LAYERS - 2)
        limit = element.setting if self._is_calling else element.setting - _HYSTERESIS
        self._is_calling = self.layers[layer + 1] < limit
        if not (self._is_calling and is_allowed):
            return 0.0
        heat = element.power * self._step
        self.layers[layer] += heat / self._layer_capacity
        return heat

    def cool(self, air: float) -> float:
        """Conduct heat between the layers, and lose it to the air."""
        before, conduction = self.layers, self._conduction
        neighbours = zip([before[0], *before[:-1]], before, [*before[1:], before[-1]], self._cooling, strict=True)
        self.layers = [t + conduction * (low + high - 2 * t) - rate * (t - air) for low, t, high, rate in neighbours]
        return (sum(before) - sum(self.layers)) * self._layer_capacity

    def overturn(self) -> None:
        """Mix each layer that is warmer than the water above it with that water."""
        pools: list[tuple[float, int]] = []  # the temperature of each, and its number of layers
        for temperature in self.layers:
            count = 1
            while pools and pools[-1][0] > temperature:
                lower, more = pools.pop()
                temperature = (temperature * count + lower * more) / (count + more)
                count += more
            pools.append((temperature, count))
        self.layers = [temperature for temperature, count in pools for _ in range(count)]
