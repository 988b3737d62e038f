"""What a file says about its curves: their conditions, ratings and times."""
