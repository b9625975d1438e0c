"""All that a capital result rests on, apart from the settings. Its encoding is a stored format."""

import base64
import io
import json
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from engine.inference.gamma_poisson import Gamma
from monitor.errors import InputError
from monitor.identity import digest
from monitor.settings.beliefs import Prior

Json = dict[str, Any]

FORMAT = 2
# Each row is an annuity, or `count` like ones. The second life is that of a couple's partner.
LIVES = ["group", "birth_date", "entry", "second_group", "second_birth_date", "second_entry"]
TERMS = ["pay_from", "guaranteed_to", "end", "escalation"]
# The group of payments that are guaranteed after a death, and of a partner who does not exist.
NO_GROUP = -1
# The kinds of `benefit`. A spouse's is on the member's row; a survivor's is its own policy.
BENEFITS = ["in_payment", "deferred", "spouses_of_pensioners", "spouses_of_deferred", "survivors"]
IN_PAYMENT, DEFERRED, SPOUSE, SPOUSE_OF_DEFERRED, SURVIVOR = range(len(BENEFITS))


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
    # A size of pension that has its mortality: see monitor/book/sizes.py.
    size: int = 0


@dataclass(frozen=True)
class Experience:
    by_cohort: dict[str, Adjustment]
    otherwise: Adjustment
    # The whole book's deaths and expected deaths, as its posterior weighs them.
    evidence: tuple[float, float]
    scenario_weights: list[float]
    # Sizes of pension in order, each with its factor on every Z.
    by_size: list[tuple[int, float]]
    # The part of Z that the sizes of the book's pensions explain. The prior does not hold it back,
    # and like the factors it multiplies the force, on which it was measured, and not q.
    of_size: float
    # As evidence. Less than 1 where amounts are uneven.
    worth_of_a_death: float

    def posterior(self, prior: Prior) -> Gamma:
        """Of the whole book's Z."""
        return Gamma(prior.alpha, prior.beta / self.of_size).updated(*self.evidence)


@dataclass(frozen=True)
class Inputs:
    day: int
    lives: int
    # LIVES, TERMS, unit, on, amount, count, squares and benefit, which is null in format 1.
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
            [(size, factor) for size, factor in seen.get("by_size", [(0, 1.0)])],
            seen.get("of_size", 1.0),
            seen.get("worth_of_a_death", 1.0),
        )
        groups = [Group(**group) for group in head["groups"]]
        stored = {n: kind for n, kind in POINTS.items() if n != "benefit" or head["format"] > 1}
        points = pl.read_csv(io.BytesIO(table), schema=stored)
        points = pl.concat([POINTS.to_frame(), points], how="diagonal")
        return cls(head["day"], head["lives"], points, groups, head["band_of_age"], experience)


POINTS = pl.Schema(
    dict.fromkeys(["unit", "on", *LIVES, *TERMS[:3], "count"], pl.Int64)
    | dict.fromkeys([TERMS[3], "amount", "squares"], pl.Float64)
    | {"benefit": pl.Int64}
)


def inputs_id(encoded: str) -> str:
    return digest(encoded.encode())
