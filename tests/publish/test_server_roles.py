"""A role for each station, and roles that only read."""

import csv
import io
from contextlib import chdir
from pathlib import Path

import psycopg
import pytest

from daq.store.server import PUBLISHED
from tests.publish.support import add_day, ask, assert_equal, describe, names, publish, readings, restore
from tests.servers import Postgres
from tests.support import daq, export


def roles(url, *options):
    """Give the URL of each role that the command makes, with its password."""
    rows = csv.DictReader(io.StringIO(daq("roles", url, *options).stdout))
    return [f"{row['url']}?password={row['password']}" for row in rows]


def run(url, statement):
    with psycopg.connect(url, autocommit=True) as link:
        return link.execute(statement).rowcount


def everything(url, station):
    query = "SELECT CAST(t AS TEXT) FROM daq.{} AS t WHERE t.station = %s ORDER BY 1"
    return [ask(url, query.format(table.name), station) for table in PUBLISHED]


@pytest.fixture
def shared(url):
    """The URL of a shared role that owns the database and is no superuser."""
    database = url.rpartition("/")[2]
    run(url, f"CREATE ROLE of_{database} LOGIN PASSWORD '{Postgres.PASSWORD}'")
    run(url, f"ALTER DATABASE {database} OWNER TO of_{database}")
    describe()
    add_day(1)
    return url.replace("solar@", f"of_{database}@")


@pytest.mark.long
def test_a_stations_role_writes_only_its_own_rows_and_the_shared_role_goes_on(url, shared):
    publish(shared)
    [own] = roles(url, "--station", "Gîza roof")
    before = everything(url, 1)
    Path("other").mkdir()
    with chdir("other"):
        describe("Gîza roof")
        Path("old.csv").write_text("time,air\n2019-12-31T22:00Z,1.5\n2019-12-31T23:00Z,2.5\n")  # needs new partitions
        daq("import", "old.csv")
        add_day(1, warmer=5)
        publish(own)
        assert_equal(own, "Gîza roof")
    for table in PUBLISHED:
        assert run(own, f"DELETE FROM daq.{table.name} AS t WHERE t.station = 1") == 0
        assert run(own, f"UPDATE daq.{table.name} AS t SET station = 2 WHERE t.station = 1") == 0
    assert run(own, "UPDATE daq.stations SET name = 'Mine' WHERE id = 1") == 0
    for statement in (
        "INSERT INTO daq.touched VALUES (1, 5, 5, 5)",
        "INSERT INTO daq.touched VALUES (-1, 5, 5, 5)",
        "UPDATE daq.records SET station = 1",
        "DELETE FROM daq.records_2026_03",
        "DELETE FROM daq.records_2019_12",
        "DELETE FROM daq_station.records",
        "TRUNCATE daq.records",
        "DROP TABLE daq.records",
        "DELETE FROM daq.stations",
        "UPDATE daq.stations SET role = NULL",
        "UPDATE daq.server SET version = 9",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            run(own, f"SET daq.station = 1; {statement}")
    assert "daq roles" in publish(own, "--replace", status=1)
    assert everything(url, 1) == before
    add_day(2)
    publish(shared)
    assert_equal(shared)


def test_a_station_takes_up_its_role_and_keeps_its_data_through_a_restore(url, shared):
    publish(shared)
    [own] = roles(url, "--station", "Test")
    daq("backup", "backup.db")
    add_day(2)
    publish(own)
    assert_equal(own)
    restore("backup.db")
    assert "holds more" in publish(own)
    assert len(readings(own)) == 144
    publish(own, "--replace")
    assert_equal(own)
    assert names(url) == ["Test"]


def test_a_reader_reads_all_and_writes_nothing(url, shared):
    own, reader = roles(url, "--station", "Test", "--reader", "grafana")
    publish(own)
    assert_equal(reader)
    assert "rights" in publish(reader, status=1)
    for statement in ("DELETE FROM daq.records", "SELECT daq.add_partitions(0)"):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            run(reader, statement)
    add_day(2)
    publish(shared)  # the superuser has set up the tables for it
    assert export("--server", reader).equals(export())


def test_a_new_password_shuts_out_whoever_has_the_old_one(url, shared):
    [old] = roles(url, "--station", "Test")
    with psycopg.connect(old) as link:
        [new] = roles(url, "--station", "Test")
        with pytest.raises(psycopg.OperationalError):
            link.execute("SELECT pg_sleep(5)")
    assert old.partition("password=")[2] not in publish(old, status=1)
    publish(new)
    assert names(url) == ["Test"]


def test_a_call_that_is_refused_changes_nothing_and_shows_no_password(url, shared):
    assert "CREATEROLE" in daq("roles", shared, "--station", "Test", status=1).stderr
    assert "exists" in daq("roles", url, "--station", "Test", "--reader", "solar", status=2).stderr
    assert "--reader" in daq("roles", url, "--reader", "a b", status=2).stderr
    assert ask(url, "SELECT FROM pg_namespace WHERE nspname = 'daq'") == []
    for bad, status in ((url.replace("@", ":wr0ng@"), 1), ("postgresql://a:wr0ng%@[", 2), ("a:wr0ng@host", 2)):
        assert "wr0ng" not in daq("roles", bad, status=status).output
    with_password = url.replace("@", f":{Postgres.PASSWORD}@")
    assert Postgres.PASSWORD not in daq("roles", with_password, "--station", "Test").output
