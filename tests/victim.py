"""Does some work in a fork that is killed part of the way through: `python -m tests.victim WORK SEED COUNT`.

It runs as a process of its own, with no other thread, so that it can fork. Each trial leaves a folder.
"""

import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path

import sqlalchemy as sa

import daq.exchange.importer
import daq.history.renaming
import daq.store.restoring
import daq.views.imported  # noqa: F401 - loaded once, so that a kill falls into the work
from daq.cli.main import daq as command
from daq.common.clock import ManualClock
from daq.daemon.daemon import Daemon
from daq.station.load import load_station
from daq.store import migrations, samples
from daq.store.database import Database
from drivers.modbus.registers import Register
from drivers.simulators.modbus import ModbusDevice
from tests.instant import TcpServer

START = 1782032340  # a minute before an hour's end


def scan():
    """Each scan's value is its second. Those whose commit has returned are listed in `done`."""
    clock = ManualClock(START)
    device = ModbusDevice(signals={Register(register=0, type="int16"): lambda: clock.now() - START}, tcp=True)
    with TcpServer([device]) as bus, Path("done").open("w", buffering=1) as done:
        Path("live.toml").write_text(Path("station.toml").read_text().replace("unused", bus.port))
        with Daemon(load_station(Path("live.toml")), clock) as daemon:
            for second in range(1, 121):
                clock.advance(1)
                daemon.run_due()
                print(second, file=done)


def pack():
    with Database(Path("station.db"), writable=True) as database:
        while True:
            with database.writing() as tx:
                if not samples.pack_oldest(tx, 2**50):
                    return


def rewrite_records(operations):
    operations.add_column("records", sa.Column("remark", sa.Text))
    operations.execute("UPDATE records SET remark = hex(randomblob(200))")
    operations.drop_column("records", "remark")


def migrate():
    migrations.STEPS.append(rewrite_records)
    Database(Path("station.db"), writable=True).close()


WORK = {
    "scan": scan,
    "pack": pack,
    "import": lambda: command(["import", "../log.csv"], standalone_mode=False),
    "recompute": lambda: command(["calibrate", "x", "--from", "2026-01-01", "--gain", "2"], standalone_mode=False),
    "undo": lambda: command(["undo", "last", "--yes"], standalone_mode=False),
    "rename": lambda: command(["rename", "air", "shade"], standalone_mode=False),
    "migrate": migrate,
    "restore": lambda: command(["restore", "../backup.db"], standalone_mode=False),
}


def trial(work, folder, seconds=None):
    """Gives how long it ran, or None if it was killed."""
    shutil.copytree("before", folder)
    began = time.monotonic()
    if not (child := os.fork()):
        try:
            os.chdir(folder)
            work()
            os._exit(0)
        finally:
            os._exit(1)
    if seconds is not None:
        time.sleep(seconds)  # the moment of the kill
        os.kill(child, signal.SIGKILL)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return None if status else time.monotonic() - began


if __name__ == "__main__":
    import alembic.operations  # noqa: F401

    work_name, seed, count = sys.argv[1:]
    work = WORK[work_name]
    moments = random.Random(seed)
    kills = 0
    length = trial(work, "whole")
    while kills < int(count):
        if shorter := trial(work, f"killed-{kills}", moments.uniform(0, length)):
            shutil.rmtree(f"killed-{kills}")
            length = 0.9 * min(length, shorter)
        else:
            kills += 1
