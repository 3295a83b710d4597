"""What all figures share: their look, and how they become files. Matplotlib draws them without a screen."""

import codecs
import csv
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from daq.common.arrays import Floats, Ints
from daq.common.constants import DAY_S, HOUR_S
from daq.common.errors import InputError
from daq.common.extras import extra
from daq.common.text import printable
from daq.station.calendar import Calendar

MEASURED = "#d55e00"
MODELLED = "#0072b2"
GREY = "#7f7f7f"
# Okabe and Ito's colours, which the colour-blind can tell apart, and dashes for print in black and white.
COLORS = (MODELLED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", MEASURED)
DASHES = ("-", "--", "-.", ":")
HOUR_TICK_STEPS = [1, 2, 3, 6]
BY_RECORD = 0  # as a step
PRINT_DPI = 300

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.06,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType, which journals ask for
}
_WIDTH = 7.2  # inches, of A4 within its margins
_TITLE_HEIGHT = 0.3
_MONTH_LABELS = 13  # at most, under an axis
_NO_DATES: dict[str, dict[str, None]] = {
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
}

Numbers = dict[str, Floats | Iterable[str]]  # text may be made only when it is read, which happens once


class NothingToDrawError(InputError):
    """The span lacks the data for a figure."""


class Choices(NamedTuple):
    """Holds what the user asked to see. Each kind of figure has its own defaults."""

    channels: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    every: int | None = None  # s, or `BY_RECORD`
    clear_only: bool = True
    collector: str | None = None


class Chart(NamedTuple):
    """Holds one station's figure, before it is drawn."""

    name: str  # for its file
    caption: str
    numbers: Numbers | Iterator[Numbers]  # columns of one length, which come in pieces if they may be very long
    draw: Callable[[Any], None]  # on a Matplotlib figure, or a part of one
    height: float = 2.8  # inches
    is_narrow: bool = False  # two fit side by side


def picture(
    charts: Sequence[Chart], form: str, titles: Sequence[str] = (), dpi: int = PRINT_DPI, salt: str = ""
) -> bytes:
    """Draw charts as one "png", "svg" or "pdf". `salt` keeps the ids in several SVGs of one page distinct."""
    across = 2 if len(charts) > 1 and all(chart.is_narrow for chart in charts) else 1
    down = math.ceil(len(charts) / across)
    tallest = max(chart.height for chart in charts)
    height = tallest + (_TITLE_HEIGHT if len(charts) > 1 else 0)
    buffer = io.BytesIO()
    with _styled(salt):
        figure = extra("report", "matplotlib.figure").Figure((_WIDTH, down * height), layout="constrained")
        if len(charts) == 1:
            charts[0].draw(figure)
        else:
            cells = figure.subfigures(down, across, squeeze=False).flat
            for chart, title, cell in zip(charts, titles, cells, strict=False):
                used = cell
                if spare := tallest - chart.height:  # panels keep their size, so that their scales are alike
                    used, _ = cell.subfigures(2, height_ratios=[height - spare, spare])
                chart.draw(used)
                used.supxlabel(printable(title), fontweight="bold", fontsize=10)
            _use_one_scale(figure.axes)
        if form == "pdf":  # for each part in pixels, a PDF would hold a picture of the whole figure in memory
            for artist in figure.findobj(lambda artist: artist.get_rasterized()):
                artist.set_rasterized(False)
        figure.savefig(buffer, format=form, dpi=dpi, metadata=_NO_DATES.get(form))
    return buffer.getvalue()


@contextmanager
def _styled(salt: str) -> Iterator[None]:
    with extra("report", "matplotlib").rc_context(_STYLE | {"svg.hashsalt": salt}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # in an SVG the reader's fonts draw the text
        yield


def _use_one_scale(all_axes: Sequence[Any]) -> None:
    """Give the same range to all axes that show the same quantity, so that stations can be compared by eye."""
    for label in {axes.get_xlabel() for axes in all_axes} - {""}:
        alike = [axes for axes in all_axes if axes.get_xlabel() == label]
        limits = [limit for axes in alike for limit in axes.get_xlim()]
        for axes in alike:
            axes.set_xlim(min(limits), max(limits))
    for label in {axes.get_ylabel() for axes in all_axes} - {""}:
        alike = [axes for axes in all_axes if axes.get_ylabel() == label]
        limits = [limit for axes in alike for limit in axes.get_ylim()]
        for axes in alike:
            axes.set_ylim(min(limits), max(limits))


def write_csv(charts: Sequence[Chart], titles: Sequence[str], out: BinaryIO) -> None:
    """Write the numbers behind charts. With several, the first column says whose each row is."""
    is_several = len(charts) > 1
    pieces = [iter([chart.numbers]) if isinstance(chart.numbers, dict) else chart.numbers for chart in charts]
    first_pieces = [next(its_pieces) for its_pieces in pieces]
    columns = list(dict.fromkeys(chain.from_iterable(first_pieces)))
    text = codecs.getwriter("utf-8")(out)
    writer = csv.DictWriter(text, ["station", *columns] if is_several else columns, lineterminator="\n")
    writer.writeheader()
    for number, first_piece in enumerate(first_pieces):
        whose = {"station": titles[number]} if is_several else {}
        for piece in chain([first_piece], pieces[number]):
            for row in zip(*piece.values(), strict=True):
                writer.writerow(whose | dict(zip(piece, map(_cell, row), strict=True)))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{value:z.7g}" if math.isfinite(value) else ""


def legend(figure: Any, columns: int = 4) -> None:
    """Put one legend for all panels above them."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= {printable(label): handle for label, handle in zip(labels, handles, strict=True)}
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def dots(axes: Any, x: Floats, y: Floats, **style: Any) -> None:
    """Draw a cloud of dots, which are smaller and paler the more there are."""
    size, alpha = (3, 0.25) if len(x) > 2000 else (9, 0.55) if len(x) > 100 else (16, 0.85)
    usual = {"s": size, "alpha": alpha, "linewidths": 0, "color": MEASURED, "rasterized": len(x) > 2000}
    axes.scatter(x, y, **usual | style)


def one_to_one(axes: Any, predicted: Floats, measured: Floats, unit: str, statistics: Mapping[str, float]) -> None:
    """Frame dots of these values, with the line on which they would agree and their `error_statistics`."""
    top = 1.05 * max(np.nanmax(values, initial=1) for values in (measured, predicted))
    bottom = min(np.nanmin(values, initial=0) for values in (measured, predicted))
    axes.plot([bottom, top], [bottom, top], color="black", linewidth=0.8)
    axes.annotate("1:1", (0.9 * top, 0.93 * top), ha="right", va="bottom", fontsize=8)
    axes.set(xlabel=f"Predicted ({unit})", ylabel=f"Measured ({unit})", xlim=(bottom, top), ylim=(bottom, top))
    axes.set_box_aspect(1)
    forms = {"count": "n = {:.0f}", "mbe_percent": "MBE {:+.1f} %", "rmse_percent": "RMSE {:.1f} %", "r2": "R² {:.3f}"}
    lines = [form.format(statistics[key]) for key, form in forms.items() if math.isfinite(statistics[key])]
    axes.text(0.03, 0.97, "\n".join(lines).replace("-", "−"), transform=axes.transAxes, va="top", fontsize=8)


def label_months(axes: Any, names: Sequence[str], most: int = _MONTH_LABELS) -> None:
    """Write months, such as "2026-06", under the places 0, 1, 2 and so on. Each year is named once."""
    stride = math.ceil(len(names) / most)
    labels = []
    last_year = ""
    for name in names[::stride]:
        year, month = name.split("-")
        short = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"][int(month) - 1]
        labels.append(short if year == last_year else f"{short}\n{year}")
        last_year = year
    axes.set_xticks(np.arange(len(names))[::stride], labels, fontsize=7)
    axes.set_xlim(-0.7, len(names) - 0.3)
    axes.grid(False, axis="x")


def label_dates(axes: Any) -> None:
    dates = extra("report", "matplotlib.dates")
    locator = dates.AutoDateLocator(minticks=3, maxticks=12)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def local_hours(calendar: Calendar, time: Ints) -> Floats:
    return np.asarray((time + calendar.offsets(time)) % DAY_S / HOUR_S)


def steps(days: Ints, every: int) -> Ints:
    """Cut each of the days between these midnights into steps. A day's step is the whole day, however long."""
    if every == DAY_S:
        return days
    return np.concatenate([*(np.arange(days[n], days[n + 1], every) for n in range(len(days) - 1)), days[-1:]])
