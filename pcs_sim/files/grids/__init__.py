"""Step 1, from bytes to a grid: rows of cells, with no idea yet of what they mean."""
