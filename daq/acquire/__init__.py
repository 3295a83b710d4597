"""Polling: asks each device for its values on round times, and reports what it said. Nothing here stores."""
