"""The export formats, and the extensions that stand for each. The first is the usual one."""

EXTENSIONS = {
    "csv": (".csv", ".txt", ""),
    "csv-semicolon": (".csv",),
    "xlsx": (".xlsx",),
    "parquet": (".parquet", ".pq"),
    "jsonl": (".jsonl", ".ndjson"),
    "toa5": (".dat", ".toa5"),
    "netcdf": (".nc", ".nc4"),
}
