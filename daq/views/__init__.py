"""What people look at. Views only read the database."""
