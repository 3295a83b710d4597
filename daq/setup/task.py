"""Installs the daemon, or publishing, as a task of Windows' Task Scheduler."""

import getpass
import os
import re
import subprocess
import sys
import zlib
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.sax.saxutils import escape

from daq.common.errors import DaqError
from daq.common.system import SERVICE_OPTION
from daq.setup.service import check_url
from daq.setup.units import destination
from daq.station.station import Station

# RestartOnFailure covers only a program that cannot be started. The trigger of each minute starts one that has ended,
# and IgnoreNew makes it harmless while one runs. S4U needs neither a login nor a stored password.
# The defaults would end the task after three days or on a battery, and run it at a low priority.
_TASK = """\
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>{description}</Description>
  </RegistrationInfo>
  <Triggers>
    <BootTrigger>
      <Enabled>true</Enabled>
    </BootTrigger>
    <TimeTrigger>
      <Repetition>
        <Interval>PT1M</Interval>
      </Repetition>
      <StartBoundary>2000-01-01T00:00:00</StartBoundary>
      <Enabled>true</Enabled>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Station">
      <UserId>{user}</UserId>
      <LogonType>S4U</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <StartWhenAvailable>true</StartWhenAvailable>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>4</Priority>
    <RestartOnFailure>
      <Interval>PT1M</Interval>
      <Count>255</Count>
    </RestartOnFailure>
  </Settings>
  <Actions Context="Station">
    <Exec>
      <Command>{python}</Command>
      <Arguments>{arguments}</Arguments>
      <WorkingDirectory>{folder}</WorkingDirectory>
    </Exec>
  </Actions>
</Task>
"""


def task_name(station: Station, url: str | None) -> str:
    """Name the task after the station file's path and the URL's place, so that installing again replaces it."""
    place = repr((os.path.normcase(station.file.resolve()), destination(url)))
    return f"solardaq{'-publish' if url else ''}-{zlib.crc32(place.encode()):08x}"


def present_user() -> str:
    domain = os.environ.get("USERDOMAIN")
    return f"{domain}\\{getpass.getuser()}" if domain else getpass.getuser()


def task_text(station: Station, user: str, url: str | None = None) -> str:
    """Write the task as XML: that of the daemon, or with a `url` that of publishing."""
    if url:
        check_url(url, secrets="the user's environment, as PGPASSWORD or DAQ_MQTT_PASSWORD")
    command = ["publish", url] if url else ["run"]
    arguments = ["-X", SERVICE_OPTION, "-P", "-m", "daq", *command, "--config", str(station.file)]
    title = " ".join(re.sub(r"[^\w.,()-]", " ", station.site.name).split())
    values = {
        "description": f"solardaq {'publishing of' if url else 'station'} {title}",
        "user": user,
        "python": subprocess.list2cmdline([sys.executable]),
        "arguments": subprocess.list2cmdline(arguments),
        "folder": str(station.file.parent),
    }
    text = _TASK.format_map({key: escape(value) for key, value in values.items()})
    return text.encode("ascii", "xmlcharrefreplace").decode()  # which no shell's code page can spoil


def install_task(station: Station, user: str, url: str | None = None) -> list[str]:
    """Register the task and start it anew. Returns remarks on what is left for the user to do."""
    name = task_name(station, url)
    with TemporaryDirectory() as folder:
        file = Path(folder) / "task.xml"
        file.write_text(task_text(station, user, url), "utf-16")
        if failure := _schtasks("/Create", "/TN", name, "/XML", str(file), "/F"):
            raise DaqError(
                f"Task Scheduler did not take the task: {failure} Open the terminal with "
                '"Run as administrator", and run this command again.'
            )
    _schtasks("/End", "/TN", name)  # an earlier one, if that runs
    remarks = [
        f"A task without a login may have no access to {path}. Use a disk of this computer."
        for path in _places(station)
        if path.resolve().drive.startswith("\\\\")
    ]
    if failure := _schtasks("/Run", "/TN", name):
        remarks.append(f"It did not start at once, and is tried each minute: {failure}")
    return remarks


def _places(station: Station) -> list[Path]:
    copies = [settings.folder for settings in (station.backup, station.export) if settings]
    return [station.file, station.database, *copies]


def _schtasks(*arguments: str) -> str:
    """Run Windows' command for tasks. Returns what went wrong, or ""."""
    done = subprocess.run(["schtasks", *arguments], input=b"", capture_output=True, check=False)
    if done.returncode == 0:
        return ""
    return " ".join((done.stderr or done.stdout).decode("oem", "replace").split()) or f"Status {done.returncode}."
