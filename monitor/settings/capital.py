"""The [capital] section."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from engine.arrays import Floats
from engine.capital.discount import flat
from engine.capital.internal import fewest_scenarios
from engine.capital.regimes import REGIMES, Regime
from monitor.bases.curves import read_curve
from monitor.errors import InputError
from monitor.settings.amounts import Rise
from monitor.settings.section import Section, folder_of, short_for


class _Curve(Section):
    file: str
    sheet: str | None = None
    column: str | None = None


_CURVE: TypeAdapter[_Curve] = TypeAdapter(Annotated[_Curve, short_for("file")])


@dataclass(frozen=True)
class Curve:
    name: str
    discount: Floats


class Internal(Section):
    model: Literal["correlated", "independent", "fixed", "random_walk"] = "correlated"
    scenarios: int = Field(100_000, le=20_000_000)
    seed: int = Field(1, ge=0)
    level: float = Field(0.995, gt=0, lt=1)
    horizon: int | None = Field(None, ge=1)
    trend: float = Field(0.0, ge=-0.2, le=0.2)
    trend_sd: float = Field(0.0025, ge=0, le=0.05)
    age_sd: float = Field(0.02, ge=0, le=0.2)
    threads: int | None = Field(None, ge=1, le=1024, exclude=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scenarios < (fewest := fewest_scenarios(self.level)):
            raise ValueError(f"a level of {self.level:g} needs at least {fewest:,} scenarios")
        if self.model != "random_walk" and (
            unused := self.model_fields_set & {"trend", "trend_sd", "age_sd"}
        ):
            raise ValueError(f'{min(unused)} needs model = "random_walk"')
        return self


class Spouses(Section):
    """For a spouse's pension with no spouse's birth date."""

    proportion_married: float = Field(0.8, ge=0, le=1)
    husband_older_by: float = Field(3.0, ge=-20, le=20)


class Capital(Section):
    interest: float = Field(0.03, ge=-0.1, le=0.5)
    payments: Literal["annual_arrears", "annual_advance", "monthly_arrears", "monthly_advance"] = (
        "annual_arrears"
    )
    experience: Literal["amounts", "lives"] = "amounts"
    pension_increase: Rise | None = None
    spouses: Spouses = Spouses()
    regime: str = "solvency2"
    longevity_shock: float | None = Field(None, ge=0, lt=1)
    cost_of_capital: float | None = Field(None, ge=0, le=0.5)
    discount_lag: Literal[0, 1] | None = None
    taper: float | None = Field(None, gt=0, le=1)
    taper_floor: float | None = Field(None, ge=0, le=1)
    internal: Internal | None = None
    curve: Curve | None = Field(None, exclude=True)

    @field_validator("curve", mode="plain")
    @classmethod
    def _load(cls, value: object, info: ValidationInfo) -> Curve:
        curve = _CURVE.validate_python(value)
        try:
            discount = read_curve(folder_of(info) / curve.file, curve.sheet, curve.column)
        except InputError as error:
            raise ValueError(str(error)) from error
        return Curve(
            " ".join(filter(None, [Path(curve.file).name, curve.sheet, curve.column])), discount
        )

    @model_validator(mode="after")
    def _one_kind_of_interest(self) -> Self:
        if self.curve and "interest" in self.model_fields_set:
            raise ValueError("give either interest or curve, not both")
        return self

    @property
    def rules(self) -> Regime:
        """The regime's parameters, with any that the settings override."""
        regime = REGIMES[self.regime]
        return replace(regime, **self.model_dump(include=set(vars(regime)), exclude_none=True))

    @property
    def discount(self) -> Floats:
        return self.curve.discount if self.curve else flat(self.interest)

    @field_validator("regime")
    @classmethod
    def _known(cls, regime: str) -> str:
        if regime not in REGIMES:
            raise ValueError(f"should be one of {', '.join(REGIMES)}")
        return regime
