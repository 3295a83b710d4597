"""What an import understood and did, in words."""

from collections.abc import Iterator

from daq.common.constants import HOUR_S, MS_PER_S
from daq.exchange.importer import Import, Outcome
from daq.exchange.mapping import MappedColumn
from drivers.common.schema import spell_duration
from drivers.common.tables.reader import Timing
from drivers.common.tables.source import TextFile
from drivers.common.tables.workbook import Workbook

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks"}
_DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_ROW_KINDS = 4
_MOST_UNUSED_COLUMNS = 200


def describe(job: Import, outcome: Outcome, now: float) -> list[str]:
    """Give the lines of an import's summary."""
    details = [f"time: {_time(job, outcome.table.timing)}", f"rows: {_rows(job, outcome)}"]
    details.append(f"lines: {_lines(outcome)}")
    details += [line for entry in job.mapped for line in _column(job, outcome, entry)]
    unused = _unused_columns(job)
    if job.options.dry_run and unused:
        details.append(f"not imported: {', '.join(unused[:_MOST_UNUSED_COLUMNS])}")
    details += _warnings_about_file(job, outcome)
    details += outcome.preview.warnings()
    details += _warnings_about_history(job, outcome)
    if outcome.end > now + HOUR_S:
        details.append("Some rows lie in the future. Check the logger's clock, the time zone and --date-order.")
    return [f"{job.path}: {_form(job, outcome)}"] + [f"  {line}" for line in details]


def describe_without_site(job: Import, outcome: Outcome, now: float) -> list[str]:
    """Give the summary without what rests on the sun's position."""
    outcome.rejected.clear()
    about_the_sun = outcome.preview.warnings()
    return [line for line in describe(job, outcome, now) if line.strip() not in about_the_sun]


def _form(job: Import, outcome: Outcome) -> str:
    source = job.file.source
    words = [str(job.file.shape.format)]
    if isinstance(source, TextFile):
        words += [source.encoding, _SEPARATORS[job.file.shape.separator]]
        if source.is_gzipped:
            words.append("gzip")
    elif isinstance(source, Workbook):
        words.append(f"sheet {source.sheet}")
    if outcome.table.decimal == ",":
        words.append("decimal comma")
    return ", ".join(words)


def _time(job: Import, timing: Timing) -> str:
    shape = job.file.shape
    clauses = [", ".join(str(shape.columns[place]) for place in shape.time.places)]
    if timing.date_order:
        clauses.append(_DATE_ORDERS[timing.date_order])
    clauses.append("with its own offsets" if timing.rows_state_offsets else f"in {timing.zone}")
    if not timing.has_clock:
        period = "month" if timing.is_monthly else "day"
        clauses.append(f"each date is a whole {period}")
    elif job.options.stamps == "instant":
        clauses.append("spot readings, each in the middle of its record")
    elif shape.time.marks:
        clauses.append(f"stamps are {shape.time.marks}s of intervals, as the file says")
    elif job.options.stamps:
        clauses.append(f"stamps are {job.options.stamps}s of intervals")
    else:
        clauses.append("stamps are ends of intervals (see --stamps)")
    return "; ".join(clauses)


def _rows(job: Import, outcome: Outcome) -> str:
    kinds = [
        f"{count} as {kind.name} of {spell_duration(kind.interval_ms / MS_PER_S)}"
        for kind, count in outcome.rows.most_common(_MOST_ROW_KINDS)
    ]
    stamp = job.station.calendar.stamp
    return f"{', '.join(kinds)}, from {stamp(outcome.start)} to {stamp(outcome.end)}"


def _lines(outcome: Outcome) -> str:
    """Account for every line of the file."""
    table = outcome.table
    counts = {
        "of header": table.lines.header,
        "rows": outcome.rows.total(),
        "blank": table.lines.blank,
        "with the time of another row": table.repeated_rows,
        "of other sensors": table.lines.of_other_sensors,
        "skipped": table.skipped.count,
    }
    counts["without values, between the rows"] = table.lines.total - sum(counts.values())
    return f"{table.lines.total} = " + " + ".join(f"{count} {what}" for what, count in counts.items() if count)


def _column(job: Import, outcome: Outcome, entry: MappedColumn) -> Iterator[str]:
    name = entry.channel.name
    added = "to add" if job.options.dry_run else "added"
    conflicting = "replaced" if job.options.replace and not job.options.dry_run else "in conflict"
    counts = {
        added: outcome.merge.added[name],
        "of all rejected as impossible or masked": outcome.rejected[name],
        "already stored": outcome.merge.known[name],
        conflicting: outcome.merge.conflicting[name],
    }
    tally = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
    yield f"{name} ← {entry.column} ({entry.description}): {tally or 'no values'}"
    if spread := outcome.preview.spreads.get(name):
        lowest, middle, highest = (f"{value:.5g}" for value in spread)
        if entry.channel.measurand.is_direction:  # the median of 350° and 10° would point south
            yield f"  lowest {lowest}, highest {highest} {entry.channel.stored_unit}"
        else:
            yield f"  lowest {lowest}, middle {middle}, highest {highest} {entry.channel.stored_unit}".rstrip()


def _unused_columns(job: Import) -> list[str]:
    shape = job.file.shape
    used = {entry.column.place for entry in job.mapped} | set(shape.time.places)
    return [f"{column.place + 1} {column.title}".strip() for column in shape.columns if column.place not in used]


def _warnings_about_file(job: Import, outcome: Outcome) -> Iterator[str]:
    table = outcome.table
    if table.coded_cells:
        yield f"{table.coded_cells} cells held a code for no value, and are missing."
    if table.repeated_rows and not job.file.shape.sensor_places:
        yield f"{table.repeated_rows} rows were repeats, and count once."
    for line, reason in table.skipped.examples:
        yield f"Skipped line {line}: {reason}."
    if more := table.skipped.count - len(table.skipped.examples):
        yield f"Skipped {more} more lines."
    for line, reason in table.odd_cells.examples:
        yield f"Left out a cell of line {line}: {reason}."
    if more := table.odd_cells.count - len(table.odd_cells.examples):
        yield f"Left out {more} more cells."
    for title, line in table.late_titles.items():
        yield f"Line {line} adds the column {title}, which was not read. To import it, split the file at that line."
    if job.file.is_cut_short:
        yield "The file is cut short, and was read as far as it goes. Import it again when you have it whole."


def _warnings_about_history(job: Import, outcome: Outcome) -> Iterator[str]:
    stamp = job.station.calendar.stamp
    for name, time, stored, offered in outcome.merge.examples:
        yield f"Conflict: {name} at {stamp(time)} was stored as {stored:.7g}; the file has {offered:.7g}."
    if outcome.merge.examples and not job.options.replace:
        yield "The stored values are kept. To use the file's values instead, add --replace."
    for name in outcome.dated_calibrations:
        yield f"A dated calibration of {name} counts here, not the station file's: see `daq calibrate {name}`."
    for start, end, edits in outcome.older_versions:
        yield (
            f"From {stamp(start)} to {stamp(end)} the station file counts as it was for the days around, without: "
            f"{edits}. `daq recompute --from --to` applies today's."
        )
    if outcome.merge.number is not None:
        yield f"This is import {outcome.merge.number}. `daq undo {outcome.merge.number}` takes it out again."
