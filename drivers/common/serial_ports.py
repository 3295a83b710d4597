"""The computer's serial ports: which there are, and why one cannot be opened."""

import errno
from pathlib import Path

from drivers.common.base import DeviceError, Fault


class PortBusyError(DeviceError):
    """Another program holds the serial port."""


def explain(error: Exception, name: str, line: str) -> DeviceError:
    """Say why a port cannot be opened with the serial settings `line`."""
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY) or "Access is denied" in str(error):
        return PortBusyError(
            Fault.NO_LINK,
            f"{name} is in use by another program. If that is `daq run`, see its readings with "
            "`daq status`; otherwise stop it.",
        )
    if code == errno.ENOENT:
        present = ", ".join(map(str, sorted(Path("/dev/serial/by-id").glob("*"))))
        cure = f"Adapters plugged in now: {present}." if present else "Plug in the adapter, or correct `port`."
        return DeviceError(Fault.NO_LINK, f"{name} does not exist. {cure}")
    if code == errno.EACCES:
        cure = "Join the group that owns it (`sudo usermod -aG dialout $USER`) and log in again."
        return DeviceError(Fault.NO_LINK, f"No permission to open {name}. {cure}")
    return DeviceError(Fault.NO_LINK, f"Cannot open {name} at {line}: {error}. Check that it is a serial port.")
