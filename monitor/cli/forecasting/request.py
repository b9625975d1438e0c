"""The options that both commands share, as they were typed."""

from pathlib import Path
from typing import NamedTuple

MIN_AGE, MAX_AGE = 50, 100


class Request(NamedTuple):
    files: list[Path]
    years: str | None
    to: int | None
    min_age: int
    max_age: int
    level: float
    reference: list[Path]
    target: list[str]
    target_year: int | None
    improvement: str | None
    factors: str | None
    model: Path | None
    variance_growth: float | None
    config: Path | None
    seed: int
