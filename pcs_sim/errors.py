"""The error that a user can put right."""


class InputError(Exception):
    """A file, configuration or argument cannot be used. The message names it and says why."""
