"""Commands that run a station, real or simulated, and watch it."""

import math
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from daq.cli.log import logged
from daq.cli.options import FILE, FOLDER, for_option, port_option
from daq.cli.output import say, terminal
from daq.cli.stations import config_option, given_config, the_station
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.station.station import Station

_SWITCH_INTERVAL_S = 0.001  # between the daemon's threads: a poll that is due must not wait long for the writer
_FAULT_DELAY_S = 60  # before a channel of `daq simulate` goes wrong
_DEMO_WITHOUT_TERMINAL_S = 10
_DEMO_TICK_S = 0.1
_SIMULATE_TICK_S = 0.2

_kwh_option = click.option("--kwh", is_flag=True, help="Show energy in kWh instead of MJ.")
_fault_option = click.option(
    "--fault",
    "faults",
    metavar="KIND[:NAME]",
    multiple=True,
    help="Simulate a fault. A device can be: late, echo, noise, silent, deaf, unplugged, rescale. "
    "A channel can be: open, zero, floating, frozen, unsigned, ice, glitch.",
)


@click.command()
@config_option
@for_option
def run(seconds: float) -> None:
    """Record until stopped. This process, the daemon, reads the devices, stores the values and predicts."""
    from daq.common.system import is_service, staying_awake, wake_promptly
    from daq.daemon import last_good
    from daq.station.load import find_station_file

    wake_promptly()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    file = find_station_file(given_config())
    with logged(file.with_name(f"{file.stem}.log") if file else None), staying_awake():
        try:
            _run_daemon(the_station(), seconds)
        except InputError as mistake:
            station = last_good.find(file) if file and is_service() else None
            if station is None:
                raise
            _run_daemon(station, seconds, mistake)


def _run_daemon(station: "Station", seconds: float, mistake: InputError | None = None) -> None:
    import gc
    import logging

    from daq.common.clock import SystemClock
    from daq.common.system import on_hangup, on_stop_signal
    from daq.daemon.daemon import Daemon

    for warning in station.warnings():
        logging.getLogger("daq").warning(warning)
    daemon = Daemon(station, SystemClock(), mistake)
    on_hangup(daemon.reload)
    with on_stop_signal(daemon.stop), daemon:
        gc.collect()  # what the start has left, which would otherwise be frozen too
        gc.freeze()  # or a full collection would go through all that was imported, and hold up a scan
        daemon.run(seconds)


@click.command()
@config_option
@click.option(
    "--once", is_flag=True, help="Print the screen once and stop. This is the default if the output is not a terminal."
)
@click.option("--json", "as_json", is_flag=True, help="Print the status once, as JSON. Energy is always in MJ there.")
@_kwh_option
def status(once: bool, as_json: bool, kwh: bool) -> None:
    """Show the live console, with measured and predicted values. Press q to quit."""
    from daq.common.clock import SystemClock
    from daq.views.following import FollowingReader

    reader = FollowingReader(the_station(), SystemClock())
    if as_json:
        import json

        click.echo(json.dumps(reader.read().as_json(), indent=2, allow_nan=False))
        return
    from daq.views.console import Screen, watch
    from daq.views.status import on_its_last_day

    if once or not sys.stdout.isatty():
        terminal().print(Screen(on_its_last_day(reader.read()), fit=False, kwh=kwh))
    else:
        watch(terminal(), reader, kwh=kwh)


@click.command()
@for_option
@click.option("--dir", "folder", type=FOLDER, help="Keep its files in this new folder, to try other commands on them.")
@_fault_option
@click.option("--web", is_flag=True, help="Also serve the live page, until stopped.")
@port_option
@_kwh_option
def demo(seconds: float, folder: Path | None, faults: tuple[str, ...], web: bool, port: int, kwh: bool) -> None:
    """Watch a whole simulated station, with no set-up."""
    import logging
    from tempfile import TemporaryDirectory

    from daq.common.clock import SystemClock
    from daq.common.system import on_stop_signal
    from daq.simulation.demo import demo_station
    from daq.views.console import Screen, watch
    from daq.views.status import StatusReader

    if folder and folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Name a new folder with --dir.")
    logging.getLogger("daq").addHandler(logging.NullHandler())  # the console shows it all
    say("Starting the simulators and recording the morning so far …")
    live = sys.stdout.isatty()
    if math.isinf(seconds) and not live and not web:
        seconds = _DEMO_WITHOUT_TERMINAL_S
    stopped = threading.Event()
    with (
        on_stop_signal(stopped.set),
        TemporaryDirectory(prefix="solardaq-demo-") as scratch,
        demo_station(folder or Path(scratch), SystemClock(), faults) as (rig, daemon),
        ExitStack() as page,
    ):
        note = "  simulated"
        if web:
            from daq.views.web.app import Page
            from daq.views.web.serving import serving

            url = page.enter_context(serving(Page([rig.station], SystemClock()), "127.0.0.1", port))
            say(f"The page is at {url}")
            note = f"  {url}"
        deadline = time.monotonic() + seconds
        reader = StatusReader(rig.station, SystemClock())

        def is_over() -> bool:
            rig.tick()
            return stopped.is_set() or daemon.done() or time.monotonic() >= deadline

        if live:
            watch(terminal(), reader, note, is_over, kwh)
        else:
            while not is_over():
                time.sleep(_DEMO_TICK_S)
            terminal().print(Screen(reader.read(), fit=False, note="  simulated", kwh=kwh))
    if folder:
        say(f"Try: daq export --config {rig.station.file} --every hour")


@click.command()
@config_option
@for_option
@click.option(
    "--dir",
    "folder",
    type=FOLDER,
    default="simulated",
    show_default=True,
    help="The folder for the copy of the station file.",
)
@click.option("--replay", type=FILE, help="Play this exported CSV file in place of simulated weather.")
@_fault_option
def simulate(seconds: float, folder: Path, replay: Path | None, faults: tuple[str, ...]) -> None:
    """Simulate a station file's instruments.

    Writes a copy of the file with the simulators' ports and a database of its own, and prints its path.
    """
    from daq.common.clock import SystemClock
    from daq.common.system import on_stop_signal
    from daq.simulation.faults import FaultyWorld, parse_faults
    from daq.simulation.recording import read_recording
    from daq.simulation.rig import Rig
    from daq.simulation.world import SimulatedWorld

    station = the_station()
    stopped = threading.Event()
    chosen = parse_faults(station, faults)
    weather = read_recording(replay, station) if replay else SimulatedWorld(station)
    world = FaultyWorld(station, weather, chosen, SystemClock().now() + _FAULT_DELAY_S)
    deadline = time.monotonic() + seconds
    with on_stop_signal(stopped.set), Rig(station, folder, world, SystemClock()) as rig:
        rig.inject(chosen)
        for name, port in rig.ports.items():
            say(f"Simulating {name} on {port}")
        say("Give this file to `daq check`, `daq run` and `daq status` with --config. Ctrl-C stops.")
        click.echo(rig.station.file)
        while not stopped.is_set() and time.monotonic() < deadline:
            time.sleep(_SIMULATE_TICK_S)
            rig.tick()
