"""Opens the daemon's database, and goes on in a new one where it is damaged."""

from dataclasses import dataclass, field
from pathlib import Path

from daq.station.calibration import Calibration
from daq.station.station import Station
from daq.store import backup, catalog, journal, samples
from daq.store.database import DamagedError, Database, Transaction, UnavailableError
from daq.store.journal import Alarm

PATIENCE = 5.0  # s for which a write waits for another program, before it is put off
VERIFIED_AT_ONCE = 64 * 2**20  # bytes; a larger file is verified beside the scans, after a stop that was not orderly


@dataclass
class Opened:
    """The database, and what the daemon takes from it."""

    database: Database
    inode: int
    recorded_until: float | None = None  # of all devices
    oldest: float | None = None
    newest: float | None = None
    was_cut_off: bool = False
    needs_verifying: bool = False
    last_event: int = 0
    cursors: dict[str, str] = field(default_factory=dict)
    serials: dict[str, str] = field(default_factory=dict)
    alarms: list[Alarm] = field(default_factory=list)
    chores: dict[str, float] = field(default_factory=dict)

    @property
    def is_in_place(self) -> bool:
        try:
            return self.database.path.stat().st_ino == self.inode
        except OSError:
            return False


def open_database(station: Station, now: float, salvaged: dict[str, Calibration]) -> Opened:
    """`salvaged` are the calibrations that held in a file that has been set aside."""
    database = Database(station.database, writable=True, timeout_s=PATIENCE)
    try:
        status = station.database.stat()
        if is_small := status.st_size <= VERIFIED_AT_ONCE:
            database.verify()
        with database.writing() as tx:
            opened = _read(tx, station, Opened(database, status.st_ino))
            opened.needs_verifying = opened.was_cut_off and not is_small
            catalog.register(tx, station, max(now, opened.newest or now))
            catalog.set_state(tx, is_open=True)
            for name, channel in station.channels.items():
                if salvaged.get(name, channel.calibration) != channel.calibration:
                    catalog.add_calibration(tx, name, salvaged[name], None, "damaged database", now)
    except BaseException:
        database.close()
        raise
    return opened


def _read(tx: Transaction, station: Station, opened: Opened) -> Opened:
    state = catalog.state(tx)
    scans = [time / 1000 for name in station.devices if (time := samples.newest(tx, name))]
    if times := [*scans, *filter(None, [state.recorded_until])]:
        opened.newest = max(times)
        opened.recorded_until = min((time for time in scans if time > max(times) - 7200), default=max(times))
    opened.oldest = min(filter(None, (channel.first_record for channel in catalog.channels(tx).values())), default=None)
    opened.was_cut_off = bool(state.is_open)
    opened.last_event = journal.last_number(tx)
    opened.cursors = journal.cursors(tx)
    opened.alarms = journal.alarms(tx)
    opened.chores = journal.chores(tx)
    opened.serials = {name: h.serial for name, h in journal.health(tx).items() if h.serial and name in station.devices}
    return opened


def set_aside(station: Station, now: float, error: DamagedError) -> tuple[Path, dict[str, Calibration], str]:
    """The damaged file's new name, its calibrations, and the news."""
    try:
        kept, calibrations = backup.set_aside(station.database, f"{station.calendar.local(now):%Y%m%dT%H%M%S}")
    except OSError as failure:
        raise UnavailableError(f"{error} It cannot be renamed: {failure.strerror}.") from failure
    return (
        kept,
        calibrations,
        (
            f"The database was damaged ({error.cause}). It is kept as {kept.name}, and recording goes on in a new one. "
            "Restore a backup, check the disk, and then move that file away."
        ),
    )
