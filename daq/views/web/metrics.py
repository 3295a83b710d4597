"""The status for Prometheus. A missing value has no sample."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from daq.common.extras import extra
from daq.views.status import Status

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
    "alarms": "Alarms in force",
    "publish_lag_seconds": "Time since a server last had everything",
}


def _samples(status: Status) -> Iterator[tuple[str, dict[str, str], float]]:
    yield from (
        ("running", {}, status.running),
        ("memory_bytes", {}, status.memory * 2**20),
        ("alarms", {}, len(status.alarms)),
    )
    yield "clear_sky_ghi", {}, status.ghi_clear
    for name, channel in status.channels.items():
        yield "value", {"channel": name, "unit": channel.unit}, math.nan if "stale" in channel.flags else channel.value
        yield "value_age_seconds", {"channel": name}, channel.age_s
    for name, health in status.devices.items():
        figures = {"device_up": health.state == "ok", "polls_total": health.polls, "poll_errors_total": health.failures}
        yield from ((metric, {"device": name}, value) for metric, value in figures.items())
    for name, own in status.collectors.items():
        for kind, suffix in (("measured", ""), ("predicted", "_predicted"), ("clear", "_clear")):
            yield "collector_power_watts", {"collector": name, "kind": kind}, own[f"power{suffix}"]
            yield "collector_heat_joules", {"collector": name, "kind": kind}, own[f"q{suffix}"] * 1e6
    for address, time in status.publications.items():
        yield "publish_lag_seconds", {"server": address}, max(status.now - time, 0) if time else math.inf


class Metrics:
    def __init__(self, statuses: Sequence[Status]) -> None:
        self._statuses = statuses

    def collect(self) -> list[Any]:
        core = extra("web", "prometheus_client.core")
        families = {
            name: (core.CounterMetricFamily if name.endswith("_total") else core.GaugeMetricFamily)(
                f"solardaq_{name}", text
            )
            for name, text in _HELP.items()
        }
        for status in self._statuses:
            for name, labels, value in (sample for sample in _samples(status) if not math.isnan(sample[2])):
                families[name].add_sample(
                    f"solardaq_{name}", {"station": status.station.site.name, **labels}, float(value)
                )
        return list(families.values())

    def text(self) -> bytes:
        return bytes(extra("web", "prometheus_client").generate_latest(self))
