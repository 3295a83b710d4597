"""Runs the benchmarks and prints one Markdown table."""

import platform
import sqlite3
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import click

NAMES = ("daemon", "storage", "export", "importing")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def main(names: tuple[str, ...]) -> None:
    """Run the named benchmarks, or all of them. Their files go under $TMPDIR."""
    print(f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}, {platform.machine()}\n")
    print("| Measure | solardaq | Peer | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name in names or NAMES:
        with TemporaryDirectory() as folder:
            for row in import_module(f"benchmarks.{name}").run(Path(folder)):
                print(row, flush=True)


main()
