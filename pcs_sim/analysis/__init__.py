"""Pure functions from captures to verdicts: clean, merge, fit, translate, judge."""
