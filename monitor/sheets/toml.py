"""A TOML file, in whatever encoding it was saved."""

import tomllib
from pathlib import Path
from typing import Any

from monitor.errors import InputError, Undecided
from monitor.sheets.source import decode, read_bytes


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(path), str(path)))
    except Undecided as error:
        raise InputError(f"{path} is in an unclear encoding; save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
