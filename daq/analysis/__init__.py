"""Questions asked of the history: comparisons, fits and diagnosis. It only reads the database."""
