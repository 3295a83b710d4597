"""The job that writes a file for each day. It runs in a process of its own."""

from datetime import date, timedelta

from daq.jobs.copies import Copied
from daq.station.station import Station
from daq.store import records
from daq.store.database import Database

_DAY = timedelta(days=1)


def export_days(station: Station, last_run: float | None, now: float) -> Copied:
    """Write each day that has ended since the last run, and the day before them again, for a logger's late records."""
    assert station.export
    station.export.folder.mkdir(exist_ok=True)
    since = now if last_run is None else min(last_run, now)
    day = station.calendar.day_of(since) - _DAY
    with Database(station.database) as database:
        while station.calendar.midnight(day + _DAY) <= now:
            _export_day(database, station, day)
            day += _DAY
    return Copied(None)


def _export_day(database: Database, station: Station, day: date) -> None:
    from daq.common.formats import EXTENSIONS
    from daq.common.whole_file import whole_file
    from daq.exchange import writing
    from daq.exchange.export import Export

    settings = station.export
    assert settings
    start, end = station.calendar.day_span(day)
    with database.reading() as tx:
        if not records.span(tx, start, end):
            return
    usual_extension = EXTENSIONS[settings.format][0]
    with whole_file(settings.folder / f"{station.database.stem}-{day}{usual_extension}") as out:
        export = Export(database, station, settings.every, start, end, stats=settings.stats)
        writing.write(export, settings.format, out)
