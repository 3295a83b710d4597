"""The product as it is installed: the package, the demo and the simulators."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DAQ, ROOT, daq

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.long
def test_the_demo_runs_when_installed_outside_the_checkout(source, program):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, ROOT], check=True)
        [package] = Path().glob("solardaq-*.whl")
        arguments = []
    elif (ROOT / ".git").exists() and program("git"):
        package = f"git+{ROOT.as_uri()}"
        arguments = ["--for", "2s"]
    else:
        pytest.skip("This is no git checkout.")
    subprocess.run([*PIP, "install", *OFFLINE, "--target", "site", package], check=True)
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute()), "PYTHONUTF8": "1"}

    def run(*command):
        return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", check=True).stdout

    assert run(sys.executable, "-c", "import daq, drivers; print(daq, drivers)").count(str(Path.cwd())) == 2
    screen = run("site/bin/daq", "demo", *arguments)
    for words in ("Giza roof", "recording", "11:40:", "Q MJ", "logger ● ok", "smp ● ok"):
        assert words in screen
    assert Path("site/daq/views/web/static/page.js").exists()
    assert Path("site/daq/views/report/report.html").exists()
    run("site/bin/daq", "init")
    assert "Type=notify" in run("site/bin/daq", "service", "--print")


def test_simulate_serves_a_station_on_ptys_and_leaves_the_original_alone():
    daq("init", "--example", "pumped")
    original = Path("station.toml").read_text()
    with subprocess.Popen([*DAQ, "simulate"], stdout=subprocess.PIPE, text=True) as simulators:
        try:
            report = daq("check", "--config", simulators.stdout.readline().strip()).stdout
        finally:
            simulators.terminate()
    assert "2 of 2 devices answer; 5 of 5 channels have a value." in report
    assert simulators.returncode == 0
    assert "would be overwritten" in daq("simulate", "--dir", ".", status=2).stderr
    assert Path("station.toml").read_text() == original
