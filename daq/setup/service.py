"""Installs the daemon, or publishing, as a systemd service."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from daq.common.errors import DaqError, InputError
from daq.common.shipped_files import shipped
from daq.station.station import Station

_OWN_USER = "solardaq"
_OWN_FOLDER = Path("/var/lib/solardaq")


def default_user(station: Station) -> str:
    """Whoever owns the station file, so that they keep their access to the data. Never root."""
    try:
        return station.file.owner() if station.file.stat().st_uid else _OWN_USER
    except (KeyError, NotImplementedError):
        return _OWN_USER


def unit_name(url: str | None) -> str:
    """The daemon's, or that of publishing to `url`."""
    return f"solardaq-{'mqtt' if url.startswith('mqtt') else 'publish'}.service" if url else "solardaq.service"


def _quoted(word: object) -> str:
    if "\n" in str(word):
        raise InputError(f"A unit file cannot name {word!r}. Use a path without line breaks.")
    return '"' + re.sub(r'(["\\])', r"\\\1", str(word)).replace("%", "%%") + '"'


def _command(station: Station, name: str) -> list[str]:
    return [sys.executable, "-P", "-m", "daq", name, "--config", str(station.file)]


def unit_text(station: Station, user: str, url: str | None = None) -> str:
    if user in ("root", "0") or not re.fullmatch(r"\w[\w.-]*", user, re.ASCII):
        raise InputError(f"The service cannot run as {user!r}. Name an unprivileged user with --user.")
    if url and (re.search("://[^/]*:[^/]*@|password=", url) or not re.match("(postgres(ql)?|mqtts?)://", url)):
        raise InputError(
            "Give a postgresql:// or mqtt:// URL without its password, since all may read a unit. "
            "That goes into /etc/daq/secrets."
        )
    command = [*_command(station, "publish"), url] if url else _command(station, "run")
    folders = [table.folder.resolve() for table in (station.backup, station.export) if table]
    settings = {
        "ExecStart": " ".join(map(_quoted, command)).replace("$", "$$"),
        "User": user,
        "ReadWritePaths": " ".join(
            [_quoted(station.database.resolve().parent), *(_quoted(f"-{path}") for path in folders)]
        ),
    }
    lines = (
        (shipped("systemd") / ("solardaq-publish.service" if url else "solardaq.service"))
        .read_text("utf-8")
        .splitlines()
    )
    keys = (line.partition("=")[0] for line in lines)
    return "".join(
        f"{key}={settings[key]}\n" if key in settings else f"{line}\n" for key, line in zip(keys, lines, strict=True)
    )


def install(station: Station, user: str, unit_folder: Path, url: str | None = None) -> Path:
    """Write the unit, enable it and start it."""
    text = unit_text(station, user, url)
    if not shutil.which("systemctl"):
        raise DaqError("This computer has no systemd. Start `daq run` at boot by the system's own means.")
    if os.geteuid() != 0:
        again = " ".join(_command(station, "service"))
        raise DaqError(
            f"Installing a service needs root. Run: sudo {again} --user {user}" + f" --publish {url}" * bool(url)
        )
    _run("systemctl", "daemon-reload")  # fails early where systemd is installed but not running
    _prepare_user(station, user)
    file = unit_folder / unit_name(url)
    file.write_text(text, "utf-8")
    _run("systemctl", "daemon-reload")
    _run("systemctl", "enable", file.name)
    _run("systemctl", "restart", file.name)
    return file


def _prepare_user(station: Station, user: str) -> None:
    if not _succeeds("id", user):
        if user != _OWN_USER:
            raise InputError(f"There is no user {user}. Create one, or leave out --user.")
        _run(
            "useradd", "--system", "--user-group", "--home-dir", str(_OWN_FOLDER), "--shell", "/usr/sbin/nologin", user
        )
    database = station.database.resolve()
    if not database.parent.exists() or database.parent == _OWN_FOLDER:
        database.parent.mkdir(parents=True, exist_ok=True)
        for path in (database.parent, *database.parent.glob(f"{database.name}*")):
            shutil.chown(path, user)
    as_user = ("runuser", "-u", user, "--")
    if not all(_succeeds(*as_user, "test", "-w", str(path)) for path in (database.parent, database) if path.exists()):
        raise DaqError(
            f"User {user} may not write {database}. Give it that folder, or set "
            f'database = "{_OWN_FOLDER / database.name}" in the station file.'
        )
    if not _succeeds(*as_user, *_command(station, "status"), "--json"):
        raise DaqError(
            f"User {user} cannot run {sys.executable} with {station.file}. Keep both where every user may read "
            "them (/opt and /etc/daq), or name their owner with --user."
        )


def _succeeds(*command: str) -> bool:
    return subprocess.run(command, capture_output=True, cwd="/", check=False).returncode == 0


def _run(*command: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise DaqError(
            f"`{' '.join(command)}` failed: {' '.join(done.stderr.split())} See `journalctl -u solardaq`, "
            "or install the output of `daq service --print` by hand."
        )
