"""The error that a user can put right."""


class InputError(Exception):
    """A file, configuration or argument cannot be used. The message names it and says why."""


class Unreadable(Exception):
    """Why a file cannot be read. Whoever opened it adds its name, and raises InputError."""
