"""Adding to the past and correcting it, and bringing what depends on it up to date."""
