"""Setting a station up: its first file, checking its devices, and installing the service."""
