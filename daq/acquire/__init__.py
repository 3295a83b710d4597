"""The daemon: polls on round times, commits the scans, and looks after itself."""
