"""A real Windows Python under Wine, with this checkout's wheel. The first run installs it in the user's cache."""

import os
import subprocess
import sys
import tomllib
import zipfile
import zlib
from contextlib import contextmanager
from pathlib import Path

import pytest

from daq.store.lock import history_lock
from tests.support import ROOT

PREFIX = Path.home() / ".cache/solardaq-wine"
PYTHON = PREFIX / "drive_c/py"
SETTINGS = {
    "WINEPREFIX": str(PREFIX),
    "WINEDEBUG": "-all",
    "LC_ALL": "C.UTF-8",
    "WINEPATH": r"C:\py\Library\bin",
    "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe=;ucrtbase=n,b",  # numpy needs the C library that Python brings
}
TIMEOUT_S = 120


class Wine:
    """Runs Windows programs in the test's folder, which is drive S:."""

    def __init__(self, program):
        self._program = program

    def link(self, name, target):
        """Make a drive, a COM port or a network share."""
        link = PREFIX / "dosdevices" / name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(target)

    def start(self, *command, stderr=subprocess.PIPE):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")} | SETTINGS
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
        return subprocess.Popen([self._program, *map(str, command)], env=environment, **pipes)

    def run(self, *command, status=0):
        with self.start(*command) as process:
            try:
                out, err = process.communicate(timeout=TIMEOUT_S)
            finally:
                process.kill()
        assert process.returncode == status, err.decode(errors="replace")
        return subprocess.CompletedProcess(command, status, out.decode(), err.decode())

    def python(self, *arguments, status=0):
        return self.run(r"C:\py\python.exe", *arguments, status=status)

    def daq(self, *arguments, status=0):
        return self.python("-m", "daq", *arguments, status=status)

    @contextmanager
    def holding(self, file):
        """Keep a file open, as a spreadsheet does."""
        code = "import sys; file = open(sys.argv[1], 'rb'); print(flush=True); sys.stdin.read()"
        with self.start(r"C:\py\python.exe", "-c", code, file, stderr=subprocess.DEVNULL) as holder:
            assert holder.stdout.readline()
            yield


def _install_python(wine, micromamba):
    if not (PYTHON / "complete").exists():
        with wine.start("wineboot", "-i", stderr=subprocess.DEVNULL) as boot:
            assert boot.wait() == 0
        no_screen = ["reg", "add", r"HKCU\Software\Wine\Drivers", "/v", "Graphics", "/d", "null", "/f"]
        with wine.start(*no_screen, stderr=subprocess.DEVNULL) as setting:  # or no window can be made
            assert setting.wait() == 0
        source = ["--platform", "win-64", "--override-channels", "-c", "conda-forge"]
        environment = os.environ | {"CONDA_OVERRIDE_WIN": "10"}
        subprocess.run([micromamba, "create", "-yq", "-p", PYTHON, *source, "python=3.11"], env=environment, check=True)
        (PYTHON / "complete").touch()


def _install_libraries():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    needs.append("colorama")  # pip judges what is for Windows alone by the computer that it runs on
    folder = PYTHON / f"libraries-{zlib.crc32(repr(needs).encode())}"
    if not (folder / "complete").exists():
        for_windows = ["--platform", "win_amd64", "--python-version", "3.11", "--only-binary=:all:"]
        pip = [sys.executable, "-m", "pip", "install", "-q", "--upgrade"]
        subprocess.run([*pip, *for_windows, "--target", folder, *needs], check=True)
        (folder / "complete").touch()
    return rf"C:\py\{folder.name}"


@pytest.fixture(scope="package")
def _installed(program, tmp_path_factory):
    wine = Wine(program("wine"))
    with history_lock(PREFIX / "in-use", wait=True):  # its drives serve one worker at a time
        _install_python(wine, program("micromamba"))
        product = tmp_path_factory.mktemp("product")
        subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", product], cwd=ROOT, check=True)
        with zipfile.ZipFile(next(product.glob("*.whl"))) as wheel:
            wheel.extractall(product)
        wine.link("p:", product)
        (PYTHON / "Lib/site-packages/solardaq.pth").write_text(f"P:\\\n{_install_libraries()}\n")
        with wine.holding(r"C:\py\complete"):  # which keeps Wine up: it renews the COM links at each start
            with wine.start("net", "start", "Schedule", stderr=subprocess.DEVNULL) as scheduler:
                scheduler.wait(TIMEOUT_S)  # Wine's `schtasks` may hang if it must start that service itself
            yield wine


@pytest.fixture
def wine(_installed, tmp_path):
    _installed.link("s:", tmp_path)
    return _installed
