"""The report as one HTML file, with its figures inside."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from daq.common.arrays import Floats
from daq.common.extras import extra
from daq.common.text import number, printable
from daq.views.report.facts import Facts
from daq.views.report.figures import STYLE, figures
from daq.views.tables import AGREEMENT, ERRORS
from daq.views.tables import figures as statistics_cells

Group = tuple[str, list[tuple[str, Floats, int]]]  # a heading over columns, each with its values and decimals


def _monthly_tables(facts: Facts) -> Iterator[tuple[str, list[Group]]]:
    def spread(by_day: Floats) -> list[tuple[str, Floats, int]]:
        return [(reduce, facts.by_month(by_day, reduce), 1) for reduce in ("mean", "max", "min")]

    sky = facts.sky_by_month
    yield (
        "Sun and air",
        [
            (
                "Irradiation, MJ/m² a day",
                [*spread(facts.irradiation), ("G0", facts.by_month(facts.sky_by_day["g0"], "mean"), 1)],
            ),
            (
                "Mean",
                [("clearness", sky["clearness_index"], 2), ("air, °C", facts.air, 1), ("day, h", sky["day_length"], 1)],
            ),
            ("Days", [("clear", sky["clear_days"], 0), ("cloudy", sky["cloudy_days"], 0)]),
        ],
    )
    for own in facts.collectors:
        month = own.by_month
        more = [("efficiency", 100 * month["efficiency"], 1), ("solar fraction", 100 * month["solar_fraction"], 1)]
        more += [("power check", 100 * month["power_check"], 1)] if "power_check" in month else []
        yield (
            "Collected energy",
            [
                (f"{own.collector.name}: Q, MJ a day", spread(own.by_day["q"])),
                (
                    "Q, MJ",
                    [
                        ("total", month["q"], 0),
                        ("±95 %", month["q_uncertainty"], 0),
                        ("predicted", month["q_predicted"], 0),
                    ],
                ),
                ("%", [*more, ("covered", 100 * month["q_coverage"], 0)]),
                *([("°C", [("Tmax", facts.by_month(own.by_day["peak"], "mean"), 1)])] if "peak" in own.by_day else []),
            ],
        )


def _side_by_side(stations: Sequence[Facts]) -> list[dict[str, Any]]:
    """A table of each kind, with the stations' columns beside each other."""
    kinds: dict[tuple[str, int], list[tuple[Facts, list[Group]]]] = {}
    for facts in stations:
        for place, (title, groups) in enumerate(_monthly_tables(facts)):
            kinds.setdefault((title, place), []).append((facts, groups))
    tables = []
    for (title, _), parts in (
        (kind, own[first : first + 2]) for kind, own in kinds.items() for first in range(0, len(own), 2)
    ):
        months = sorted({month for facts, _ in parts for month in facts.month_names})
        columns = [
            (label, dict(zip(facts.month_names, (number(value, decimals) for value in values.tolist()), strict=True)))
            for facts, groups in parts
            for _, own in groups
            for label, values, decimals in own
        ]
        heads = [(facts.station.site.name, sum(len(own) for _, own in groups)) for facts, groups in parts]
        spans = [(heading, len(own)) for _, groups in parts for heading, own in groups]
        tables.append({"title": title, "stations": heads, "groups": spans, "columns": columns, "months": months})
    return tables


def _figures(facts: Facts, folder: Path | None, form: str, prefix: str) -> Iterator[tuple[str, str]]:
    with extra("report", "matplotlib").rc_context(STYLE | {"svg.hashsalt": prefix}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        for name, caption, figure in figures(facts):
            figure.savefig(
                svg := io.StringIO(),
                format="svg",
                dpi=150,
                metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")),
            )
            if folder:
                figure.savefig(folder / (re.sub(r"[^\w-]+", "_", prefix + name) + f".{form}"), dpi=300)
            yield caption, "<svg" + svg.getvalue().partition("<svg")[2]


def report(stations: Sequence[Facts], now: float, folder: Path | None = None, form: str = "svg") -> str:
    """With a `folder`, each figure is also saved there as "svg" or "png"."""
    jinja = extra("report", "jinja2")
    environment = jinja.Environment(
        loader=jinja.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    prefixes = [f"{n}-{facts.station.site.name[:40]}-" * (len(stations) > 1) for n, facts in enumerate(stations, 1)]
    return str(
        environment.get_template("report.html").render(
            stations=stations,
            tables=_side_by_side(stations),
            drawings=[
                list(_figures(facts, folder, form, prefix)) for facts, prefix in zip(stations, prefixes, strict=True)
            ],
            statistics=ERRORS | AGREEMENT,
            cells=statistics_cells,
            now=now,
            inf=math.inf,
            version=version("solardaq"),
        )
    )
