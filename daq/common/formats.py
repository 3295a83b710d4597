"""The file formats and the kinds of row that an export can have."""

EXTENSIONS = {  # by format; the first is the usual one
    "csv": (".csv", ".txt", ""),
    "csv-semicolon": (".csv",),
    "xlsx": (".xlsx",),
    "parquet": (".parquet", ".pq"),
    "jsonl": (".jsonl", ".ndjson"),
    "toa5": (".dat", ".toa5"),
    "netcdf": (".nc", ".nc4"),
}
ROWS = ("sample", "record", "hour", "day", "month")  # what a row may stand for

# What exports say of the sky by day and month.
DAY_COLUMNS = (
    "g0",
    "day_length",
    "sunshine_duration",
    "clearness_index",
    "clear_sky_index",
    "night_offset",
    "clear_days",
    "cloudy_days",
)
