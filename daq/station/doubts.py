"""What a station file may say, but is probably a slip. These are warnings, since such a file must still load."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from daq.collectors.base import Collector
from daq.models.collector import WATER_HEAT_CAPACITY
from daq.models.sun import AXIAL_TILT
from daq.station.channels import Channel

_FLAT = 5  # ° of tilt, below which the azimuth does not matter
_POLEWARD = 60  # ° on either side of the pole's direction
_USUAL_AREA = (0.01, 10_000)  # m², from a test module to a large field
_USUAL_WATER_PER_AREA = (3, 1000)  # kg for each m²
_USUAL_FLOW_PER_AREA = (0.02, 20)  # L/min for each m²
_USUAL_AIR_PER_AREA = (50, 20_000)
_LEAST_ETA0 = 0.1
_MOST_A1 = 40  # W/(m² K), of an unglazed absorber in the wind


def plane_doubts(subject: str, tilt: float | None, azimuth: float | None, latitude: float) -> Iterator[str]:
    if tilt is None or azimuth is None or tilt < _FLAT or abs(latitude) < AXIAL_TILT / 2:
        return
    pole, equator = (0, 180) if latitude > 0 else (180, 0)
    if math.cos(math.radians(azimuth - pole)) >= math.cos(math.radians(_POLEWARD)):
        yield (
            f"{subject} faces the pole, with `azimuth = {azimuth:g}`. Here 0 is north, 90 east and 180 south, "
            f"unlike in some books. To face the equator, write {equator}."
        )


def collector_doubts(collector: Collector, latitude: float) -> Iterator[str]:
    subject = f"Collector {collector.name}"
    yield from plane_doubts(subject, collector.tilt, collector.azimuth, latitude)
    area = collector.area
    least_flow, most_flow = _USUAL_AIR_PER_AREA if collector.heats_air else _USUAL_FLOW_PER_AREA
    if not _USUAL_AREA[0] <= area <= _USUAL_AREA[1]:
        yield f"{subject} has `area = {area:g}`, which is unusual. It is in m²."
    elif tank := collector.water_tank:
        mass = tank.heat_capacity / WATER_HEAT_CAPACITY
        if not _USUAL_WATER_PER_AREA[0] <= mass / area <= _USUAL_WATER_PER_AREA[1]:
            yield f"{subject} has {mass:g} kg for {area:g} m², which is unusual. Check `water_mass` and `area`."
    elif (flow := collector.stated_flow) and not least_flow <= flow / area <= most_flow:
        yield f"{subject} has a flow of {flow:g} L/min for {area:g} m², which is unusual. Check `flow` and `area`."
    if collector.eta0 < _LEAST_ETA0:
        yield f"{subject} has `eta0 = {collector.eta0:g}`. Most collectors have 0.5 to 0.85."
    if collector.a1 > _MOST_A1:
        yield f"{subject} has `a1 = {collector.a1:g}`. Most have 1 to 8 W/(m² K), and unglazed ones up to 25."


def channel_doubts(channels: Mapping[str, Channel], latitude: float) -> Iterator[str]:
    by_input = defaultdict(list)
    for name, channel in channels.items():
        yield from plane_doubts(f"Channel {name}", channel.tilt, channel.azimuth, latitude)
        if channel.sensor and (doubt := channel.sensor.doubt()):
            yield f"Channel {name} {doubt}"
        if channel.device is not None:
            by_input[channel.device, channel.input].append(name)
    for (device, _), names in by_input.items():
        if len(names) > 1:
            yield f"Channels {' and '.join(names)} read the same input of {device}. Check their `input`."
