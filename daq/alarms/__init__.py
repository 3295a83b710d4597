"""What raises and clears each alarm, and telling people of it."""
