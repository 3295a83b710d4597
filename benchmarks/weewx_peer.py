"""WeeWX 5 with the same 16 columns, through its own database manager.

`python -m benchmarks.weewx_peer DATABASE FILE` exports by the fastest way that its API offers.
"""

import csv
import sys
from datetime import UTC, datetime
from pathlib import Path

from weewx.manager import Manager


def database_dict(file: Path) -> dict[str, str]:
    return {"driver": "weedb.sqlite", "SQLITE_ROOT": str(file.parent), "database_name": file.name}


def create(file: Path, names: list[str]) -> Manager:
    keys = [("dateTime", "INTEGER NOT NULL UNIQUE PRIMARY KEY"), ("usUnits", "INTEGER"), ("interval", "INTEGER")]
    return Manager.open_with_create(database_dict(file), schema={"table": keys + [(name, "REAL") for name in names]})


def export(database: Path, file: Path) -> None:
    with Manager.open(database_dict(database)) as manager, file.open("w", newline="") as out:
        writer = csv.writer(out)
        writer.writerow(["time", *manager.sqlkeys[3:]])
        writer.writerows((datetime.fromtimestamp(row[0], UTC).isoformat(), *row[3:]) for row in manager.genBatchRows())


if __name__ == "__main__":
    export(Path(sys.argv[1]), Path(sys.argv[2]))
