"""Loggers' files and other tables, read as people really save them."""
