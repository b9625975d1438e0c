"""Secrets, which come from the environment or from files and never from settings or flags."""

import os
import re
from pathlib import Path

from monitor.errors import InputError

_SENDABLE = re.compile(r"[!-~]+")


def secret(name: str) -> str | None:
    """The variable `name`, or the content of the file that `name`_FILE points to."""
    value, file = os.environ.get(name), os.environ.get(f"{name}_FILE")
    if value and file:
        raise InputError(f"both {name} and {name}_FILE are set; keep one")
    if file:
        try:
            value = Path(file).read_text(encoding="utf-8-sig")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"{name}_FILE: cannot read {file}: {cause}") from None
        if not value.strip():
            raise InputError(f"{name}_FILE: {file} is empty")
    return value.strip("\r\n") if value else None


def tokens_in(name: str) -> list[str]:
    """Several may be given, with spaces or line ends between, so that one can be replaced."""
    tokens = (secret(name) or "").split()
    if not all(map(_SENDABLE.fullmatch, tokens)):
        raise InputError(f"{name} should hold printable ASCII only")
    return tokens


def client_headers() -> dict[str, str]:
    """What a command sends to a service."""
    tokens = tokens_in("MORTMON_TOKEN")
    return {"Authorization": f"Bearer {tokens[0]}"} if tokens else {}
