"""Modbus RTU, Modbus TCP, and RTU through a serial server."""
