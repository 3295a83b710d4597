"""Which channels' readings are made or judged with the help of which others."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from daq.pipeline.circuits import neighbour_of
from daq.station.station import Station
from daq.store.catalog import History

_FLOWS = ("flow", "mass_flow", "wind_speed")  # which show whether a pump or a fan runs


class Dependence:
    """Knows this for all versions of a dated station, and for all dated calibrations."""

    def __init__(self, station: Station, histories: Mapping[str, History]) -> None:
        self._versions = [version.station for version in station.versions()]
        self._sources: dict[str, set[str]] = defaultdict(set)  # whose values bear on each channel
        calibrations = [(name, calibration) for name, history in histories.items() for _, calibration in history]
        for version in self._versions:
            calibrations += [(name, channel.calibration) for name, channel in version.channels.items()]
            self._add_version(version)
        for name, calibration in calibrations:
            if isinstance(calibration.cold_junction_source, str):
                self._sources[name].add(calibration.cold_junction_source)

    def _add_version(self, station: Station) -> None:
        def measuring(*quantities: str) -> set[str]:
            return {name for name, channel in station.channels.items() if channel.quantity in quantities}

        for name, formula in station.formulas.items():
            self._sources[name].update(formula.inputs)
        for name in measuring("ghi"):
            self._sources[name] |= measuring("dni", "dhi")
        for collector in station.collectors.values():
            for name in collector.pipe_sensors:
                self._sources[name] |= measuring(*_FLOWS).intersection(collector.channels)

    def affected_by(self, channels: Collection[str]) -> set[str]:
        """Give these channels, and all whose readings may change with theirs."""
        found = set(channels)
        while more := {name for name, sources in self._sources.items() if sources & found} - found:
            found |= more
        return found

    def needed_for(self, channels: Collection[str]) -> set[str]:
        """Give these channels, and all without which their readings would differ."""
        found = set(channels)
        while more := {source for name in found for source in self._sources.get(name, ())} - found:
            found |= more
        for version in self._versions:
            for name in version.channels.keys() & set(channels):
                if version.channels[name].measurand.is_temperature and (neighbour := neighbour_of(version, name)):
                    found.add(neighbour)  # for its raw signal alone
        return found
