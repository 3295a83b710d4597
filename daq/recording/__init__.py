"""Recording: commits what the buses report, and makes records of it. The daemon's main thread owns all of it."""
