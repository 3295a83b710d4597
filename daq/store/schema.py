"""The tables. A change here needs a step in `migrations`. Times are Unix seconds, or ms where named so."""

from typing import Any

import sqlalchemy
from sqlalchemy import BigInteger, Column, Float, Index, LargeBinary, MetaData, Table, Text

metadata = MetaData()
Integer = sqlalchemy.Integer().with_variant(BigInteger(), "postgresql")


def _id() -> Column[int]:
    return Column("id", Integer, primary_key=True)


def _key(*names: str) -> list[Column[int]]:
    return [Column(name, Integer, primary_key=True, autoincrement=False) for name in names]


def _floats(*names: str) -> list[Column[float]]:
    return [Column(name, Float) for name in names]


station = Table(  # one row
    "station",
    metadata,
    Column("name", Text, nullable=False),
    *_floats("latitude", "longitude", "elevation"),
    Column("timezone", Text),
    Column("recorded_until", Integer),  # samples up to here have become records
    Column("longest_record", Integer, nullable=False),  # bounds the search for records that cover a time
    Column("clock_offset", Float, nullable=False),  # of the daemon's clock from the system's
    Column("revision", Integer, nullable=False),  # rises when the daemon must replay the day
    Column("has_fractions", Integer, nullable=False),  # of a second, in the time of a packed sample
    Column("samples_from", Integer),  # older ones have been thinned out
    Column("is_open", Integer),  # a daemon has started, and not stopped in order
    Column("memory", Float),  # MiB that the daemon takes
    Column("document", Text),  # JSON: the station file as it was last loaded
)

channels = Table(
    "channels",
    metadata,
    _id(),
    Column("name", Text, nullable=False, unique=True),
    Column("quantity", Text, nullable=False),
    Column("unit", Text, nullable=False),
    Column("first_record", Integer),
    Column("last_record", Integer),
)

calibrations = Table(
    "calibrations",
    metadata,
    _id(),
    Column("channel", Integer, nullable=False),
    Column("valid_from", Float),  # NULL: from the beginning
    Column("calibration", Text, nullable=False),  # JSON
    Column("source", Text, nullable=False),
    Column("entered", Float, nullable=False),
)

versions = Table(  # of what gives data its meaning; see `daq.store.versions`
    "versions",
    metadata,
    _id(),
    *_floats("start", "until"),  # NULL: without limit
    Column("meaning", Text, nullable=False),  # JSON
    Column("source", Text, nullable=False),
    Column("entered", Float, nullable=False),
)

renames = Table(  # those that wait for the station file to be edited
    "renames",
    metadata,
    _id(),
    Column("kind", Text, nullable=False),  # "channels" or "collectors"
    Column("old", Text, nullable=False),
    Column("new", Text, nullable=False),
)

imports = Table(
    "imports",
    metadata,
    _id(),
    Column("entered", Float, nullable=False),
    Column("file", Text, nullable=False),
    *_floats("start", "until"),
    Column("state", Text, nullable=False),  # "stored", "undoing" or "undone"
)

import_parts = Table(  # what an import did to one channel in a short span; see `daq.store.imports`
    "import_parts",
    metadata,
    _id(),
    Column("number", Integer, nullable=False, index=True),  # of the import
    Column("channel", Integer, nullable=False),
    Column("kind", Text, nullable=False),
    Column("first", Integer, nullable=False),
    Column("last", Integer, nullable=False),
    Column("data", LargeBinary, nullable=False),
)

memos = Table("memos", metadata, Column("name", Text, primary_key=True), Column("value", Text, nullable=False))

devices = Table(
    "devices",
    metadata,
    Column("name", Text, primary_key=True),
    Column("state", Text, nullable=False),
    Column("since", Float, nullable=False),
    Column("message", Text, nullable=False),
    Column("identity", Text, nullable=False),
    Column("polls", Integer, nullable=False),
    Column("failures", Integer, nullable=False),
    Column("serial", Text, nullable=False),
    Column("clock_skew", Float),  # s by which a logger's clock is ahead
)

cursors = Table(  # how far each logger's memory has been collected, in its driver's own words
    "cursors", metadata, Column("device", Text, primary_key=True), Column("position", Text, nullable=False)
)

notes = Table(
    "notes",
    metadata,
    _id(),
    Column("start", Float, nullable=False),
    Column("until", Float, nullable=False),
    Column("text", Text, nullable=False),
    Column("masks", Text, nullable=False),  # JSON: channel names
    Column("entered", Float, nullable=False),
    Column("lifted", Float),  # when its masks were taken off
)

changes = Table(  # spans of the past that have changed, and how far what depends on them has followed
    "changes",
    metadata,
    _id(),
    Column("start", Integer, nullable=False),
    Column("until", Integer, nullable=False),
    Column("records_at", Integer, nullable=False),
    Column("derived_at", Integer, nullable=False),
    Column("pending", Integer, nullable=False, index=True),
)

events = Table(
    "events",
    metadata,
    _id(),
    Column("time", Float, nullable=False, index=True),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("until", Float),  # the end of a gap
)

alarms = Table(  # those in force, and cleared ones whose end has not yet been sent; `events` has their history
    "alarms",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("since", Float, primary_key=True),
    Column("message", Text, nullable=False),
    Column("cleared", Float),
    Column("told", Integer, nullable=False),  # its beginning has been sent
)

chores = Table(  # when each scheduled job was last done
    "chores", metadata, Column("name", Text, primary_key=True), Column("done", Float, nullable=False)
)

clock_doubts = Table("clock_doubts", metadata, _id(), *_floats("start", "until"))

layouts = Table(
    "layouts",
    metadata,
    _id(),
    Column("device", Text, nullable=False),
    Column("interval_ms", Integer, nullable=False),
    Column("columns", Text, nullable=False),  # JSON: [[channel, raw unit], …]
)

scans = Table(  # staged until their hour is over
    "scans",
    metadata,
    *_key("time_ms", "layout", "lap"),  # `lap` is the clock epoch: a new one begins at each start and clock step
    Column("data", LargeBinary, nullable=False),
    sqlite_with_rowid=False,
)

undated_scans = scans.to_metadata(metadata, name="undated_scans")  # stamped by a clock that was not yet set

sample_blocks = Table(  # each lies within one UTC hour
    "sample_blocks",
    metadata,
    _id(),
    Column("layout", Integer, nullable=False),
    Column("first_ms", Integer, nullable=False),
    Column("last_ms", Integer, nullable=False, index=True),
    Column("data", LargeBinary, nullable=False),
    Index("ix_sample_blocks_layout", "layout", "last_ms"),
)

origins = Table(  # the raw unit and calibration behind a record, from which it can be recalibrated
    "origins", metadata, _id(), Column("calibration", Text, nullable=False)
)

# Channels share rows, eight to a bank: channel n has slot (n - 1) % 8 of bank (n - 1) // 8. Against a row for
# each channel, that is smaller and several times faster, and unlike a column for each it needs no change of
# schema as channels come and go. A slot holds a record if its flags are not NULL.
BANK_SIZE = 8
RECORD_FIELDS = ("flags", "value", "covered", "minimum", "maximum", "std", "count", "origin", "cold_junction")
READINGS_FIELDS = ("value", "minimum", "maximum", "std", "count", "flags")  # those that the view `readings` shows


def _record_columns() -> list[Column[Any]]:
    columns: list[Column[Any]] = []
    for field in RECORD_FIELDS:
        kind = Integer if field in ("flags", "count", "origin") else Float()
        columns += [Column(f"{field}_{slot}", kind) for slot in range(BANK_SIZE)]
    return columns


records = Table(
    "records",
    metadata,
    *_key("time", "duration", "bank"),
    *_record_columns(),
    sqlite_with_rowid=False,
)

touched = Table(  # the hours in which records or derived series have been written, for publishing
    "touched",
    metadata,
    *_key("hour"),  # which holds the times after it, up to the next
    Column("sequence", Integer, nullable=False, index=True),
    Column("stamp", Integer, nullable=False),  # random, so that it is not repeated after a restore
)

publications = Table(  # the servers that this station is published to
    "publications",
    metadata,
    Column("server", Text, primary_key=True),  # its own id
    Column("address", Text, nullable=False),
    Column("token", Text, nullable=False),  # by which it knew this station before the last connection
    Column("next_token", Text, nullable=False),  # by which it knows it since, unless that connection broke off
    Column("complete_at", Float),  # when it last had everything
)

# What follows is derived from the records, and can be rebuilt.

sky = Table("sky", metadata, *_key("time", "duration"), *_floats("solar_zenith", "ghi_clear"), sqlite_with_rowid=False)

sky_days = Table(  # what each day's clear minutes teach the adaptive model; see `daq.models.recent_sky.ClearDay`
    "sky_days",
    metadata,
    *_key("time", "duration"),
    *_floats("clarity", "weight", "effect", "spread", "slope"),
    *_floats("own_clarity", "own_slope"),  # what is left of those when the beam's haze is taken out
    sqlite_with_rowid=False,
)

series_lists = Table("series_lists", metadata, _id(), Column("names", Text, nullable=False))  # JSON

overview = Table(  # each hour's means, for plots of months and years
    "overview",
    metadata,
    *_key("time", "duration"),
    Column("series", Integer, nullable=False),
    Column("means", LargeBinary, nullable=False),  # float32, in the order of that list
    sqlite_with_rowid=False,
)

sum_lists = Table("sum_lists", metadata, _id(), Column("names", Text, nullable=False))  # JSON: {series: how many sums}

hour_sums = Table(  # see `daq.store.hour_sums`; they are not published
    "hour_sums",
    metadata,
    *_key("time"),
    Column("duration", Integer, nullable=False),
    Column("series", Integer, nullable=False),
    Column("sums", LargeBinary, nullable=False),  # float64, in the order of that list
)

collectors = Table("collectors", metadata, _id(), Column("name", Text, nullable=False))

collector_records = Table(
    "collector_records",
    metadata,
    *_key("time", "duration", "collector"),
    *_floats("irradiance", "power", "power_predicted", "power_clear", "temperature", "temperature_predicted"),
    *_floats("power_estimated"),  # the part of `power` that was not measured
    sqlite_with_rowid=False,
)

collector_hours = Table(  # those that count in the power check; W, with no safety factor
    "collector_hours",
    metadata,
    *_key("time", "duration", "collector"),
    *_floats("measured", "estimated"),
    sqlite_with_rowid=False,
)

collector_days = Table(  # energies in MJ
    "collector_days",
    metadata,
    *_key("time", "duration", "collector"),
    *_floats("q", "q_predicted", "q_clear", "q_drawn", "solar_fraction", "demand"),
    *_floats("paired_heat", "paired_irradiation", "measured_seconds", "predicted_seconds"),
    *_floats("q_per_kelvin", "paired_per_kelvin"),
    *_floats("q_backup", "q_compared", "q_doubt", "basis", "night_loss", "working_temperature"),
    sqlite_with_rowid=False,
)


def _from_slot(field: str) -> str:
    """Write SQL that takes a field from the slot of channel `c` in the record `r`."""
    cases = " ".join(f"WHEN {slot} THEN r.{field}_{slot}" for slot in range(BANK_SIZE))
    return f"CASE (c.id - 1) % {BANK_SIZE} {cases} END"


READINGS_VIEW = f"""
CREATE VIEW readings AS
SELECT (SELECT name FROM station) AS station, r.time, r.duration, c.name AS channel,
    {", ".join(f"{_from_slot(field)} AS {field}" for field in READINGS_FIELDS)}
FROM records AS r CROSS JOIN channels AS c
WHERE c.id BETWEEN r.bank * {BANK_SIZE} + 1 AND (r.bank + 1) * {BANK_SIZE} AND {_from_slot("flags")} IS NOT NULL
"""
