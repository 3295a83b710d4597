"""Calls a function in a process of its own, whose libraries and memory end with it.

This module is also that process's program. The function, its arguments and its result travel pickled, through pipes.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import Any

from daq.common.constants import HOUR_S
from daq.common.errors import DaqError
from daq.common.system import be_nice

_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # or Windows opens one, if the daemon has none


def run_in_subprocess(function: Callable[..., Any], *arguments: object, timeout_s: float = HOUR_S) -> Any:
    """Return `function(*arguments)`, or raise `DaqError`.

    The function is one at the top level of a module. It imports heavy libraries inside itself, since the daemon
    imports that module too.
    """
    command = [sys.executable, "-P", "-m", __name__]
    call = pickle.dumps((function, arguments))
    try:
        process = subprocess.run(
            command, input=call, capture_output=True, timeout=timeout_s, check=False, creationflags=_NO_WINDOW
        )
    except subprocess.TimeoutExpired:
        raise DaqError(f"It did not end within {timeout_s:.0f} s.") from None
    if process.returncode == 0:
        return pickle.loads(process.stdout)
    lines = process.stderr.decode(errors="replace").strip().splitlines()
    raise DaqError(lines[-1] if lines else "It was killed.")  # the message, or the end of a traceback


def _main() -> None:
    be_nice()
    try:
        function, arguments = pickle.load(sys.stdin.buffer)
        sys.stdout.buffer.write(pickle.dumps(function(*arguments)))
    except (DaqError, OSError) as error:
        sys.stderr.buffer.write(str(error).encode(errors="replace"))  # as UTF-8, whatever the code page is
        sys.exit(1)


if __name__ == "__main__":
    _main()
