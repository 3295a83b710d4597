"""The `daq` command."""

import io
import os
import sys

import click

from daq.cli import data, diagnosing, fitting, history, importing, predicting, setup, sharing, station
from daq.cli.common import config_option, say
from daq.errors import DaqError


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> object:
        try:
            return super().invoke(context)
        except DaqError as error:
            say(f"Error: {error}")
            context.exit(error.exit_status)
        except BrokenPipeError:  # `daq export | head` has what it wanted
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            context.exit(0)
        except OSError as error:
            subject = f"{error.filename}: " if error.filename else ""
            say(f"Error: {subject}{error.strerror or error}. Check the path, its permissions and the free space.")
            context.exit(1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="solardaq")
@config_option
def daq() -> None:
    """Log a solar test station, with measured beside predicted, live.

    Try `daq demo`. For your own station: `daq init`, `daq check`, `daq run`, `daq status`.
    """


for _command in (
    *(setup.init, setup.check, setup.scan, setup.service),
    *(station.run, station.status, station.demo, station.simulate),
    *(data.export, data.backup, importing.import_),
    *(history.calibrate, history.note, history.recompute, history.events),
    *(
        predicting.predict,
        predicting.compare,
        predicting.power_check,
        fitting.fit,
        fitting.forecast,
        diagnosing.diagnose,
    ),
    *(sharing.web, sharing.report, sharing.publish),
):
    daq.add_command(_command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would only cost memory and start-up
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    daq(prog_name="daq")
