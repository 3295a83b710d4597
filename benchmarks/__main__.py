"""Runs the benchmarks and prints their tables in Markdown."""

import compileall
import platform
import sqlite3
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import click

NAMES = (
    "daemon",
    "console",
    "load",
    "commands",
    "growth",
    "storage",
    "publish",
    "models",
    "accuracy",
    "sky_years",
    "collector",
    "outlook",
    "heater",
    "diagnosis",
)
HEADER = ("Measure", "solardaq", "Peer", "Ratio", "Target", "")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def main(names: tuple[str, ...]) -> None:
    """Run the named benchmarks, or all of them. Their files go under $TMPDIR."""
    print(f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, {platform.machine()}")
    for package in ("daq", "drivers"):  # as an installation does, so that no command is timed while it compiles
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    previous_header = None
    if not names:
        names = NAMES
    for name in names:
        benchmark = import_module(f"benchmarks.{name}")
        header = getattr(benchmark, "HEADER", HEADER)
        if header != previous_header:
            previous_header = header
            print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        with TemporaryDirectory() as folder:
            for row in benchmark.run(Path(folder)):
                print(f"| {' | '.join(row)} |" if isinstance(row, tuple) else row, flush=True)


main()
