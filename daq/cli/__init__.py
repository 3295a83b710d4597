"""Thin commands. Each imports what it needs only when it is called, so that `daq --help` is instant."""
