"""Keeps a copy of the station on a PostgreSQL server, or its live values on an MQTT broker."""
