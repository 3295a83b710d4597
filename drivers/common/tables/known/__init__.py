"""Formats that are no plain tables, but whose layout is known. Each module turns its files into a `Translation`."""
