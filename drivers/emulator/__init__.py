"""The real firmware's logic, run against the simulated plant."""
