"""The `daq` command."""

import errno
import gc
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from pkgutil import resolve_name

import click

from daq.cli.output import prepare_streams, say
from daq.cli.stations import config_option
from daq.common.errors import DaqError
from daq.common.in_use import FileInUseError

_BULK_GC_THRESHOLD = 50_000  # new objects between two collections of garbage

_COMMANDS = {  # where in `daq.cli` each is defined
    "init": "setup:init",
    "check": "setup:check",
    "scan": "setup:scan",
    "service": "setup:service",
    "run": "running:run",
    "status": "running:status",
    "demo": "running:demo",
    "simulate": "running:simulate",
    "export": "exporting:export",
    "backup": "copies:backup",
    "restore": "copies:restore",
    "import": "importing:import_",
    "undo": "reworking:undo",
    "rename": "reworking:rename",
    "calibrate": "correcting:calibrate",
    "note": "correcting:note",
    "recompute": "correcting:recompute",
    "events": "events:events",
    "predict": "predicting:predict",
    "compare": "predicting:compare",
    "power-check": "predicting:power_check",
    "fit": "fitting:fit",
    "forecast": "fitting:forecast",
    "diagnose": "diagnosing:diagnose",
    "web": "sharing:web",
    "plot": "plotting:plot",
    "report": "sharing:report",
    "publish": "publishing:publish",
    "roles": "publishing:roles",
}


class _ImportedWhenNeeded(Mapping[str, click.Command]):
    """The commands by name. Only the one that is called is imported, which keeps the daemon small."""

    def __getitem__(self, name: str) -> click.Command:
        command: click.Command = resolve_name(f"daq.cli.{_COMMANDS[name]}")
        return command

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


def _is_closed_pipe(error: OSError) -> bool:
    if sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename and not error.winerror:
        return stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


class _Commands(click.Group):
    """Ends a command that fails with one sentence and its exit status, and no traceback."""

    def invoke(self, context: click.Context) -> object:
        try:
            return super().invoke(context)
        except DaqError as error:
            say(f"Error: {error}")
            context.exit(error.exit_status)
        except FileInUseError as error:
            say(f"Error: {error}")
            context.exit(1)
        except OSError as error:
            if _is_closed_pipe(error):  # `daq export | head` has what it wanted
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                context.exit(0)
            subject = f"{error.filename}: " if error.filename else ""
            say(f"Error: {subject}{error.strerror or error}. Check the path, its permissions and the free space.")
            context.exit(1)


@click.group(
    cls=_Commands,
    commands=_ImportedWhenNeeded(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="solardaq")
@config_option
@click.pass_context
def daq(context: click.Context) -> None:
    """Record a solar test station, and show measured and predicted values side by side.

    Try `daq demo`. For your own station: `daq init`, `daq check`, `daq run`, `daq status`.
    """
    # Bulk work makes many objects and few cycles, so it is faster if garbage is seldom collected. The daemon keeps
    # Python's frequent, short collections, since a long one would hold up a scan.
    if context.invoked_subcommand != "run":
        gc.set_threshold(_BULK_GC_THRESHOLD)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would only cost memory and start-up
    prepare_streams()
    daq(prog_name="daq")
