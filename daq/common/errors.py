"""Errors that a user should read: one sentence with the cause and the cure."""


class DaqError(Exception):
    """Reports a failure at run time."""

    exit_status = 1


class InputError(DaqError):
    """Reports a bad call, station file or input file."""

    exit_status = 2


class PassingError(DaqError):
    """Reports a failure that may pass by itself: a file is locked, a disk is full, or a server is away."""
