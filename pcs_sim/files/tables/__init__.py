"""Step 2, from a grid to its tables: where each starts and ends, and what is left over."""
