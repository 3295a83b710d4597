"""What every layer shares: series, flags, errors, the clock and the operating system."""
