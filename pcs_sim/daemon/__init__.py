"""The controller as a service, for years at a time."""
