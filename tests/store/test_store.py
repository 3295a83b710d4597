import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from daq.store import blocks, migrations
from daq.store.database import Database, StoreError
from tests.support import Bench, at, daq, export, sql, write_station

NOON = "2026-06-21T12:00+03:00"


@given(st.data(), st.integers(1, 40), st.sampled_from([st.floats(), st.integers(-999, 999).map(lambda n: n / 100)]))
def test_a_block_gives_back_every_bit(data, rows, numbers):
    time = np.sort(data.draw(arrays(np.int64, rows, elements=st.integers(0, 2**42))))
    values = data.draw(arrays(float, (rows, 3), elements=numbers))
    faults = data.draw(arrays(np.uint8, (rows, 3)))
    time_back, values_back, faults_back = blocks.unpack(blocks.pack(time, values, faults), 3)
    assert time_back.tolist() == time.tolist()
    assert repr(values_back.tolist()) == repr(values.tolist())
    assert faults_back.tolist() == faults.tolist()


@pytest.mark.parametrize("step", [1, 0.001, 1372 / 32767])
def test_a_noisy_16_bit_signal_packs_into_under_a_byte_and_a_half(step):
    counts = np.rint(np.linspace(8000, 9000, 3600)[:, None] + np.random.default_rng(0).normal(0, 3, (3600, 16)))
    values = np.round(counts * step, 12)
    assert len(blocks.pack(np.arange(3600) * 1000, values, np.zeros((3600, 16), np.uint8))) / values.size < 1.5


def test_a_damaged_block_is_reported():
    block = blocks.pack(np.arange(50), np.arange(50.0)[:, None], np.zeros((50, 1), np.uint8))
    for damaged in (block[:-3], block[:12] + b"\xff" + block[13:], b"\x09" + block[1:], b""):
        with pytest.raises(StoreError, match="damaged"):
            blocks.unpack(damaged, 1)


def test_the_readings_view_needs_nothing_but_sqlite():
    Bench(NOON, {"t": "temperature"}, {"t": lambda now: 20 + now % 2}).run(60)
    with closing(sqlite3.connect("station.db")) as connection:
        rows = connection.execute("SELECT * FROM readings")
        names = " ".join(column[0] for column in rows.description)
        assert names == "station time duration channel value minimum maximum std count flags"
        assert rows.fetchall() == [("Test", at(NOON) + 60, 60, "t", 20.5, 20, 21, 0.5, 60, 0)]
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)


def test_finished_hours_are_packed_and_read_the_same():
    site = {"sample_interval": "10s", "commit_interval": "5min"}
    Bench("2026-06-21T11:50+03:00", {"x": "other"}, {"x": lambda now: now % 977 / 8}, site).run(4800)
    assert sql("SELECT (last_ms - first_ms) / 1000 FROM sample_blocks") == [(590,), (3590,)]
    assert sql("SELECT count(*) FROM scans") == [(60,)]
    assert export("--every", "sample").x.tolist() == [(at(NOON) - 590 + 10 * n) % 977 / 8 for n in range(480)]


def test_channels_come_go_and_change_places_without_loss():
    signals = {"a": 1, "b": 2, "c": 3}
    Bench(NOON, {"a": "other", "b": "other"}, signals).run(60)
    Bench("2026-06-21T12:01+03:00", {"c": "other", "a": "other"}, signals).run(60)
    assert export()[["c", "a", "b"]].fillna(0).to_numpy().tolist() == [[0, 1, 2], [3, 1, 0]]
    assert export("--every", "sample").count().to_dict() == {"time": 120, "c": 60, "a": 120, "b": 60}
    assert "b" not in export("--from", "2026-06-21T12:01")


def test_more_channels_than_one_row_holds():
    signals = {f"c{n}": n for n in range(20)}
    Bench(NOON, dict.fromkeys(signals, "other"), signals).run(60)
    assert dict(sql("SELECT channel, value FROM readings")) == signals
    assert signals == export().iloc[0][list(signals)].to_dict()


def test_a_channel_cannot_silently_change_its_unit():
    Bench(NOON, {"x": "temperature"}, {"x": 20}).run(60)
    write_station(channels={"x": {"quantity": "flow"}})
    assert "Give the channel a new name" in daq("run", "--for", "1s", status=2).stderr


def test_an_older_file_is_migrated_whole_or_not_at_all(monkeypatch):
    Bench(NOON, {"t": "temperature"}, {"t": 20}).run(60)
    version = migrations.current_version()

    def add_column(operations):
        operations.add_column("channels", sa.Column("remark", sa.Text))

    def fail(operations):
        raise KeyboardInterrupt

    steps = list(migrations.STEPS)
    monkeypatch.setattr(migrations, "STEPS", [*steps, add_column, fail])
    with pytest.raises(KeyboardInterrupt):
        Database(Path("station.db"), writable=True)
    assert sql("PRAGMA user_version") == [(version,)]
    assert sql("SELECT value FROM readings") == [(20,)]

    monkeypatch.setattr(migrations, "STEPS", [*steps, add_column])
    assert export().t.tolist() == [20]
    assert sql("SELECT remark, value FROM channels, readings") == [(None, 20)]
    assert sql("PRAGMA user_version") == [(version + 1,)]


def make_a_newer_file():
    Database(Path("station.db"), writable=True).close()
    sql("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (make_a_newer_file, "Upgrade solardaq"),
        (lambda: sql("CREATE TABLE archive (x)"), "another program's database"),
    ],
)
def test_a_file_that_is_not_ours_to_use_is_refused_untouched(spoil, message):
    write_station()
    spoil()
    before = Path("station.db").read_bytes()
    for command in (("run", "--for", "1s"), ("export",), ("status",)):
        assert message in daq(*command, status=1).stderr
    assert Path("station.db").read_bytes() == before


@pytest.mark.parametrize("value", [0, 3.25e-9, -0.015625, 0.1, 812.3, -4e9, 16777216])
def test_values_of_any_size_reach_the_export(value):
    Bench(NOON, {"x": "other"}, {"x": value}, {"record_interval": "1s"}).run(1)
    assert export().x[0] == approx(value, rel=1e-7)
