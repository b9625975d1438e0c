"""Options that `fit`, `forecast`, `backtest`, `loss` and `own-funds` share."""

import os
import re
from pathlib import Path

from monitor.errors import InputError


def names_in(text: str) -> list[str]:
    return list(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))


def factors_in(text: str) -> list[str]:
    if not (names := names_in(text)):
        raise InputError("--factors should name some causes, or be none")
    return [] if text.strip().lower() == "none" else names


def years_in(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*([0-9]{4})\s*[-\u2013]\s*([0-9]{4})\s*", text)
    if not match or match[1] > match[2]:
        raise InputError(f"--years should be like 1987-2011, not {text!r}")
    return int(match[1]), int(match[2])


def check_output(option: str, output: Path | None, *inputs: Path | None) -> None:
    """Before the work, which may be long."""
    if output is None:
        return
    if output.exists() and not output.is_file():
        raise InputError(f"{option} {output} is not an ordinary file")
    if not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        raise InputError(f"{option} {output} is not in a folder that can be written to")
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{option} {output} is also an input, and would overwrite the data")
