"""Data in and out of the station."""
