"""Captures, baselines and results in SQLite. docs/store.md describes the format."""
