"""Failures that are explained to the user, with no traceback."""


class InputError(Exception):
    """Input, settings or a state folder cannot be used. The command exits 2."""


class ServiceError(Exception):
    """A service or broker failed, or cannot safely go on. The command exits 1."""


class Undecided(InputError):
    """A file can be read in more than one way, and a setting must say which."""

    def __init__(
        self, problem: str, setting: str, choices: list[str], also: dict[str, str] | None = None
    ) -> None:
        """`choices` are values of the setting, as TOML. `also` are settings that go with them."""
        self.problem, self.setting, self.choices, self.also = problem, setting, choices, also or {}
        advice = {setting: " or ".join(choices), **self.also}
        super().__init__(f"{problem}. Set {', and '.join(map(' = '.join, advice.items()))}")


class Damaged(ServiceError):
    """Stored data is not what was written. Nothing may be served from it."""


class NotStored(ServiceError):
    """The disk refused, as when it is full. Nothing has changed, so it is safe to try again."""
