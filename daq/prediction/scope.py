"""What must be computed again when only some channels have changed."""

from collections.abc import Collection
from typing import NamedTuple

from daq.prediction.air import air_channels
from daq.station.station import Station


class Scope(NamedTuple):
    """Says which series are to be computed. By default, all are."""

    channels: frozenset[str] | None = None  # those that have changed, or None for all
    sky: bool = True
    collectors: bool = True

    def has(self, channel: str) -> bool:
        return self.channels is None or channel in self.channels


EVERYTHING = Scope()


def scope_of(station: Station, changed: Collection[str]) -> Scope:
    """Find what depends on these channels, in any version of a dated station."""
    versions = [version.station for version in station.versions()]
    channels = set(changed)
    for version in versions:
        for name, formula in version.formulas.items():
            if not channels.isdisjoint(formula.inputs):
                channels.add(name)
    sky = any(not channels.isdisjoint(air_channels(version)) for version in versions)
    collectors = sky or any(not channels.isdisjoint(_collectors_channels(version)) for version in versions)
    return Scope(frozenset(channels), sky, collectors)


def _collectors_channels(station: Station) -> set[str]:
    names = {name for collector in station.collectors.values() for name in collector.channels}
    anemometer = station.first("wind_speed")
    if anemometer and any(collector.power_check for collector in station.collectors.values()):
        names.add(anemometer.name)
    return names
