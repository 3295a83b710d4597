"""Data acquisition for solar test stations. The public Python API is `daq.models`."""
