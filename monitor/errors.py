"""Failures that are explained to the user, with no traceback."""


class InputError(Exception):
    """Input, settings or a state folder cannot be used. The command exits 2."""


class ServiceError(Exception):
    """A service or broker failed, or cannot safely go on. The command exits 1."""
