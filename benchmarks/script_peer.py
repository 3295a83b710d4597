"""What a researcher would write in place of solardaq: pandas reads a year, pvlib adds the clear sky, SQLite keeps it.

Arguments: CSV file with times in UTC, database file, latitude, longitude, elevation.
"""

import sqlite3
import sys
from contextlib import closing

import pandas as pd
import pvlib

log, database, latitude, longitude, elevation = sys.argv[1:]
table = pd.read_csv(log, parse_dates=["time"])
times = pd.DatetimeIndex(table["time"], tz="UTC")
place = pvlib.location.Location(float(latitude), float(longitude), altitude=float(elevation))
sun = place.get_solarposition(times, method="ephemeris")
table["ghi_clear"] = place.get_clearsky(times, solar_position=sun)["ghi"].to_numpy()
with closing(sqlite3.connect(database)) as connection:
    table.to_sql("records", connection, index=False)  # with no index, which is the quickest way
