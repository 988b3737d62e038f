"""A simulated array, power conditioner and sky, in virtual time."""
