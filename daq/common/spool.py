"""Keeps the pieces of a series that may be too long for the memory."""

import pickle
import weakref
from collections.abc import Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

_MOST_BYTES_IN_MEMORY = 2_000_000  # about a month of minutes; more waits in a temporary file

Piece = TypeVar("Piece")


class Spool(Generic[Piece]):
    """Takes pieces, which can then be read again and again."""

    def __init__(self, pieces: Iterable[Piece] = ()) -> None:
        self._file = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115 - it is closed with the spool
        weakref.finalize(self, self._file.close)
        self._places: list[int] = []
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece) -> None:
        self._places.append(self._file.tell())
        pickle.dump(piece, self._file, pickle.HIGHEST_PROTOCOL)

    def read(self) -> Iterator[Piece]:
        for place in self._places:
            self._file.seek(place)
            yield pickle.load(self._file)
