"""WeeWX 5 with the same 16 columns, through its own database manager.

`python -m benchmarks.weewx_peer export|import DATABASE FILE` takes the fastest way that its API offers.
"""

import csv
import sys
from datetime import UTC, datetime
from pathlib import Path

from weewx.manager import DaySummaryManager, Manager

METRIC_WX = 17  # its code for a system of units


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


def import_(database: Path, file: Path) -> None:
    """Store records with their daily summaries, as `weectl import` does, but in one transaction and unchecked."""
    with file.open(newline="") as log:
        rows = csv.reader(log)
        names = [f"x_{title.split()[0]}" for title in next(rows)[1:]]  # it gives some names a meaning
        create(database, names).close()
        schema = {"table": [], "day_summaries": [(name, "scalar") for name in names]}
        with DaySummaryManager.open_with_create(database_dict(database), schema=schema) as manager:
            records = (
                dict(zip(names, map(float, row[1:]), strict=True), usUnits=METRIC_WX, interval=1)
                | {"dateTime": int(datetime.fromisoformat(row[0]).timestamp())}
                for row in rows
            )
            manager.addRecord(records, log_success=False)


if __name__ == "__main__":
    action, database, file = sys.argv[1:]
    if action == "export":
        export(Path(database), Path(file))
    else:
        import_(Path(database), Path(file))
