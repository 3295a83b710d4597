"""Tokens, which tell whether a database descends from the one that last sent to a server.

Each sending leaves a new token on both sides. The database gets it after the data was read, so a backup that has a
token also has all that was sent with it. A *line* is a run of sendings in which neither side was restored.
"""

import secrets
from typing import NamedTuple, Self

_RANDOM_BYTES = 8
_MOST_LINES = 20  # that a token remembers


def _random() -> str:
    return secrets.token_hex(_RANDOM_BYTES)


class Token(NamedTuple):
    """Marks one sending. `str` gives it as it is stored."""

    lines: dict[str, int]  # how many sendings of each line led to it; its own line is the last
    sequence: int  # the number of the last change that the database had
    nonce: str  # so that two copies of a database never make the same token

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a token. One of format 1 is only random, and so has no lines."""
        try:
            path, sequence, nonce = text.split(" ")
            lines = dict(part.split(":") for part in path.split("/"))
            return cls({line: int(count) for line, count in lines.items()}, int(sequence), nonce)
        except ValueError:
            return cls({}, 0, text)

    def __str__(self) -> str:
        path = "/".join(f"{line}:{count}" for line, count in self.lines.items())
        return f"{path} {self.sequence} {self.nonce}"

    @property
    def line(self) -> str | None:
        return next(reversed(self.lines), None)

    def next(self, sequence: int) -> "Token":
        """Give the token of the next sending in this line."""
        lines = {line: count + (line == self.line) for line, count in self.lines.items()}
        return Token(lines, sequence, _random())

    def branch(self, sequence: int) -> "Token":
        """Give the first token of a new line that goes on from here."""
        remembered = dict(list(self.lines.items())[-_MOST_LINES:])
        return Token(remembered | {_random(): 0}, sequence, _random())

    def descends_from(self, other: "Token") -> bool:
        return other.line in self.lines and other.lines[other.line] <= self.lines[other.line]

    def is_related_to(self, other: "Token") -> bool:
        return not self.lines.keys().isdisjoint(other.lines)


NO_TOKEN = Token.parse("")
