"""The figures of `daq plot` and of the report."""
