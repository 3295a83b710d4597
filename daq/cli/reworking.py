"""Commands that take an import out again, and carry a history to a new name. Both work while the daemon runs."""

from typing import TYPE_CHECKING

import click

from daq.cli.correcting import correcting
from daq.cli.output import say, show
from daq.cli.stations import config_option, the_station, with_past
from daq.common.errors import InputError

if TYPE_CHECKING:
    from daq.history.undo import Preview
    from daq.station.station import Station
    from daq.store.imports import Entry

_STATES = {"stored": "", "undoing": "  [half taken out: undo it again]", "undone": "  [taken out]"}
_MOST_DIGITS = 15


@click.command()
@config_option
@click.argument("which", metavar="[NUMBER|last]", required=False)
@click.option("--yes", is_flag=True, help="Do not ask for confirmation.")
def undo(which: str | None, yes: bool) -> None:
    """List the imports, or take one out.

    This removes the import's values and predictions. Values that it overwrote with --replace come back.
    """
    from daq.history import corrections
    from daq.history.undo import preview
    from daq.store.database import Database

    station = with_past(the_station())
    if which is None:
        _list_imports(station)
        return
    if which != "last" and not (which.isdecimal() and len(which) <= _MOST_DIGITS):
        raise InputError("Name an import by its number, or say `last`. `daq undo` lists them.")
    with Database(station.database) as database, database.reading() as tx:
        entry = corrections.find_import(tx, None if which == "last" else int(which))
        found = preview(tx, entry.number)
    say(f"Import {_line(station, entry).strip()}")
    _say_what_goes(found)
    if not yes and not _is_confirmed():
        say("Nothing was changed.")
        return
    with correcting(station, needs_file=False) as (tx, now, _):
        corrections.undo_import(tx, station, entry.number, now)
    say(f"Import {entry.number} is taken out, and the predictions were computed again from the remaining data.")


def _line(station: "Station", entry: "Entry") -> str:
    stamp = station.calendar.stamp
    span = f"{stamp(entry.start)} to {stamp(entry.until)}"
    return f"{entry.number:3}  on {stamp(entry.entered)}  {entry.file}  {span}{_STATES[entry.state]}"


def _list_imports(station: "Station") -> None:
    from daq.store import imports
    from daq.store.database import Database

    with Database(station.database) as database, database.reading() as tx:
        entries = imports.entries(tx)
    for entry in entries:
        show(_line(station, entry))
    if not entries:
        say(
            "There are no imports to take out. Imports made by an older solardaq are not listed. "
            "To leave out their values, use `daq note --mask`."
        )


def _say_what_goes(found: "Preview") -> None:
    lines = []
    for name in sorted(found.removed):
        counts = {
            "values would be removed": found.removed[name],
            "that it replaced would come back": found.brought_back[name],
            "would stay, since a later import has or replaced them": found.left[name],
        }
        if any(counts.values()):
            lines.append(f"  {name}: " + ", ".join(f"{count} {what}" for what, count in counts.items() if count))
    for line in lines or ["  It added no value that was not stored already."]:
        say(line)


def _is_confirmed() -> bool:
    try:
        return click.confirm("Take it out?", err=True)
    except click.Abort:
        raise InputError("Nothing was changed. Add --yes to take it out without being asked.") from None


@click.command()
@config_option
@click.argument("old")
@click.argument("new")
def rename(old: str, new: str) -> None:
    """Carry a channel's or collector's history to a new name.

    Run it before or after you change the name in the station file.
    """
    from daq.common.clock import SystemClock
    from daq.history.renaming import rename as carry

    if carry(the_station(), old, new, SystemClock().now()):
        say(f"The history of {old} is now that of {new}.")
    else:
        say(
            f"Now change {old} to {new} in the station file. "
            "The stored data gets the new name when that file is next loaded."
        )
