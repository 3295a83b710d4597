"""Commands that run until they are stopped."""

import re
import subprocess
from contextlib import contextmanager

from tests.support import DAQ


@contextmanager
def started(*arguments):
    """Run a command in a process of its own, and hold that it ends well when it is told to."""
    command = [*DAQ, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.communicate(timeout=60)
    assert process.returncode == 0


def page_url(process):
    """Wait until a command says where its page is."""
    for line in process.stderr:
        found = re.match("The page is at (.*)", line)
        if found:
            return found[1]
    raise AssertionError("The command ended without serving a page.")
