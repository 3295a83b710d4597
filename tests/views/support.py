"""Stations for the tests of the console, the page and the report."""

from daq.views.status import StatusReader
from tests.daemon.support import NOON
from tests.support import HEATER, HEATER_CHANNELS, Bench, at, bulk

NASTY = "<script>alert(1)</script> [bold] =1+1 $x^$ <b>"
MORNING = "2026-06-21T09:00+03:00"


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


def status_of(bench):
    return StatusReader(bench.station, bench.clock).read()


def nasty_station():
    channels = HEATER_CHANNELS | {"ghi": "ghi", "x": {"quantity": "other", "unit": NASTY, "alarm": {"below": 0}}}
    signals = {"poa": 800, "ghi": lambda now: 700 + now % 7, "air": 25, "tank": 40, "x": -5}
    return Bench(
        NOON, channels, signals, bulk() | {"name": NASTY, "commit_interval": "0s"}, collectors={"roof": HEATER}
    )
