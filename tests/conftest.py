import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from benchmarks import sites
from daq.store.lock import history_lock
from tests import servers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="the full counts of kills, fuzzing, soaking and trials")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def pytest_collection_finish():
    gc.freeze()  # or each full collection goes through pandas, SciPy and the rest


@pytest.fixture
def long(request):
    return request.config.getoption("--long")


def _lacking(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def reference_data():
    folder = Path(__file__).parents[1] / os.environ.get("DAQ_REFERENCE_DATA", "../shared/data")
    if not folder.is_dir():
        _lacking(f"No reference data at {folder}: set DAQ_REFERENCE_DATA.")
    return folder


@pytest.fixture(scope="session")
def program():
    """A function that gives the path of a program that is not part of Python."""

    def find(name):
        path = servers.find(name)
        if not path:
            _lacking(f"{name} is not installed: .ci/run installs it, unless only a long test needs it.")
        return path

    return find


@pytest.fixture(scope="session")
def graz(reference_data, tmp_path_factory):
    """The station file of the FHW plant, with its May imported. It is made once for all workers: only read it."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    file = folder / "graz.toml"
    with history_lock(folder / "making", wait=True):
        if not file.exists():
            sites.daq(sites.fhw(file), "import", reference_data / "collector/fhw_2017-05.csv.gz", "--stamps", "start")
    return file


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Run each test in an empty folder, and keep what the commands do to their process away from the next test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("daq.common.system.be_nice", lambda: None)  # it would slow this worker for good
    for name in (
        "DAQ_CONFIG",
        "NOTIFY_SOCKET",
        "WATCHDOG_USEC",
        "JOURNAL_STREAM",
        "COLUMNS",
        "LINES",
        "DAQ_WEB_PASSWORD",
        "DAQ_MQTT_PASSWORD",
        "PGPASSWORD",
    ):
        monkeypatch.delenv(name, raising=False)
    thresholds = gc.get_threshold()
    yield
    gc.set_threshold(*thresholds)


@pytest.fixture(autouse=True)
def _short_trial(monkeypatch):
    """Spare `daq check` its seconds of polling. The tests of that polling switch this off."""
    for name in ("PATIENCE", "NETWORK_PATIENCE", "HURRIED_PROOF", "PATIENT_PROOF"):
        monkeypatch.setattr(f"daq.setup.trial._{name}_S", 0)
    for name in ("PATIENT_PAUSE", "BOARD_PAUSE"):
        monkeypatch.setattr(f"daq.setup.trial._{name}_S", 0.1)
