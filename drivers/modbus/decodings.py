"""A register's words, read as each type in each byte order, for `daq check`."""

from collections.abc import Sequence

from drivers.common.registers import Decodings
from drivers.modbus.registers import ORDERS, WIDTHS, Block, decode

_ORDERS_OF_ONE_WORD = ("ABCD", "BADC")


def decodings(block: Block, words: Sequence[int]) -> Decodings:
    """Tabulate the words that were read from the start of `block`, by byte order and type."""
    kinds = [kind for kind, width in WIDTHS.items() if width <= len(words)]
    orders = ORDERS if len(words) > 1 else _ORDERS_OF_ONE_WORD
    in_hex = " ".join(f"{word:04X}" for word in words)
    return Decodings(
        title=f"register {block.start}, function {block.function}: {in_hex}",
        headings=["order", *kinds],
        rows=[[order, *(_cell(words, kind, order) for kind in kinds)] for order in orders],
    )


def _cell(words: Sequence[int], kind: str, order: str) -> str:
    value = decode(words[: WIDTHS[kind]], kind, order)
    return f"{value:.7g}" if kind.startswith("float") else f"{value:.0f}"
