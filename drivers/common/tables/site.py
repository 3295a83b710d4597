"""Where a file says that it was measured."""

from typing import NamedTuple


class StatedSite(NamedTuple):
    """What a file states of its site. The rest is None."""

    name: str | None = None
    latitude: float | None = None  # degrees north
    longitude: float | None = None  # degrees east
    elevation: float | None = None  # m
    timezone: str | None = None  # of the site, such as "-07:00" or "Africa/Cairo"; its stamps may be in another
