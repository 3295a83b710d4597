"""What a person waits for: the commands on a real year, beside a short script with pandas and pvlib."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import DAQ, Cost, Row, timed
from benchmarks.sites import DATA, write
from benchmarks.years import YEARS

YEAR = YEARS["qiqihar"]
ROUNDS = 3
SPAN = ("--from", "2024-01-01", "--to", "2024-12-31")
COMMANDS = {  # with the most scripts that each may take
    "Import": (("import", DATA / YEAR.file, "--timezone", "UTC"), 2),
    "`daq recompute`": (("recompute",), 1.5),
    "Export": (("export", "-o", "records.csv"), None),
    "Export by day": (("export", "--every", "day"), 0.35),
    "Diagnosis": (("diagnose", *SPAN), None),
    "Report": (("report", *SPAN, "-o", "report.html"), 2.5),
    "`daq calibrate` of `dhi`, on which no prediction rests": (("calibrate", "dhi", *SPAN[:2], "--gain", 1.01), None),
    "The same of `ghi`, from which the clear sky learns": (("calibrate", "ghi", *SPAN[:2], "--gain", 1.01), None),
}


def one_round(folder: Path) -> list[Cost]:
    """Give the costs of the script, of each command, and of the script again."""
    folder.mkdir()
    file = write(folder / "station.toml", YEAR.place, {name: name for name in YEAR.columns})
    script = (sys.executable, Path(__file__).with_name("script_peer.py"), DATA / YEAR.file)
    costs = [timed(*script, folder / "before.db", *YEAR.place[:3])]
    for arguments, _ in COMMANDS.values():
        with_paths = [folder / one if one in ("records.csv", "report.html") else one for one in arguments]
        costs.append(timed(*DAQ, "--config", file, *with_paths))
    return [*costs, timed(*script, folder / "after.db", *YEAR.place[:3])]


def run(folder: Path) -> Iterator[Row]:
    rounds = np.array([one_round(folder / str(number)) for number in range(ROUNDS)])
    script = Cost(*np.median(np.vstack([rounds[:, 0], rounds[:, -1]]), axis=0))
    costs = {label: Cost(*cost) for label, cost in zip(COMMANDS, np.median(rounds[:, 1:-1], axis=0), strict=True)}
    for label, (_, most_ratio) in COMMANDS.items():
        yield Row(label, costs[label].cpu_seconds, "s", script.cpu_seconds, "the script", most_ratio=most_ratio)
    report = costs.pop("Report")
    peak_mib = max(cost.peak_mib for cost in costs.values())
    yield Row("Their highest memory, but for the report", peak_mib, "MiB", script.peak_mib, "the script", most=150)
    yield Row("The report's memory", report.peak_mib, "MiB", script.peak_mib, "the script")
