"""A driver from another package."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.instant import TcpServer
from tests.support import DAQ, ROOT, Script, export, write_station


@pytest.mark.long
def test_the_manuals_driver_installs_and_runs_and_needs_no_simulator():
    _, _, manual = (ROOT / "docs/devices.md").read_text().partition("## Your own driver")
    code, project = (re.search(rf"```{kind}\n(.*?)```", manual, re.DOTALL)[1] for kind in ("python", "toml"))
    assert len((code + project).splitlines()) < 40
    Path("package").mkdir()
    Path("package/acme.py").write_text(code)
    Path("package/pyproject.toml").write_text(project)
    install = ("install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index", "--target", "site", "./package")
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(["site", str(ROOT)])}
    with TcpServer([Script({b"READ 2\n": b"13.41\n"})]) as server:
        write_station(
            site={"sample_interval": "200ms"},
            devices={"meter": {"driver": "acme", "port": server.port}},
            channels={"x": {"device": "meter", "input": 2, "quantity": "other"}},
        )
        subprocess.run([*DAQ, "run", "--for", "600ms"], env=environment, check=True)
    simulating = subprocess.run([*DAQ, "simulate"], env=environment, capture_output=True, text=True, timeout=60)
    assert simulating.returncode == 2
    assert "There is no simulator for the driver acme. Leave meter out" in simulating.stderr
    write_station(channels={"x": {"quantity": "other"}})
    assert set(export("--every", "sample").x) == {13.41}
