"""The [basis] section. Its tables are loaded as it is validated, so errors name their key."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from engine.arrays import Floats
from engine.tables import improvement, laws
from engine.tables.life_table import AGES, LifeTable, TableError, YearKind
from monitor.bases.grid import AgeBasis, Measure
from monitor.bases.table_files import open_table
from monitor.bases.tables import improvement_rates, life_table, observed_table
from monitor.identity import digest
from monitor.settings.section import Positive, Section, folder_of, short_for

Year = Annotated[int, Field(ge=1800, le=2200)]
Multiplier = Annotated[float, Field(gt=0, le=10)]

_LAWS = {
    "gompertz": (laws.gompertz, ["b", "c"]),
    "weibull": (laws.weibull, ["alpha", "beta"]),
    "logistic": (laws.logistic, ["g", "h"]),
}
_ABOUT_FILES = {"sheet", "column", "holds", "years", "year", "per", "select"}


@dataclass(frozen=True)
class Mortality:
    table: LifeTable
    factors: Floats | None  # on q, by age and calendar year
    # The age basis that its file states, where the settings use it on another.
    unmet_age_basis: AgeBasis | None = None

    @property
    def fingerprint(self) -> str:
        table = self.table
        arrays = (a for a in (table.q, table.select, self.factors) if a is not None)
        # Rounded, as the last bit of exp() differs between processors.
        content = b"".join(np.round(array, 11).tobytes() for array in arrays)
        return digest(content + f"{table.first_year}{table.years}".encode())


class Improvement(Section):
    base_year: Year
    rate: Annotated[float, Field(ge=-0.2, le=0.2)] | None = None
    scale: str | None = None
    sheet: str | None = None
    column: str | None = None
    form: Literal["compound", "exponential"] = "compound"
    damping_years: Positive | None = None

    def factors(self, folder: Path, sex: str) -> Floats:
        if self.scale is not None and self.rate is None:
            year, rates = improvement_rates(
                open_table(self.scale, folder, self.sheet), sex, self.column
            )
        elif self.rate is not None and self.scale is None:
            year, rates = 0, np.full((AGES, 1), self.rate)
        else:
            raise TableError("it needs either rate or scale")
        if self.form == "exponential" and rates.shape[1] == 1:
            return improvement.exponential_factors(rates[:, 0], self.base_year, self.damping_years)
        if self.form == "exponential" or self.damping_years:
            raise TableError(
                "damping_years needs the exponential form, and that a scale by age alone"
            )
        return improvement.compound_factors(rates, year, self.base_year)


class Table(Section):
    table: str | None = None
    sheet: str | None = None
    column: str | None = None
    holds: Measure | None = None
    years: YearKind | None = None
    year: Year | None = None
    per: Positive = 1.0
    select: bool = True

    deaths: str | None = None
    exposures: str | None = None

    law: Literal["gompertz", "weibull", "logistic"] | None = None
    b: Positive | None = None
    c: Annotated[float, Field(gt=1, le=3)] | None = None
    alpha: Annotated[float, Field(gt=1, le=50)] | None = None
    beta: Annotated[float, Field(ge=1)] | None = None
    g: Positive | None = None
    h: Annotated[float, Field(gt=1, le=3)] | None = None

    age_basis: Literal["last", "nearest"] = "last"
    age_rating: float = Field(0.0, ge=-30, le=30)
    improvement: Improvement | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = self.model_fields_set - {"age_basis", "age_rating", "improvement"}
        if self.law:
            needed, allowed = {"law", *_LAWS[self.law][1]}, set[str]()
        elif given & {"deaths", "exposures"}:
            needed, allowed = {"deaths", "exposures"}, {"sheet", "column"}
        else:
            needed, allowed = {"table"}, _ABOUT_FILES
        if missing := needed - given:
            raise ValueError(f"needs {' and '.join(sorted(missing))}")
        if extra := given - needed - allowed:
            raise ValueError(f"{min(extra)} does not go with {' and '.join(sorted(needed))}")
        return self

    def load(self, folder: Path, sex: str) -> Mortality:
        try:
            table, stated = self._table(folder, sex)
            # Lives aged x last birthday are on average x + 1/2 nearest.
            table = table.rated(self.age_rating + (self.age_basis == "nearest") / 2)
        except TableError as error:
            raise ValueError(f"{self.table or self.deaths or self.law}: {error}") from error
        try:
            if self.improvement and table.q.shape[1] > 1:
                raise TableError("the table changes by year already; pick one with `year`")
            factors = self.improvement.factors(folder, sex) if self.improvement else None
            return Mortality(table, factors, None if self._meets(stated) else stated)
        except TableError as error:
            raise ValueError(f"improvement: {error}") from error

    def _meets(self, stated: AgeBasis | None) -> bool:
        """An age rating can do what age_basis does, and is the only way to ages next birthday."""
        if stated == "next":
            return "age_rating" in self.model_fields_set and self.age_basis == "last"
        return stated in (None, self.age_basis) or (stated, self.age_rating % 1) == ("nearest", 0.5)

    def _table(self, folder: Path, sex: str) -> tuple[LifeTable, AgeBasis | None]:
        if self.law:
            law, names = _LAWS[self.law]
            rates = law(*(getattr(self, n) for n in names))
            return LifeTable.from_rates(self.law.title(), 0, rates), None
        if self.deaths and self.exposures:
            deaths, exposures = (
                open_table(f, folder, self.sheet) for f in (self.deaths, self.exposures)
            )
            return observed_table(deaths, exposures, sex, self.column), deaths.age_basis
        file = open_table(self.table or "", folder, self.sheet)
        options = self.model_dump(include=_ABOUT_FILES - {"sheet"})
        return life_table(file, sex, **options), file.age_basis


_TABLE: TypeAdapter[Table] = TypeAdapter(Annotated[Table, short_for("table")])


class WithTables(Section):
    @field_validator("male", "female", mode="plain", check_fields=False)
    @classmethod
    def _load(cls, value: object, info: ValidationInfo) -> Mortality:
        sex = "M" if info.field_name == "male" else "F"
        return _TABLE.validate_python(value).load(folder_of(info), sex)


class CohortBasis(WithTables):
    where: dict[str, str] = Field(min_length=1)
    male: Mortality | None = None
    female: Mortality | None = None
    multiplier: Multiplier | None = None


class Basis(WithTables):
    male: Mortality
    female: Mortality
    multiplier: Multiplier = 1.0
    cohorts: list[CohortBasis] = []

    def for_cohort(self, key: dict[str, str]) -> tuple[Mortality, float]:
        """Where several entries match, the last to give a table or a multiplier decides it."""
        sex = "male" if key["sex"] == "M" else "female"
        mortality, multiplier = getattr(self, sex), self.multiplier
        for entry in self.cohorts:
            if entry.where.items() <= key.items():
                mortality = getattr(entry, sex) or mortality
                multiplier = entry.multiplier or multiplier
        return mortality, multiplier

    @property
    def mortalities(self) -> list[Mortality]:
        holders: list[Basis | CohortBasis] = [self, *self.cohorts]
        return [each for holder in holders for each in (holder.male, holder.female) if each]

    @property
    def fingerprint(self) -> list[object]:
        entries = [(e.where, e.multiplier, bool(e.male), bool(e.female)) for e in self.cohorts]
        return [self.multiplier, entries, [each.fingerprint for each in self.mortalities]]
