"""All that a capital result rests on, apart from the settings. Its encoding is a stored format."""

import base64
import io
import json
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from monitor.errors import InputError
from monitor.identity import digest

Json = dict[str, Any]

FORMAT = 1
# Each row is an annuity, or `count` like ones. The second life is that of a couple's partner.
LIVES = ["group", "birth_date", "entry", "second_group", "second_birth_date", "second_entry"]
TERMS = ["pay_from", "guaranteed_to", "end", "escalation"]
# The group of payments that are guaranteed after a death, and of a partner who does not exist.
NO_GROUP = -1


class Adjustment(NamedTuple):
    """What experience says of one cohort."""

    level: float = 1.0
    z: float = 1.0
    unreported_years: float = 0.0


@dataclass(frozen=True)
class Group:
    sex: str
    # The cohort that it is in at each age band.
    keys: list[dict[str, str]]


@dataclass(frozen=True)
class Experience:
    by_cohort: dict[str, Adjustment]
    otherwise: Adjustment
    # The whole book's deaths and expected deaths, as its posterior weighs them.
    evidence: tuple[float, float]
    scenario_weights: list[float]


@dataclass(frozen=True)
class Inputs:
    day: int
    lives: int
    # LIVES, TERMS, unit, on, amount, count and squares.
    points: pl.DataFrame
    groups: list[Group]
    band_of_age: list[int]
    experience: Experience

    def encode(self) -> str:
        """zlib and base 64 over a line of JSON, then the points as CSV."""
        head = {
            "format": FORMAT,
            "day": self.day,
            "lives": self.lives,
            "groups": [vars(group) for group in self.groups],
            "band_of_age": self.band_of_age,
            "experience": vars(self.experience),
        }
        text = json.dumps(head) + "\n" + self.points.write_csv()
        return base64.b64encode(zlib.compress(text.encode(), level=3)).decode()

    @classmethod
    def decode(cls, text: str) -> "Inputs":
        line, _, table = zlib.decompress(base64.b64decode(text)).partition(b"\n")
        head = json.loads(line)
        if head["format"] > FORMAT:
            raise InputError("those inputs were stored by a newer mortmon")
        seen = head["experience"]
        experience = Experience(
            {name: Adjustment(*values) for name, values in seen["by_cohort"].items()},
            Adjustment(*seen["otherwise"]),
            tuple(seen["evidence"]),
            seen["scenario_weights"],
        )
        groups = [Group(**group) for group in head["groups"]]
        points = pl.read_csv(io.BytesIO(table), schema=POINTS)
        return cls(head["day"], head["lives"], points, groups, head["band_of_age"], experience)


POINTS = pl.Schema(
    dict.fromkeys(["unit", "on", *LIVES, *TERMS[:3], "count"], pl.Int64)
    | dict.fromkeys([TERMS[3], "amount", "squares"], pl.Float64)
)


def inputs_id(encoded: str) -> str:
    return digest(encoded.encode())
