"""What the tests of a PostgreSQL server share."""

from pathlib import Path

import pandas as pd
import psycopg

from tests.support import HEATER, HEATER_CHANNELS, Bench, bulk, channels_of, daq, export, sql, write_station

READINGS = "SELECT {}, duration, channel, value, minimum, maximum, std, count, flags FROM readings {} ORDER BY 1, 2, 3"


def ask(url, query, *parameters):
    with psycopg.connect(url) as link:
        return link.execute(query, parameters or None).fetchall()


def assert_equal(url, name="Test"):
    """Hold that the server's station of this name has what the file in the working folder has."""
    on_server = ask(url, READINGS.format("extract(epoch FROM time)::bigint", "WHERE station = %s"), name)
    assert on_server == sql(READINGS.format("time", ""))
    for every in ("record", "day"):
        on_server = export("--every", every, "--stats", "--server", url, "--station", name)
        assert on_server.equals(export("--every", every, "--stats"))
    of_station = f"WHERE station = (SELECT id FROM daq.stations WHERE name = '{name}')"
    for table, columns in (("events", "id, time, message"), ("calibrations", "id, valid_from, calibration")):
        on_server = ask(url, f"SELECT {columns} FROM daq.{table} {of_station} ORDER BY 1")
        assert on_server == sql(f"SELECT {columns} FROM {table} ORDER BY 1")


def heater(start="2026-06-30T22:00+03:00", tank=20):
    signals = {"poa": lambda now: now % 70, "air": 25, "tank": lambda now: tank + now % 86400 / 8000}
    return Bench(start, HEATER_CHANNELS, signals, bulk("10min", "20min"), collectors={"roof": HEATER})


def describe(name="Test", channels=None, collectors=None, **site):
    """Write the station file of a heater whose data is imported."""
    channels = channels_of(**channels or HEATER_CHANNELS)
    write_station(site={"name": name, **site}, channels=channels, collectors=collectors or {"roof": HEATER})


def add_day(day, *options, channels=("poa", "air", "tank"), warmer=0):
    """Import the daylight of a day of March 2026: 24 rows."""
    times = pd.date_range(f"2026-03-{day:02}T04:30Z", periods=24, freq="30min")
    values = [[300 + day] * 24, [20 + warmer] * 24, [20 + warmer + row / 2 for row in range(24)], [day] * 24]
    pd.DataFrame({"time": times, **dict(zip(channels, values, strict=False))}).to_csv(f"{day}.csv", index=False)
    daq("import", f"{day}.csv", *options)


def restore(file):
    for old in Path().glob("station.db*"):
        if not old.name.endswith(".lock"):
            old.rename(f"replaced-{old.name}")
    if file:
        Path("station.db").write_bytes(Path(file).read_bytes())


def publish(url, *options, status=0):
    return daq("publish", url, "--once", *options, status=status).stderr


def readings(url, name="Test"):
    return ask(url, READINGS.format("extract(epoch FROM time)::bigint", "WHERE station = %s"), name)


def names(url):
    return [name for (name,) in ask(url, "SELECT name FROM daq.stations ORDER BY id")]


def heat(url, collector="roof"):
    return export("--every", "day", "--server", url)[f"{collector}_q"].dropna().tolist()
