"""The least that a logger on the same libraries can do: poll, insert one row, commit.

Arguments: TCP port, database file. It polls on the half second, so that it never competes with the daemon.
"""

import sys
import time
from datetime import UTC, datetime

import numpy as np
import sqlalchemy as sa
from apscheduler.schedulers.blocking import BlockingScheduler
from pymodbus.client import ModbusTcpClient

client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))
names = [f"c{n}" for n in range(16)]
scans = sa.Table(
    "scans", sa.MetaData(), sa.Column("time", sa.Integer, primary_key=True), *(sa.Column(n, sa.Float) for n in names)
)
connection = sa.create_engine(f"sqlite:///{sys.argv[2]}", connect_args={"check_same_thread": False}).connect()
connection.exec_driver_sql("PRAGMA journal_mode = WAL")
connection.exec_driver_sql("PRAGMA synchronous = FULL")
scans.create(connection)
insert = scans.insert()


def scan() -> None:
    values = np.array(client.read_holding_registers(0, count=16).registers) * 0.001
    connection.execute(insert, dict(zip(names, values.tolist(), strict=True), time=int(time.time() * 1000)))
    connection.commit()


scheduler = BlockingScheduler(timezone=UTC)
scheduler.add_job(scan, "interval", seconds=1, start_date=datetime.fromtimestamp(0.5, UTC))
scheduler.start()
