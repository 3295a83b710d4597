"""The daemon, which ties polling, recording, alarms and scheduled jobs together."""
