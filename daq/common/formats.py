"""What an export can be."""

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
