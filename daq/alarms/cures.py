"""What an operator can do about a job that has failed."""

import os
import shlex
import sys

from daq.common.system import IS_WINDOWS, is_service
from daq.station.station import Station


def cure_for(job: str, station: Station) -> str:
    """Say how to mend the folder of the "backup" or the "export". Gives "" if the folder is not at fault."""
    settings = {"backup": station.backup, "export": station.export}.get(job)
    if not settings or os.access(settings.folder, os.W_OK):
        return ""
    folder = settings.folder
    if os.access(folder.parent, os.F_OK):
        cure = f"Check that the daemon's user may write {folder}, and that its disk is not read-only."
    else:
        cure = f"Mount or make {folder.parent}."
    if IS_WINDOWS or not is_service():
        return cure
    command = shlex.join([sys.executable, "-P", "-m", "daq", "service", "--config", str(station.file)])
    return f"{cure} The service can write only to the folders that it was installed with, so run: sudo {command}"
