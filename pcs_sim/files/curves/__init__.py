"""Step 3, from a table to its curves: which columns, in what units, and which rows."""
