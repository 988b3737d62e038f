"""What one cell says: a number, a unit or a heading."""
