"""No message shows a secret of the station file, whatever is wrong with it."""

from pathlib import Path

import pytest

from daq.common.errors import InputError
from daq.station.load import load_station
from tests.daemon.support import counter
from tests.support import events, write_station

URL = "mailtos://me:opensesame@mail.example.org"
BOX = '[devices.box]\ndriver = "modbus"\n'


@pytest.mark.parametrize(
    "tables",
    [
        f'[alarms]\nnotify = "{URL}"',
        '[alarms]\nnotify = "opensesame"',
        '[alarms]\nnotify = "ntfy://opensesame"',
        '[alarms]\nnotify = { to = "opensesame" }',
        '[alarms]\nnotify = [["opensesame"]]',
        f'[alarms]\nnotify = ["{URL}]',
        f'[alarms]\n"{URL}" = 1',
        f'[alarms]\nx = {{ "{URL}" = 1, "{URL}" = 2 }}',
        '[alarms]\nfrost = "https://example.org/hooks/opensesame"',
        '[[alarms]]\nnotfy = ["opensesame"]',
        '[devices]\npasword = "opensesame"',
        '[[devices.box]]\nPasswort = "opensesame"',
        f'[channels]\nnotify = ["{URL}"]',
        f'{BOX}port = "tcp://me:opensesame@192.0.2.1:x"',
        f'{BOX}port = "http://192.0.2.1/?token=opensesame"',
    ],
)
def test_a_mistake_is_reported_without_the_secret(tables):
    file = write_station()
    file.write_text(f"{file.read_text()}\n{tables}\n")
    with pytest.raises(InputError) as refusal:
        load_station(file)
    assert "opensesame" not in str(refusal.value)


def test_a_mistake_in_a_plain_address_is_still_quoted():
    with pytest.raises(InputError, match=r"udp://192\.0\.2\.1:502"):
        load_station(write_station(devices={"box": {"driver": "modbus", "port": "udp://192.0.2.1:502"}}))


def test_a_slip_while_the_daemon_runs_leaves_no_password_in_the_database_or_the_log(caplog):
    with counter().running() as bench, Path("station.toml").open("a", buffering=1) as file:
        file.write(f'[alarms]\nnotify = "{URL}"\n')
        bench.scan_for(3)
    assert "square brackets" in events("alarm")[0]
    assert b"opensesame" not in Path("station.db").read_bytes()
    assert "opensesame" not in caplog.text
