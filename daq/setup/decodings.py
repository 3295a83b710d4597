"""A Modbus register's words, read as each type in each byte order."""

from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from drivers.modbus.registers import FORMATS, ORDERS, decode


def decodings(function: int, register: int, words: Sequence[int]) -> Table:
    title = f"  register {register}, function {function}: {' '.join(f'{word:04X}' for word in words)}"
    table = Table(
        "order", title=Text(title, "dim"), title_justify="left", box=None, header_style="dim", padding=(0, 0, 0, 2)
    )
    kinds = [kind for kind in FORMATS if len(words) > 1 or kind.endswith("16")]
    for kind in kinds:
        table.add_column(kind, justify="right")
    for order in ORDERS if len(words) > 1 else ("ABCD", "BADC"):
        values = {kind: decode(words[: 1 if kind.endswith("16") else 2], kind, order) for kind in kinds}
        table.add_row(
            order, *(f"{value:.7g}" if kind == "float32" else f"{value:.0f}" for kind, value in values.items())
        )
    table.min_width = len(title)
    return table
