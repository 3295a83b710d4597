"""The alarm of a failed backup or export names the cure."""

from pathlib import Path

import pytest

from tests.daemon.support import counter
from tests.support import bulk, sql


def alarm_of(job, folder):
    bench = counter(**bulk("30min", "1h") | {"commit_interval": "0s"})
    bench.tables[job] = {"folder": folder}
    bench.run(3600)
    [(message,)] = sql("SELECT message FROM alarms WHERE kind = 'chore-failed'")
    return message


@pytest.mark.parametrize("job", ["backup", "export"])
def test_a_disk_that_is_not_mounted_is_named(job):
    assert alarm_of(job, "usb/copies").endswith(f"Mount or make {Path.cwd()}/usb.")


def test_a_service_is_to_be_installed_again(monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(Path("notify").absolute()))
    assert alarm_of("backup", "usb/copies").endswith(f"-m daq service --config {Path.cwd()}/station.toml")
