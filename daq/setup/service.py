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

_SERVICE_USER = "solardaq"  # who is created where no other user is named
_SERVICE_FOLDER = Path("/var/lib/solardaq")
_ROOT_UID = 0


def default_user(station: Station) -> str:
    """Choose whoever owns the station file, so that they keep their access to the data, but never root."""
    if station.file.stat().st_uid == _ROOT_UID:
        return _SERVICE_USER
    try:
        return station.file.owner()
    except (KeyError, NotImplementedError):
        return _SERVICE_USER


def unit_name(url: str | None) -> str:
    """Name the unit that publishes to `url`, or without one the daemon's."""
    if not url:
        return "solardaq.service"
    return "solardaq-mqtt.service" if url.startswith("mqtt") else "solardaq-publish.service"


def _quoted(word: object) -> str:
    """Write one word of a unit file, so that systemd takes it as it is."""
    if "\n" in str(word):
        raise InputError(f"A unit file cannot name {word!r}. Use a path without line breaks.")
    escaped = str(word).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"'


def _command(station: Station, name: str) -> list[str]:
    return [sys.executable, "-P", "-m", "daq", name, "--config", str(station.file)]


def unit_text(station: Station, user: str, url: str | None = None) -> str:
    """Fill in the shipped unit for this station: that of the daemon, or with a `url` that of publishing."""
    if user in ("root", "0") or not re.fullmatch(r"\w[\w.-]*", user, re.ASCII):
        raise InputError(f"The service cannot run as {user!r}. Name an unprivileged user with --user.")
    if url:
        _check_url(url)
        template = "solardaq-publish.service"
        command = [*_command(station, "publish"), url]
    else:
        template = "solardaq.service"
        command = _command(station, "run")
    settings = {
        "ExecStart": " ".join(map(_quoted, command)).replace("$", "$$"),
        "User": user,
        "ReadWritePaths": " ".join(map(_quoted, _writable_folders(station))),
    }
    text = ""
    for line in (shipped("systemd") / template).read_text("utf-8").splitlines():
        key, _, _ = line.partition("=")
        text += f"{key}={settings[key]}\n" if key in settings else f"{line}\n"
    return text


def _check_url(url: str) -> None:
    has_password = re.search("://[^/]*:[^/]*@|password=", url)
    if has_password or not re.match("(postgres(ql)?|mqtts?)://", url):
        raise InputError(
            "Give a postgresql:// or mqtt:// URL without its password, since all may read a unit. "
            "That goes into /etc/daq/secrets."
        )


def _writable_folders(station: Station) -> list[str]:
    folders = [str(station.database.resolve().parent)]
    for settings in (station.backup, station.export):
        if settings:
            folders.append(f"-{settings.folder.resolve()}")  # the dash lets the unit start without it
    return folders


def install(station: Station, user: str, unit_folder: Path, url: str | None = None) -> Path:
    """Write the unit, enable it and start it. Returns its file."""
    text = unit_text(station, user, url)
    if not shutil.which("systemctl"):
        raise DaqError("This computer has no systemd. Start `daq run` at boot by the system's own means.")
    if os.geteuid() != _ROOT_UID:
        command = [*_command(station, "service"), "--user", user]
        if url:
            command += ["--publish", url]
        raise DaqError(f"Installing a service needs root. Run: sudo {' '.join(command)}")
    _run("systemctl", "daemon-reload")  # fails early where systemd is installed but not running
    if not _succeeds("id", user):
        _create_user(user)
    _prepare_database_folder(station, user)
    _check_access(station, user)
    file = unit_folder / unit_name(url)
    file.write_text(text, "utf-8")
    _run("systemctl", "daemon-reload")
    _run("systemctl", "enable", file.name)
    _run("systemctl", "restart", file.name)
    return file


def _create_user(user: str) -> None:
    if user != _SERVICE_USER:
        raise InputError(f"There is no user {user}. Create one, or leave out --user.")
    home = str(_SERVICE_FOLDER)
    _run("useradd", "--system", "--user-group", "--home-dir", home, "--shell", "/usr/sbin/nologin", user)


def _prepare_database_folder(station: Station, user: str) -> None:
    """Give `user` the database's folder, if that is new or the service's. Any other is left alone."""
    database = station.database.resolve()
    if not database.parent.exists() or database.parent == _SERVICE_FOLDER:
        database.parent.mkdir(parents=True, exist_ok=True)
        for path in (database.parent, *database.parent.glob(f"{database.name}*")):
            shutil.chown(path, user)


def _check_access(station: Station, user: str) -> None:
    database = station.database.resolve()
    as_user = ("runuser", "-u", user, "--")
    if not all(_succeeds(*as_user, "test", "-w", str(path)) for path in (database.parent, database) if path.exists()):
        raise DaqError(
            f"User {user} may not write {database}. Give it that folder, or set "
            f'database = "{_SERVICE_FOLDER / database.name}" in the station file.'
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
