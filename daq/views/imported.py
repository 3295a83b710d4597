"""What an import understood and did, in words."""

from collections.abc import Iterator

from daq.exchange.importer import Import
from drivers.common.schema import spell_duration
from drivers.common.tables.dates import ORDER_NAMES

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks"}


def describe(done: Import, now: float) -> Iterator[str]:
    reader, options, stamp = done.reader, done.options, done.station.calendar.stamp
    source, shape = reader.source, reader.shape
    form = [f"sheet {source.sheet}"] if source.is_workbook else [source.encoding, _SEPARATORS[shape.separator]]
    form += ["gzip"] * source.is_packed + ["decimal comma"] * (reader.decimal == ",")
    yield f"{done.file}: {shape.kind}, {', '.join(form)}"
    time = [", ".join(str(shape.columns[index]) for index in shape.time.columns), ORDER_NAMES.get(reader.order)]
    time.append(f"in {reader.zone}" if reader.zone else "with its own offsets")
    if not reader.has_clock:
        time.append("each date is a whole " + ("month" if reader.is_monthly else "day"))
    else:
        time.append(f"stamps are {options.stamps or 'end'}s of intervals" + " (see --stamps)" * (not options.stamps))
    yield f"  time: {'; '.join(filter(None, time))}"
    kinds = (f"{n} as {kind} of {spell_duration(ms / 1000)}" for (kind, ms), n in done.kinds.most_common(4))
    yield f"  rows: {', '.join(kinds)}, from {stamp(done.first)} to {stamp(done.last)}"
    merge = done.merge
    for entry in done.mapped:
        name = entry.channel.name
        counts = {
            "to add" if options.dry_run else "added": merge.added[name],
            "of all rejected as impossible or masked": done.rejected[name],
            "already stored": merge.known[name],
            "replaced" if options.replace and not options.dry_run else "in conflict": merge.conflicting[name],
        }
        tally = ", ".join(f"{count} {what}" for what, count in counts.items() if count) or "no values"
        yield f"  {name} ← {entry.column} ({entry.reading}): {tally}"
    used = {entry.column.place for entry in done.mapped} | set(shape.time.columns)
    if options.dry_run and (unused := [column for column in shape.columns if column.place not in used]):
        yield f"  not imported: {', '.join(f'{c.place + 1} {c.title}'.strip() for c in unused[:200])}"
    yield from (f"  {line}" for line in _warnings(done, now))


def _warnings(done: Import, now: float) -> Iterator[str]:
    reader, stamp = done.reader, done.station.calendar.stamp
    if reader.parser.voided:
        yield f"{reader.parser.voided} cells held a code for no value, and are missing."
    if reader.repeated:
        yield f"{reader.repeated} rows were repeats, and count once."
    skipped = reader.parser.skipped
    yield from (f"Skipped line {line}: {why}." for line, why in skipped.examples)
    if more := skipped.count - len(skipped.examples):
        yield f"Skipped {more} more lines."
    if reader.source.cut_short:
        yield "The file is cut short, and was read as far as it goes. Import it again when you have it whole."
    for name, time, stored, offered in done.merge.examples:
        yield f"Conflict: {name} at {stamp(time)} was stored as {stored:.7g}; the file has {offered:.7g}."
    if done.merge.examples and not done.options.replace:
        yield "The stored values are kept. --replace takes the file's instead."
    for name in done.dated_calibrations:
        yield f"A dated calibration of {name} counts here, not the station file's: see `daq calibrate {name}`."
    if done.last > now + 3600:
        yield "Some rows lie in the future. Check the logger's clock, the time zone and --date-order."
