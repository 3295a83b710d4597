"""Writes a small station in the present format, with what it holds, for every later version to open."""

import gzip
import json
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from daq.common.clock import ManualClock
from daq.simulation.demo import record_span
from daq.simulation.rig import Rig
from daq.simulation.world import SimulatedWorld
from daq.station.load import load_station
from daq.store.migrations import current_version
from tests.support import at, daq, export, sql

FOLDER = Path(__file__).parent


def unpack(release):
    shutil.copy(release / "station.toml", "station.toml")
    Path("station.db").write_bytes(gzip.decompress((release / "station.db.gz").read_bytes()))


def contents():
    """All that was measured or entered, as users see it."""
    tables = {"raw": ("--every", "sample", "--raw"), "samples": ("--every", "sample"), "records": ("--stats",)}
    channels = ("time", *load_station(Path("station.toml")).channels)
    found = {
        f"{name} {column}": json.loads(values.to_json(orient="values"))
        for name, options in tables.items()
        for column, values in export(*options).items()
        if column.startswith(channels) and column != "ghi_clear"
    }
    return found | {
        "heat": export("--every", "day", "--from", "2026-06-21")[["roof_q", "loop_q"]].iloc[0].tolist(),
        "events": [event["message"] for event in json.loads(daq("events", "--format", "json").stdout)],
        "alarms": [alarm["subject"] for alarm in json.loads(daq("status", "--json").stdout)["alarms"]],
        "notes": daq("note").stdout.splitlines(),
        "calibrations": daq("calibrate", "ghi").stdout.splitlines(),
        "readings": list(sql("SELECT count(*), sum(flags), sum(count) FROM readings")[0]),
    }


def make():
    """Packed and staged samples, a gap, an open record, imported records, a calibration, a mask and an alarm."""
    shutil.copy(FOLDER / "1/station.toml", "station.toml")
    station, start = load_station(Path("station.toml")), int(at("2026-06-21T09:00+03:00"))
    with Rig(station, Path("rig"), SimulatedWorld(station), ManualClock(start), ptys=False) as rig:
        record_span(rig, start, start + 4200, every=120)
        record_span(rig, start + 5400, start + 8040, every=120)
    rig.station.database.rename("station.db")
    Path("old.csv").write_text("time,wind,pressure\n2026-06-20T10:00Z,18,1011.5\n2026-06-20T11:00Z,NAN,1012\n")
    daq("import", "old.csv")
    daq("calibrate", "ghi", "--from", "2026-06-21T09:30", "--sensitivity", 13.9)
    daq("note", "Cleaned the dôme", "--mask", "poa", "--from", "2026-06-21T09:10", "--to", "2026-06-21T09:25")
    sql("UPDATE events SET message = replace(message, ?, '')", f"{Path.cwd()}/")
    sql("VACUUM")


if __name__ == "__main__":
    release = FOLDER / str(current_version())
    release.mkdir(exist_ok=True)
    with (release / "station.db.gz").open("xb") as packed, TemporaryDirectory() as folder, chdir(folder):
        make()
        packed.write(gzip.compress(Path("station.db").read_bytes(), mtime=0))
        (release / "station.toml").write_bytes(Path("station.toml").read_bytes())
        lines = (f"{json.dumps(key)}: {json.dumps(values)}" for key, values in contents().items())
        (release / "contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
