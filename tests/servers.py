"""PostgreSQL and Mosquitto on loopback, for the tests and the benchmarks."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import suppress
from itertools import cycle
from pathlib import Path

_PORTS = cycle(range(10_000 + os.getpid() % 200 * 100, 32_000))  # each process begins elsewhere


def free_port():
    """Find a port below those that the system hands to connections, so that none takes it meanwhile."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", next(_PORTS))) as listener:
            return listener.getsockname()[1]


def find(name):
    folders = [
        *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)),
        "/usr/sbin",
        os.environ["PATH"],
    ]
    return shutil.which(name, path=os.pathsep.join(folders))


class _Server:
    def __enter__(self):
        self.port, self.folder = free_port(), Path(tempfile.mkdtemp(prefix="solardaq-"))
        self._prepare()
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()
        shutil.rmtree(self.folder)

    def _launch(self, command, ready, **keys):
        """Returns when its log says so."""
        self._process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd="/", **keys)
        assert any(ready in line for line in self._process.stderr), f"{command[0]} did not start"
        self._drain = subprocess.Popen(["cat"], stdin=self._process.stderr, stdout=subprocess.DEVNULL)

    def stop(self):
        """Abruptly."""
        self._process.send_signal(self.SIGNAL)
        self._process.wait()
        self._drain.wait()
        self._process.stderr.close()


class Postgres(_Server):
    """User `solar` has the password `PASSWORD`."""

    PASSWORD, SIGNAL = "s3cr3t-word", 3  # SIGQUIT: it must recover as from a crash
    _USER = "nobody" if os.geteuid() == 0 else None  # it refuses root

    def __init__(self, durable=False):
        self._durable = durable

    def _prepare(self):
        (self.folder / "password").write_text(self.PASSWORD)
        if self._USER:
            shutil.chown(self.folder, self._USER)
        options = [
            "--no-sync",
            "-U",
            "solar",
            "-A",
            "scram-sha-256",
            f"--pwfile={self.folder}/password",
            "-E",
            "UTF8",
            "--locale=C",
        ]
        subprocess.run(
            [find("initdb"), *options, self.folder / "data"], user=self._USER, cwd="/", check=True, capture_output=True
        )

    def start(self):
        options = [
            "-p",
            str(self.port),
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-c",
            "max_connections=120",
        ]
        if not self._durable:
            options.append("-F")
        self._launch([find("postgres"), "-D", self.folder / "data", *options], "ready to accept", user=self._USER)

    def url(self, database="postgres"):
        return f"postgresql://solar@127.0.0.1:{self.port}/{database}"


class Mosquitto(_Server):
    SIGNAL = 9

    def _prepare(self):
        (self.folder / "conf").write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\n")

    def start(self):
        self._launch([find("mosquitto"), "-c", self.folder / "conf"], " running")
