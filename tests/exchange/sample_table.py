"""One small table of air temperatures and row numbers, which tests save in many forms and import."""

from datetime import datetime, timedelta
from pathlib import Path

import openpyxl

from tests.support import channels_of, daq, write_station

TIMES = [datetime.fromisoformat("2025-03-14 23:00") + timedelta(minutes=10 * n) for n in range(12)]
AIR = [round(10.25 + n / 2, 2) for n in range(12)]
ZONE = ("--timezone", "+02:00")


def write_table_station():
    write_station(site={"timezone": "+02:00"}, channels=channels_of(air="temp_air", x="other"))


def table(stamp="%Y-%m-%d %H:%M", header="time,air,x", air=str):
    """`stamp` is a format or a function of the time, and `air` a function of the temperature."""
    lines = [header]
    for number, time in enumerate(TIMES):
        text = stamp(time) if callable(stamp) else time.strftime(stamp)
        lines.append(f"{text},{air(AIR[number])},{number}")
    return "\n".join(lines) + "\n"


def workbook(stamp=lambda time: [time], header=("time",)):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("log")
    sheet.append(["Roof, March"])
    sheet.append([])
    sheet.append([*header, "Air [°C]", "x"])
    for number, time in enumerate(TIMES):
        sheet.append([*stamp(time), AIR[number], number])
    book.save("made.xlsx")
    return Path("made.xlsx").read_bytes()


def load(content, *options, status=0):
    """Import text or bytes. Returns what the command said."""
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return daq("import", "file", *options, status=status).stderr
