"""Stations for the tests of the console, the page and the report."""

import numpy as np

from daq.views.status import StatusReader
from tests.collectors.support import import_minutes
from tests.daemon.support import NOON
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk, sql

NASTY = "<script>alert(1)</script> [bold] =1+1 $x^$ <b>"
MORNING = "2026-06-21T09:00+03:00"
DAYS_END = "2026-06-21T13:00+03:00"


def heater(extra=0, **site):
    channels = {"ghi": "ghi"} | HEATER_CHANNELS | {f"extra{n}": "temperature" for n in range(extra)}
    signals = dict.fromkeys(channels, 25) | {"ghi": lambda now: 600 + now % 7, "poa": lambda now: 650 + now % 7}
    signals["tank"] = lambda now: 20 + (now - at(MORNING)) / 600
    return Bench(
        MORNING,
        channels,
        signals,
        {"sample_interval": "5min", "record_interval": "5min"} | site,
        collectors={"roof": HEATER},
    )


def sunny_days(count, table=HEATER, **further):
    """Import a heater's days in records of 10 minutes. The last is cut off at `DAYS_END`.

    Each further channel is given as its quantity and its value.
    """
    minutes = (count - 1) * 1440 + 13 * 60
    hour = np.arange(5, minutes, 10) / 60 % 24
    angle = np.pi * np.clip((hour - 6) / 14, 0, 1)
    values = {"poa": 900 * np.sin(angle), "tank": np.where(hour < 22, 45 - 25 * np.cos(angle), 20), "air": 25}
    channels = HEATER_CHANNELS | {name: quantity for name, (quantity, _) in further.items()}
    values |= {name: value for name, (_, value) in further.items()}
    start = f"2026-06-{22 - count:02}T00:00+03:00"
    import_minutes(start, minutes, channels, values, step=10, collectors={"roof": table})


def judge_days(*reasons):
    """Give each stored day a Q of 20 MJ, and its own reasons."""
    for (time,), basis in zip(sql("SELECT time FROM collector_days ORDER BY time"), reasons, strict=True):
        sql("UPDATE collector_days SET q = 20, basis = ? WHERE time = ?", int(basis), time)


def status_of(bench):
    return StatusReader(bench.station, bench.clock).read()


def nasty_station():
    channels = HEATER_CHANNELS | {"ghi": "ghi", "x": {"quantity": "other", "unit": NASTY, "alarm": {"below": 0}}}
    signals = {"poa": 800, "ghi": lambda now: 700 + now % 7, "air": 25, "tank": 40, "x": -5}
    return Bench(
        NOON, channels, signals, bulk() | {"name": NASTY, "commit_interval": "0s"}, collectors={"roof": HEATER}
    )
