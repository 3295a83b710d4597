"""Where a command's data, messages, log and progress go."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, ClassVar

import click

from daq.common.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console


def say(message: str) -> None:
    """To standard error, where all but data goes."""
    from daq.common.text import printable

    click.echo(printable(message), err=True)


def show(line: str) -> None:
    """Data that holds users' text, to standard output."""
    from daq.common.text import printable

    click.echo(printable(line), file=sys.stdout)


def print_json(data: object) -> None:
    """NaN becomes null."""
    import orjson

    click.echo(orjson.dumps(data, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode())


def terminal() -> "Console":
    from rich.console import Console

    return Console(highlight=False, markup=False, emoji=False)


class _LogLines(logging.Handler):
    """Under systemd the journal adds the time, and takes the priority from a prefix."""

    _PRIORITY: ClassVar = {logging.ERROR: 3, logging.WARNING: 4}

    def emit(self, record: logging.LogRecord) -> None:
        if "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty():
            priority = self._PRIORITY.get(record.levelno, 6)
            text = "\n".join(f"<{priority}>{line}" for line in self.format(record).splitlines())
        else:
            text = f"{logging.Formatter().formatTime(record, '%Y-%m-%d %H:%M:%S')} {self.format(record)}"
        with suppress(OSError):  # a full disk or a closed pipe must not stop the station
            say(text)


def log_to_stderr() -> None:
    logging.basicConfig(format="%(message)s", handlers=[_LogLines()], force=True)
    logging.getLogger("daq").setLevel(logging.INFO)


@contextmanager
def progress_bar(description: str, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. Shows only on a terminal."""
    if not (show and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(description, total=1)
        yield lambda share: progress.update(task, completed=share)


def check_target(file: Path, keep: Iterable[Path | None]) -> None:
    if file.resolve() in (other.resolve() for other in keep if other):
        raise InputError(f"{file} is the station's own file, or the input. Choose another name.")
    if not file.absolute().parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it, or choose another.")


@contextmanager
def output(file: Path | None, keep: Iterable[Path | None] = ()) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only once it is whole, and is none of those to `keep`."""
    if file is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    check_target(file, keep)
    if file.exists() and not file.is_file():  # a pipe or a device
        with file.open("wb") as out:
            yield out
        return
    unfinished = file.with_name(f".{file.name}.{os.getpid()}.part")
    try:
        with unfinished.open("wb") as out:
            yield out
            out.flush()
            os.fsync(out.fileno())
        unfinished.replace(file.resolve())
    finally:
        unfinished.unlink(missing_ok=True)
