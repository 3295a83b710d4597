"""A late morning in Giza: simulators, the day so far, and the real daemon."""

import dataclasses
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from daq.common.clock import Clock, ManualClock, SystemClock
from daq.common.constants import HOUR_S, MINUTE_S
from daq.common.shipped_files import shipped
from daq.daemon.daemon import Daemon
from daq.simulation.faults import FaultyWorld, parse_faults
from daq.simulation.rig import Rig
from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station

_LATE_MORNING = 11 * HOUR_S + 40 * MINUTE_S
_FAULTS_SINCE = 40 * MINUTE_S  # before the demo starts


def record_span(rig: Rig, start: int, end: int, every: int) -> None:
    """Run the daemon over (start, end] on a manual clock, with a scan every `every` seconds."""
    devices = {name: dataclasses.replace(device, interval=every) for name, device in rig.station.devices.items()}
    site = dataclasses.replace(rig.station.site, commit_interval=HOUR_S)
    clock = rig.clock = ManualClock(start)
    with rig.hurrying(), Daemon(dataclasses.replace(rig.station, site=site, devices=devices), clock) as daemon:
        while clock.now() < end:
            clock.advance(every)
            rig.tick()
            daemon.run_due()


@contextmanager
def demo_station(folder: Path, clock: Clock, faults: Sequence[str] = ()) -> Iterator[tuple[Rig, Future[None]]]:
    """Start the station. Gives its rig, and a future that ends if its daemon does."""
    giza = load_station(shipped("config") / "giza.toml")
    midnight = giza.calendar.start_of(clock.now() - _LATE_MORNING, "day")
    chosen = parse_faults(giza, faults)
    world = FaultyWorld(giza, SimulatedWorld(giza), chosen, midnight + _LATE_MORNING - _FAULTS_SINCE)
    with Rig(giza, folder, world, clock, ptys=False) as rig:
        record_span(rig, midnight, midnight + _LATE_MORNING, every=30)
        rig.inject(chosen)
        rig.clock = SystemClock(offset=round(midnight + _LATE_MORNING + 0.5 - clock.now()))
        with Daemon(rig.station, rig.clock) as daemon, ThreadPoolExecutor(1) as thread:
            running = thread.submit(daemon.run)
            try:
                yield rig, running
            finally:
                daemon.stop()
                running.result()
