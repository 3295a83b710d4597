"""The report as one HTML or PDF file, with its figures inside."""

import base64
import math
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.common.aggregate import WHOLE_MEAN
from daq.common.arrays import Bools, Floats
from daq.common.extras import extra
from daq.common.text import MISSING, number, printable
from daq.views.figures.chart import picture
from daq.views.figures.period import CollectorFacts, Irradiation
from daq.views.report.facts import Facts
from daq.views.report.figures import figures
from daq.views.report.opening import weather
from daq.views.report.pdf import as_pdf
from daq.views.tables import AGREEMENT, ERRORS, statistics_cells
from daq.views.verdict import GRADES, Verdict

_STATIONS_IN_A_TABLE = 2  # as many as fit across a page
_NAME_IN_FILE_NAMES = 40  # characters of a station's name
_EMBEDDED_DPI = 150  # of the clouds of dots, which are bitmaps
_PDF_DPI = 220


class _Column(NamedTuple):
    label: str
    by_month: Floats | list[str]
    decimals: int = 1
    is_partial: Bools | None = None  # by month: it stands for only a part of each day, or of the days

    def cells(self) -> list[str]:
        if isinstance(self.by_month, list):
            return self.by_month
        cells = [number(value, self.decimals) for value in self.by_month.tolist()]
        if self.is_partial is not None:
            for month in np.flatnonzero(self.is_partial & np.isfinite(self.by_month)):
                cells[month] += "*"
        return cells


class _MonthlyTable(NamedTuple):
    """Holds one station's share of a monthly table."""

    title: str
    facts: Facts
    groups: dict[str, list[_Column]]  # by the heading over them


def report(stations: Sequence[Facts], now: float, folder: Path | None, form: str, is_pdf: bool) -> bytes:
    """Write the report as HTML or PDF. With a `folder`, each figure is also saved there, as "svg" or "png"."""
    jinja = extra("report", "jinja2")
    environment = jinja.Environment(
        loader=jinja.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=_without_control_characters,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    drawings = []
    for place, facts in enumerate(stations, start=1):
        prefix = f"{place}-{facts.station.site.name[:_NAME_IN_FILE_NAMES]}-" if len(stations) > 1 else ""
        drawings.append(_draw(facts, folder, form, prefix, is_pdf))
    html = environment.get_template("report.html").render(
        stations=stations,
        tables=_monthly_tables(stations),
        drawings=drawings,
        statistics=ERRORS | AGREEMENT,
        cells=statistics_cells,
        weather=weather,
        now=now,
        inf=math.inf,
        version=version("solardaq"),
    )
    return as_pdf(html, is_landscape=len(stations) > 1) if is_pdf else str(html).encode()


def _without_control_characters(value: object) -> object:
    is_plain_text = type(value) is str  # and not Jinja's subclass for HTML that is already safe
    return printable(str(value)) if is_plain_text else value


def _draw(facts: Facts, folder: Path | None, form: str, prefix: str, is_pdf: bool) -> list[tuple[str, str]]:
    """Give each figure's caption and HTML element. `prefix` keeps stations' file names and SVG ids distinct."""
    drawings = []
    for chart in figures(facts):
        if is_pdf:
            png = base64.b64encode(picture([chart], "png", dpi=_PDF_DPI)).decode()
            drawings.append((chart.caption, f'<img src="data:image/png;base64,{png}">'))
        else:
            svg = picture([chart], "svg", dpi=_EMBEDDED_DPI, salt=prefix).decode()
            drawings.append((chart.caption, svg[svg.index("<svg") :]))
        if folder:
            stem = re.sub(r"[^\w-]+", "_", prefix + chart.name)
            (folder / f"{stem}.{form}").write_bytes(picture([chart], form))
    return drawings


def _monthly_tables(stations: Sequence[Facts]) -> list[dict[str, Any]]:
    """Set the stations' tables beside each other: those of the sky, then of their first collectors, and so on."""
    by_place: dict[int, list[_MonthlyTable]] = {}
    for facts in stations:
        tables = [_sky_table(facts)]
        for collector in facts.collectors:
            tables += [_collector_table(facts, collector), _basis_table(facts, collector)]
        for place, table in enumerate(tables):
            by_place.setdefault(place, []).append(table)
    joined = []
    for tables in by_place.values():
        for first in range(0, len(tables), _STATIONS_IN_A_TABLE):
            joined.append(_side_by_side(tables[first : first + _STATIONS_IN_A_TABLE]))
    return joined


def _side_by_side(tables: list[_MonthlyTable]) -> dict[str, Any]:
    """Join tables into what the template draws. Each heading comes with the number of columns under it."""
    stations = []
    groups = []
    columns = []
    months = set()
    for table in tables:
        month_names = table.facts.month_names
        months.update(month_names)
        stations.append((table.facts.station.site.name, sum(map(len, table.groups.values()))))
        for heading, group in table.groups.items():
            groups.append((heading, len(group)))
            for column in group:
                columns.append((column.label, dict(zip(month_names, column.cells(), strict=True))))
    title = tables[0].title
    return {"title": title, "stations": stations, "groups": groups, "columns": columns, "months": sorted(months)}


def _mean_and_extremes(facts: Facts, whole_days: Floats, partial_days: Floats) -> list[_Column]:
    months = facts.monthly_range(whole_days, partial_days)
    return [_Column(label, getattr(months, label), is_partial=months.is_partial) for label in ("mean", "max", "min")]


def _sky_table(facts: Facts) -> _MonthlyTable:
    sky = facts.sky_by_month
    unknown = np.full(len(facts.day_names), np.nan)
    level = facts.irradiation[facts.horizontal] if facts.horizontal else Irradiation(unknown, unknown)
    all_g0 = facts.sky_by_day["g0"]
    g0 = _Column("G0", facts.monthly_range(np.where(np.isnan(level.whole), np.nan, all_g0), all_g0).mean)
    groups = {"Horizontal, MJ/m² a day": [*_mean_and_extremes(facts, *level), g0]}
    if facts.collectors:
        groups[f"On {facts.collectors[0].collector.name}"] = _mean_and_extremes(facts, *facts.collectors[0].sun)
    elif tilted := facts.station.first("poa"):
        groups["Tilted plane"] = _mean_and_extremes(facts, *facts.irradiation[tilted.name])
    groups |= {
        "Mean": [
            _Column("clearness", sky["clearness_index"], decimals=2),
            _Column("air, °C", facts.air, is_partial=facts.air_coverage < WHOLE_MEAN),
            _Column("day, h", sky["day_length"]),
        ],
        "Days": [_Column("clear", sky["clear_days"], decimals=0), _Column("cloudy", sky["cloudy_days"], decimals=0)],
    }
    return _MonthlyTable("Sun and air", facts, groups)


def _collector_table(facts: Facts, totals: CollectorFacts) -> _MonthlyTable:
    month = totals.by_month
    percentages = [
        _Column("efficiency", 100 * month["efficiency"]),
        _Column("solar fraction", 100 * month["solar_fraction"]),
    ]
    if totals.collector.power_check:
        percentages.append(_Column("power check", 100 * month["power_check"]))
    percentages.append(_Column("daylight covered", 100 * month["daylight_coverage"], decimals=0))
    groups = {
        f"{totals.collector.name}: Q, MJ a day": _mean_and_extremes(facts, totals.whole_q, totals.by_day["q"]),
        "Q, MJ": [
            _Column("total", month["q"], decimals=0),
            _Column("±95 %", month["q_uncertainty"], decimals=0),
            _Column("predicted", month["q_predicted"], decimals=0),
        ],
        "%": percentages,
    }
    if totals is not facts.collectors[0]:  # whose plane is in the table of the sun
        groups["Sun, MJ/m²"] = _mean_and_extremes(facts, *totals.sun)[:1]
    if totals.collector.water_tank:
        groups["°C"] = [_Column("Tmax", facts.by_month(totals.by_day["peak"], np.mean))]
    return _MonthlyTable("Collected energy", facts, groups)


def _basis_table(facts: Facts, totals: CollectorFacts) -> _MonthlyTable:
    def count(label: str, days: Bools) -> _Column:
        return _Column(label, facts.by_month(days.astype(float), np.sum), decimals=0)

    month = totals.by_month
    counts = [count(words, totals.days_with(grade)) for grade, words in GRADES.items()]
    grades = [Verdict.of(basis).grade or MISSING for basis in month["q_basis"]]
    groups = {
        totals.collector.name: [_Column("the month's Q is", grades)],
        "Days on which Q is": [*counts, count("left empty", totals.days_without_q)],
    }
    for label, key in (("drawn", "q_drawn"), ("backup", "q_backup")):
        if np.isfinite(month[key]).any():
            groups.setdefault("Heat, MJ", []).append(_Column(label, month[key], decimals=0))
    return _MonthlyTable("What Q rests on", facts, groups)
