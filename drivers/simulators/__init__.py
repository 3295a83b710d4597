"""Instruments in software, on pseudo-terminals and loopback sockets. They are handed their signals."""
