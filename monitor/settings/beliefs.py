"""The sections that say what is believed before any deaths are seen."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.tables import laws
from engine.tables.life_table import LifeTable
from monitor.settings.basis import Basis, Mortality, Multiplier, WithTables
from monitor.settings.section import Positive, Section


class Shared(Section):
    name: str = Field(min_length=1)
    where: dict[str, str | list[str]] = {}

    def holds(self, key: dict[str, str]) -> bool:
        return all(
            key[name] in (v if isinstance(v, list) else [v]) for name, v in self.where.items()
        )


class Prior(Section):
    alpha: Positive = 100.0
    beta: Positive = 100.0
    half_life_years: float | None = Field(None, ge=0.1)
    forecast: Literal["negative_binomial", "beta_binomial"] = "negative_binomial"
    shared: list[Shared] = []


class ScenarioTables(WithTables):
    name: str = Field(min_length=1)
    weight: Positive = 1.0
    male: Mortality | None = Field(None, exclude=True)
    female: Mortality | None = Field(None, exclude=True)
    multiplier: Multiplier = 1.0


class WeibullGrid(Section):
    alpha: list[Annotated[float, Field(gt=1, le=50)]] = Field(min_length=1, max_length=30)
    beta: list[Annotated[float, Field(ge=60, le=130)]] = Field(min_length=1, max_length=30)
    weights: list[list[Positive]] | None = None

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None and [*map(len, self.weights)] != [len(self.beta)] * len(
            self.alpha
        ):
            raise ValueError("weights should have a row for each alpha, and a column for each beta")
        self.scenarios  # noqa: B018 - so that a bad law is reported now
        return self

    @cached_property
    def scenarios(self) -> list["Scenario"]:
        found = []
        for (i, alpha), (j, beta) in product(enumerate(self.alpha), enumerate(self.beta)):
            name = f"weibull({alpha:g}, {beta:g})"
            law = Mortality(LifeTable.from_rates(name, 0, laws.weibull(alpha, beta)), None)
            basis = Basis.model_construct(male=law, female=law)
            found.append(Scenario(name, self.weights[i][j] if self.weights else 1.0, basis))
        return found


@dataclass(frozen=True)
class Scenario:
    name: str
    weight: float
    basis: Basis


class Scenarios(Section):
    age: int = Field(65, ge=0, le=110)
    tables: list[ScenarioTables] = []
    weibull: WeibullGrid | None = None

    @model_validator(mode="after")
    def _a_choice(self) -> Self:
        names = [each.name for each in self.tables]
        names += [each.name for each in self.weibull.scenarios] if self.weibull else []
        if len(names) < 2 or len(set(names)) < len(names):
            raise ValueError("needs at least two scenarios, with different names")
        return self

    def all_of(self, basis: Basis) -> list[Scenario]:
        """A scenario that names no table takes the basis's."""
        own = [
            Scenario(
                each.name,
                each.weight,
                Basis.model_construct(
                    male=each.male or basis.male,
                    female=each.female or basis.female,
                    multiplier=each.multiplier,
                ),
            )
            for each in self.tables
        ]
        return own + (self.weibull.scenarios if self.weibull else [])
