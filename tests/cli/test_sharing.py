"""Each option of `daq web`, `report` and `diagnose`, by its effect."""

import base64
import json
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.cli.support import page_url, started
from tests.servers import free_port
from tests.support import channels_of, daq, write_station


def status_code(url, password):
    credentials = base64.b64encode(f"me:{password}".encode()).decode()
    connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request("GET", "/metrics", headers={"Authorization": f"Basic {credentials}"})
        return connection.getresponse().status
    finally:
        connection.close()


def test_the_page_takes_its_host_and_port_and_prefers_the_password_file(monkeypatch):
    write_station()
    Path("secret").write_text("\n from the file \r\nsecond line\n")
    monkeypatch.setenv("DAQ_WEB_PASSWORD", "from the environment")
    port = free_port()
    with started("web", "--host", "localhost", "--port", port, "--password-file", "secret") as process:
        url = page_url(process)
        assert url == f"http://localhost:{port}/"
        assert status_code(url, "from the file") == 200
        assert status_code(url, "from the environment") == 401


def test_an_empty_password_file_is_refused():
    write_station()
    Path("secret").write_text(" \n")
    assert "is empty" in daq("web", "--password-file", "secret", "--port", 0, "--for", "10ms", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ("report -o report.html --station Test", "Add --server"),
        ("report -o station.toml", "Choose another name"),
        ("diagnose --config station.toml --config station.toml", "Give --config once"),
    ],
)
def test_a_bad_call_is_refused(arguments, cure):
    write_station()
    assert cure in daq(*arguments.split(), status=2).stderr


@pytest.fixture
def _three_days():
    """Hourly air temperatures on 10, 11 and 12 March."""
    write_station(channels=channels_of(air="temp_air"))
    rows = [f"2025-03-{day}T{hour:02}:00+02:00,{hour}\n" for day in (10, 11, 12) for hour in range(1, 24)]
    Path("a.csv").write_text("time,air\n" + "".join(rows))
    daq("import", "a.csv")


@pytest.mark.usefixtures("_three_days")
def test_a_report_covers_only_its_span():
    for day in (10, 11, 12):
        daq("note", f"Visit {day}", "--from", f"2025-03-{day}T12:00")
    daq("report", "--from", "2025-03-11", "--to", "2025-03-11", "-o", "day.html")
    report = Path("day.html").read_text("utf-8")
    assert [day for day in (10, 11, 12) if f"Visit {day}" in report] == [11]


@pytest.mark.long
def test_figures_are_saved_in_the_chosen_format(graz):
    day = ("--from", "2017-05-28", "--to", "2017-05-28")
    daq("report", "--config", graz, *day, "-o", "day.html", "--figures", "new/figures", "--figure-format", "png")
    figures = list(Path("new/figures").iterdir())
    assert {file.suffix for file in figures} == {".png"}
    assert {file.read_bytes()[:4] for file in figures} == {b"\x89PNG"}


@pytest.mark.usefixtures("_three_days")
@pytest.mark.parametrize("span", [("--from", "2025-04-01"), ("--to", "2025-02-01")])
def test_a_diagnosis_sees_only_its_span(span):
    without_data = json.loads(daq("diagnose", "--json", *span).stdout)
    assert "no records" in " ".join(without_data["notes"])
    assert without_data != json.loads(daq("diagnose", "--json").stdout)
