"""Where a command's data, messages, log and progress go."""

import codecs
import io
import locale
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from daq.common.errors import InputError
from daq.common.whole_file import whole_file

if TYPE_CHECKING:
    from rich.console import Console

_NEAREST_ASCII = "daq-nearest-ascii"  # the name of our handler for characters that cannot be encoded
_ASCII_NAMES = ("ANSI_X3.4-1968", "US-ASCII", "ascii")


def prepare_streams() -> None:
    """Make redirected text UTF-8 with plain line feeds on every system, and give pythonw.exe somewhere to print."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8", errors="replace"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper) and not stream.isatty():
            encoding = None if "PYTHONIOENCODING" in os.environ else "utf-8"
            stream.reconfigure(encoding=encoding, errors=stream.errors, newline="\n")
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error(_NEAREST_ASCII, _nearest_ascii)
        sys.stdout.reconfigure(encoding="ascii" if _is_ascii_terminal() else None, errors=_NEAREST_ASCII)


def _is_ascii_terminal() -> bool:
    """Tell whether the locale says ASCII, as with LC_ALL=C. Python would write UTF-8 there all the same."""
    is_chosen = "PYTHONIOENCODING" in os.environ or "PYTHONUTF8" in os.environ
    return sys.stdout.isatty() and not is_chosen and locale.getencoding() in _ASCII_NAMES


def _nearest_ascii(error: UnicodeError) -> tuple[str, int]:
    """Write "W/m2" and "+/-" where the terminal lacks the signs."""
    from daq.views.notation import Notation, as_ascii

    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    if error.object[error.end : error.end + 1] in ("C", "F"):
        lacking = lacking.replace("°", " ")  # a table's columns stay in line
    return as_ascii(Notation(ascii_only=True).spell(lacking)), error.end


def say(message: str) -> None:
    """Print a message to standard error, where all but data goes."""
    from daq.common.text import printable

    click.echo(printable(message), err=True)


def show(line: str) -> None:
    """Print a line of data to standard output, with the control characters of users' text made harmless."""
    from daq.common.text import printable

    click.echo(printable(line), file=sys.stdout)


def print_json(data: object) -> None:
    """Print data as JSON, in which NaN becomes null."""
    import orjson

    options = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    click.echo(orjson.dumps(data, option=options).decode(), nl=False)  # adding a line end would copy it


def terminal() -> "Console":
    from rich.console import Console

    return Console(highlight=False, markup=False, emoji=False)


@contextmanager
def progress_bar(description: str, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, on a terminal only. Yields a function that takes the share done, from 0 to 1."""
    if not (show and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task(description, total=1)
        yield lambda share: progress.update(task, completed=share)


def check_target(file: Path, keep: Iterable[Path | None]) -> None:
    """Refuse a file to write that is one of those to `keep`, or whose folder does not exist."""
    if file.resolve() in (other.resolve() for other in keep if other):
        raise InputError(f"{file} is the station's own file, or the input. Choose another name.")
    if not file.absolute().parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it, or choose another.")


@contextmanager
def output(file: Path | None, keep: Iterable[Path | None] = ()) -> Iterator[BinaryIO]:
    """Open standard output, or a file that appears only once it is whole and is none of those to `keep`."""
    if file is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    check_target(file, keep)
    with whole_file(file) as out:
        yield out
