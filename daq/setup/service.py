"""Installs the daemon, or publishing, as a systemd service."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from daq.common.errors import DaqError, InputError
from daq.common.shipped_files import shipped
from daq.setup.units import Units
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


def _quoted(word: object) -> str:
    """Write one word of a unit file, so that systemd takes it as it is."""
    if "\n" in str(word):
        raise InputError(f"A unit file cannot name {word!r}. Use a path without line breaks.")
    escaped = str(word).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return f'"{escaped}"'


def _command(station: Station, name: str) -> list[str]:
    return [sys.executable, "-P", "-m", "daq", name, "--config", str(station.file)]


def unit_text(station: Station, user: str, units: Units, url: str | None = None) -> str:
    """Fill in the shipped unit for this station: that of the daemon, or with a `url` that of publishing."""
    if user in ("root", "0") or not re.fullmatch(r"\w[\w.-]*", user, re.ASCII):
        raise InputError(f"The service cannot run as {user!r}. Name an unprivileged user with --user.")
    title = " ".join(re.sub(r"[^\w.,()-]", " ", station.site.name).split())
    data_folder = str(station.database.resolve().parent)
    writable = [data_folder]
    if url:
        check_url(url, secrets="/etc/daq/secrets")
        template = "solardaq-publish.service"
        command = [*_command(station, "publish"), url]
        settings = {
            "Description": f"solardaq publishing of {title}",
            "After": f"network.target {units.name_for(None)}.service",
        }
    else:
        template = "solardaq.service"
        command = _command(station, "run")
        settings = {"Description": f"solardaq station {title}"}
        writable += [f"-{folder}" for folder in _folders_for_copies(station)]  # the dash lets it start without one
    settings |= {
        "ExecStart": " ".join(map(_quoted, command)).replace("$", "$$"),
        "SyslogIdentifier": units.name_for(url),
        "User": user,
        "WorkingDirectory": f"-{data_folder}".replace("%", "%%"),
        "ReadWritePaths": " ".join(map(_quoted, writable)),
    }
    text = ""
    for line in (shipped("systemd") / template).read_text("utf-8").splitlines():
        key, _, _ = line.partition("=")
        text += f"{key}={settings[key]}\n" if key in settings else f"{line}\n"
    return text


def check_url(url: str, secrets: str) -> None:
    """Refuse a URL that no service can publish to, or that has a password, whose place is `secrets`."""
    has_password = re.search(r"://[^/]*:(?!\d+[/?]).*@|password=", url)
    if has_password or not re.match("(postgres(ql)?|mqtts?)://", url):
        raise InputError(
            "Give a postgresql:// or mqtt:// URL without its password, because every user can read a unit file. "
            f"Put the password into {secrets}."
        )


def _folders_for_copies(station: Station) -> list[Path]:
    return [settings.folder.resolve() for settings in (station.backup, station.export) if settings]


class Installed(NamedTuple):
    """Says what `install` has done."""

    file: Path
    was_there: bool
    remarks: list[str]  # on what is left for the user to do


def install(station: Station, user: str, unit_folder: Path, url: str | None = None) -> Installed:
    """Write the unit, enable it and start it."""
    units = Units(unit_folder, station)
    text = unit_text(station, user, units, url)
    if not shutil.which("systemctl"):
        raise DaqError("This computer has no systemd. Use your system's own tool to start `daq run` at boot.")
    if os.geteuid() != _ROOT_UID:
        command = [*_command(station, "service"), "--user", user]
        if url:
            command += ["--publish", url]
        raise DaqError(f"Installing a service needs root. Run: sudo {shlex.join(command)}")
    if not url:
        units.refuse_shared_database()
    _run("systemctl", "daemon-reload")  # fails early where systemd is installed but not running
    if not _succeeds("id", user):
        _create_user(user)
    _prepare_database_folder(station, user)
    _check_access(station, user)
    remarks = [] if url else _prepare_folders_for_copies(station, user)

    file = unit_folder / f"{units.name_for(url)}.service"
    was_there = file.exists()
    file.write_text(text, "utf-8")
    _run("systemctl", "daemon-reload")
    _run("systemctl", "enable", file.name)
    _run("systemctl", "restart", file.name, cure=f"See `sudo journalctl -u {file.stem}`.")
    return Installed(file, was_there, remarks + _remarks_on_other_units(units, file.stem, url))


def _remarks_on_other_units(units: Units, name: str, url: str | None) -> list[str]:
    """Point out the units that the user may think this one has replaced."""
    remarks = [
        f"{unit.name}.service is for {unit.station_file}, which is not there. "
        f"If that station has moved, {units.removal_of(unit)}."
        for unit in units.others
        if not unit.station_file.exists()
    ]
    if url:
        remarks += [
            f"{unit.name}.service also publishes this station. If it should not, {units.removal_of(unit)}."
            for unit in units.own
            if unit.url and unit.name != name
        ]
    return remarks


def _create_user(user: str) -> None:
    if user != _SERVICE_USER:
        raise InputError(f"There is no user {user}. Create one, or leave out --user.")
    home = str(_SERVICE_FOLDER)
    _run("useradd", "--system", "--user-group", "--home-dir", home, "--shell", "/usr/sbin/nologin", user)


def _prepare_database_folder(station: Station, user: str) -> None:
    """Give `user` the database's folder, if that is new or the service's. Any other is left alone."""
    database = station.database.resolve()
    if station.database.is_symlink() and not database.parent.exists():
        raise DaqError(
            f"{station.database} is a link into {database.parent}, which is not there. "
            "Mount that disk, or create the folder."
        )
    if not database.parent.exists() or database.parent == _SERVICE_FOLDER:
        database.parent.mkdir(parents=True, exist_ok=True)
        for path in (database.parent, *database.parent.glob(f"{database.name}*")):
            shutil.chown(path, user)


def _prepare_folders_for_copies(station: Station, user: str) -> list[str]:
    """Make the folders for backups and daily files, which the unit itself may not. Returns what went wrong."""
    problems = []
    for folder in sorted(set(_folders_for_copies(station))):
        try:
            folder.mkdir()  # but not its parents: they may be a disk that is not mounted
        except FileExistsError:
            pass
        except OSError as error:
            problems.append(
                f"Cannot make {folder}: {error.strerror}. No copies go there until you mount or make "
                f"{folder.parent}, and run this command again."
            )
            continue
        else:
            with suppress(OSError, LookupError):  # a FAT disk knows no owners
                shutil.chown(folder, user)
        if not _may_write(user, folder):
            problems.append(
                f"User {user} may not write {folder}, so no copies go there. "
                f"Run `sudo chown {user} {shlex.quote(str(folder))}`, or mount its disk for that user."
            )
    return problems


def _may_write(user: str, path: Path) -> bool:
    return _succeeds("runuser", "-u", user, "--", "test", "-w", str(path))


def _check_access(station: Station, user: str) -> None:
    database = station.database.resolve()
    if not all(_may_write(user, path) for path in (database.parent, database) if path.exists()):
        raise DaqError(
            f"User {user} may not write {database}. Give it that folder, or set "
            f'database = "{_SERVICE_FOLDER / database.name}" in the station file.'
        )
    if not _succeeds("runuser", "-u", user, "--", *_command(station, "status"), "--json"):
        raise DaqError(
            f"User {user} cannot run {sys.executable} with {station.file}. Keep both where every user may read "
            "them (/opt and /etc/daq), or name their owner with --user."
        )


def _succeeds(*command: str) -> bool:
    return subprocess.run(command, capture_output=True, cwd="/", check=False).returncode == 0


def _run(*command: str, cure: str = "Correct that, or install the output of `daq service --print` by hand.") -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise DaqError(f"`{' '.join(command)}` failed: {' '.join(done.stderr.split())} {cure}")
