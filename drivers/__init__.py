"""Bytes to raw signals. A driver reports what the device said: no calibration, no gap filling."""
