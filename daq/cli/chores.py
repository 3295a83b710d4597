"""The daemon's chores that run in a process of their own. Arguments and result travel pickled, through pipes."""

import logging
import pickle
import re
import sys
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

from daq.common.errors import DaqError
from daq.common.extras import extra
from daq.common.system import be_nice
from daq.station.station import Station
from daq.store.journal import Alarm

_DIAGNOSED_DAYS = 60
_STILL_THERE = 7 * 86400  # s; a finding that ended longer ago is over
_REWRITTEN_DAYS = 1  # before yesterday, for a logger's late records


def notify(station: Station, alarms: Sequence[Alarm]) -> Sequence[Alarm]:
    """All of them in one message."""
    apprise = extra("notify", "apprise")
    stamp = station.calendar.stamp
    lines = []
    logging.disable()  # its messages may quote a URL
    for alarm in alarms:
        lines += [f"{stamp(alarm.since)} ALARM {alarm.kind}: {alarm.message}"] * (not alarm.notified)
        lines += (
            [f"{stamp(alarm.cleared)} cleared: {alarm.kind} {alarm.subject}".strip()]
            if alarm.cleared is not None
            else []
        )
    is_raised = any(alarm.cleared is None for alarm in alarms)
    title = f"{' '.join(station.site.name.split())}: {'alarm' if is_raised else 'alarm cleared'}"
    failed = []
    for number, url in enumerate(station.alarms.notify, 1):
        sender = apprise.Apprise()
        kind = "warning" if is_raised else "success"
        is_known = sender.add(url) or sender.add(re.sub("^http", "json", url))
        if not (is_known and sender.notify(body="\n".join(lines), title=title, notify_type=kind, body_format="text")):
            failed.append(
                f"{number} ({url.partition(':')[0]}) "
                f"{'did not take it' if is_known else 'is no URL that Apprise knows'}"
            )
    if len(failed) == len(station.alarms.notify):  # where one has it, the others would get it again and again
        raise DaqError(f"In `notify`, address {'; '.join(failed)}.")
    return alarms


def diagnose(station: Station, now: float) -> dict[str, str]:
    """The findings that still hold, by kind and subject."""
    from daq.diagnosis.diagnose import diagnose as run
    from daq.store.database import Database

    with Database(station.database) as database:
        findings = run(database, station, now - _DIAGNOSED_DAYS * 86400, now).findings
    return {f"{f.kind} {f.subject}": f.message for f in findings if f.end > now - _STILL_THERE and not f.is_over}


def export(station: Station, since: float | None, now: float) -> None:
    """A file for each day that has ended since the last time."""
    from daq.common.formats import EXTENSIONS
    from daq.common.whole_file import whole_file
    from daq.exchange import writing
    from daq.exchange.export import Export
    from daq.store import records
    from daq.store.database import Database

    assert station.export
    settings, calendar = station.export, station.calendar
    settings.folder.mkdir(exist_ok=True)
    day = calendar.day_of(min(since or now, now)) - timedelta(_REWRITTEN_DAYS)
    with Database(station.database) as database:
        while (span := calendar.day_span(day))[1] <= now:
            with database.reading() as tx:
                has_records = records.span(tx, *span)
            if has_records:
                with whole_file(
                    settings.folder / f"{station.database.stem}-{day}{EXTENSIONS[settings.format][0]}"
                ) as out:
                    writing.write(
                        Export(database, station, settings.every, *span, stats=settings.stats), settings.format, out
                    )
            day += timedelta(1)


if __name__ == "__main__":
    be_nice()
    chores: dict[str, Callable[..., Any]] = {"notify": notify, "diagnose": diagnose, "export": export}
    try:
        sys.stdout.buffer.write(pickle.dumps(chores[sys.argv[1]](*pickle.load(sys.stdin.buffer))))
    except (DaqError, OSError) as error:
        sys.exit(str(error))
