"""A module's ratings, from a PVsyst file or by its name."""
