"""Errors that a user should read: one sentence with the cause and the cure."""


class DaqError(Exception):
    """A failure at run time."""

    exit_status = 1


class InputError(DaqError):
    """A bad call, station file or input file."""

    exit_status = 2


class PassingError(DaqError):
    """One that may cure itself: a file is locked, a disk full, or a server away."""
