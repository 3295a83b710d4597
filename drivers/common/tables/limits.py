"""How large a table may be, so that no file exhausts the memory or the disk."""

from drivers.common.tables.errors import TableError

MIB = 2**20
GIB = 2**30

LONGEST_LINE = 256 * 1024  # characters
MOST_COLUMNS = 4096
_LARGEST_FILE = 64 * GIB  # unpacked
_MOST_PACKED = 400  # times; a logger's file packs about tenfold
_SMALL_FILE = 2 * MIB  # unpacked, which may be packed any number of times


def check_size(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > _LARGEST_FILE:
        raise TableError(f"It holds more than {_LARGEST_FILE // GIB} GiB. Split it.")
    if unpacked_bytes > max(_MOST_PACKED * packed_bytes, _SMALL_FILE):
        raise TableError(
            f"It unpacks to over {_MOST_PACKED} times its size, as no log does. If it is one, unpack it first."
        )
