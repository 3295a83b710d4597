"""Names the fault from the difference between measurement and prediction. It only reads the database."""
