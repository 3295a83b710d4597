"""What a researcher would write in place of solardaq: pandas reads a year, pvlib adds the clear sky, SQLite keeps it.

Arguments: CSV file with times in UTC, database file, latitude, longitude, elevation.
"""

import sqlite3
import sys
from contextlib import closing

import pandas as pd
import pvlib

log, database, latitude, longitude, elevation = sys.argv[1:]
table = pd.read_csv(log, index_col="time", parse_dates=True).tz_localize("UTC")
place = pvlib.location.Location(float(latitude), float(longitude), altitude=float(elevation))
sun = place.get_solarposition(table.index, method="ephemeris")
table["ghi_clear"] = place.get_clearsky(table.index, solar_position=sun)["ghi"]
with closing(sqlite3.connect(database)) as connection:
    table.to_sql("records", connection, if_exists="replace")
