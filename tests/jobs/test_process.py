"""Calling a function in a process of its own."""

import os
import signal
import time

import pytest

from daq.common.errors import DaqError
from daq.jobs.process import run_in_subprocess


def test_the_result_comes_from_another_process():
    assert run_in_subprocess(os.getppid) == os.getpid()


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (os.listdir, "nowhere", r"^\[Errno 2\] No such file or directory: 'nowhere'$"),
        (int, "x", "^ValueError: invalid literal"),
        (signal.raise_signal, signal.SIGKILL, r"^It was killed\.$"),
    ],
)
def test_a_failure_becomes_one_line(function, argument, message):
    with pytest.raises(DaqError, match=message):
        run_in_subprocess(function, argument)


def test_a_process_that_takes_too_long_is_ended():
    with pytest.raises(DaqError, match="did not end within"):
        run_in_subprocess(time.sleep, 60, timeout_s=0.01)
