"""The station file, as typed and validated objects."""
