"""Loggers' files and other tables, read as people really save them.

`source` turns a file into lines, and `shape` works out from the first of them how the table is laid out. `reader` turns
lines into rows of numbers in UTC, both for the `file` driver and for `whole_file`, which sorts a finished file's rows.
"""
