"""`daq diagnose`."""

import click

from daq.cli.options import json_option, span_options
from daq.cli.output import print_json, say, terminal
from daq.cli.spans import past_span
from daq.cli.stations import config_option, give_way, the_station, with_past


@click.command()
@config_option
@span_options
@json_option
def diagnose(start: str | None, end: str | None, as_json: bool) -> None:
    """Say what is wrong with the sensors, the clock or the collectors."""
    from daq.diagnosis.diagnose import diagnose as run
    from daq.store.source import open_source
    from daq.views import tables

    station = with_past(the_station())
    give_way(station)
    with open_source(station) as database:
        result = run(database, station, *past_span(database, station, start, end))
    if as_json:
        stamp = station.calendar.stamp
        findings = []
        for finding in result.findings:
            in_words = {"start": stamp(finding.start), "end": stamp(finding.end), "message": finding.message}
            findings.append(vars(finding) | in_words)
        print_json({"findings": findings, "notes": result.notes})
        return
    if result.has_data:
        terminal().print(*tables.findings(result.findings, station.calendar), sep="\n")
    for note in result.notes:
        say(note)
