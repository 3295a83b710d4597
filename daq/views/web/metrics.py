"""The status for Prometheus. A missing value has no sample."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from daq.collectors.basis import Basis, basis_names
from daq.common.constants import J_PER_MJ
from daq.common.extras import extra
from daq.views.status import Status

_BYTES_PER_MIB = 2**20
_HELP = {
    "running": "Whether the daemon is recording",
    "memory_bytes": "Resident memory of the daemon",
    "clear_sky_ghi": "Global irradiance under a clear sky, in W/m2",
    "value": "A channel's newest value, unless it is stale",
    "value_age_seconds": "Age of a channel's newest value",
    "device_up": "Whether a device answers",
    "polls_total": "Polls since the daemon started",
    "poll_errors_total": "Failed polls since the daemon started",
    "collector_power_watts": "A collector's power",
    "collector_heat_joules": "A collector's Q today",
    "collector_heat_basis": "Whether a grade or a reason holds for a collector's Q today",
    "collector_heat_uncertainty_joules": "Half the 95 % interval of a collector's Q today",
    "collector_drawn_joules": "The heat that was drawn from a heater today",
    "collector_backup_joules": "The heat from a heater's backup today",
    "collector_solar_fraction": "A heater's solar fraction today",
    "alarms": "Alarms in force",
    "publish_lag_seconds": "Time since a server last had everything",
}


def _samples(status: Status) -> Iterator[tuple[str, dict[str, str], float]]:
    """Give each sample's metric, labels and value."""
    yield "running", {}, status.running
    yield "memory_bytes", {}, status.memory * _BYTES_PER_MIB
    yield "alarms", {}, len(status.alarms)
    yield "clear_sky_ghi", {}, status.ghi_clear
    for name, channel in status.channels.items():
        yield "value", {"channel": name, "unit": channel.unit}, channel.current_value
        yield "value_age_seconds", {"channel": name}, channel.age_s
    for name, health in status.devices.items():
        yield "device_up", {"device": name}, health.state == "ok"
        yield "polls_total", {"device": name}, health.polls
        yield "poll_errors_total", {"device": name}, health.failures
    for name, figures in status.collectors.items():
        for kind, suffix in (("measured", ""), ("predicted", "_predicted"), ("clear", "_clear")):
            yield "collector_power_watts", {"collector": name, "kind": kind}, figures[f"power{suffix}"]
            yield "collector_heat_joules", {"collector": name, "kind": kind}, figures[f"q{suffix}"] * J_PER_MJ
        yield "collector_heat_uncertainty_joules", {"collector": name}, figures["q_uncertainty"] * J_PER_MJ
        yield "collector_drawn_joules", {"collector": name}, figures["q_drawn"] * J_PER_MJ
        yield "collector_backup_joules", {"collector": name}, figures["q_backup"] * J_PER_MJ
        yield "collector_solar_fraction", {"collector": name}, figures["solar_fraction"]
        for basis in basis_names(sum(Basis)):
            yield "collector_heat_basis", {"collector": name, "basis": basis}, basis in status.verdicts[name].names
    for address, complete_at in status.publications.items():
        lag_s = max(status.now - complete_at, 0) if complete_at else math.inf
        yield "publish_lag_seconds", {"server": address}, lag_s


class Metrics:
    """Presents stations' statuses as a collector in the sense of `prometheus_client`."""

    def __init__(self, statuses: Sequence[Status]) -> None:
        self._statuses = statuses

    def collect(self) -> list[Any]:
        """Give the metric families. `prometheus_client` calls this."""
        core = extra("web", "prometheus_client.core")
        families = {}
        for name, help_text in _HELP.items():
            family_type = core.CounterMetricFamily if name.endswith("_total") else core.GaugeMetricFamily
            families[name] = family_type(f"solardaq_{name}", help_text)
        for status in self._statuses:
            station_label = {"station": status.station.site.name}
            for name, labels, value in _samples(status):
                if not math.isnan(value):
                    families[name].add_sample(f"solardaq_{name}", station_label | labels, float(value))
        return list(families.values())

    def text(self) -> bytes:
        return bytes(extra("web", "prometheus_client").generate_latest(self))
