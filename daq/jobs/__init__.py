"""The daemon's scheduled jobs, and running work beside it in a thread or a short-lived process."""
