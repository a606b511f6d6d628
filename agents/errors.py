"""Errors that users meet."""


class InputError(ValueError):
    """Bad input. The text names the cause; readers put the file and the place before it."""


class UserCodeError(Exception):
    """A user's own function or mapping misbehaved. The text stays with that agent."""
