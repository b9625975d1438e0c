"""The settings file."""

import tomllib
from datetime import date
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from engine.capital.regimes import REGIMES
from engine.detection.cusum import Cusum
from engine.detection.run_length import RHO_RANGE, solve_threshold
from engine.tables.life_table import LifeTable, TableError
from engine.tables.xtbml import read_xtbml, soa_table_path
from monitor.dates import LATEST_AS_OF, parse_date
from monitor.errors import InputError
from monitor.events import describe
from monitor.identity import stable_id

_PERSONAL = {"policy_id", "life_id", "birth_date"}
_OTHER_FIELDS = {"start_date", "end_date", "annual_amount", "date_of_death"}


def _increasing(edges: list[float]) -> list[float]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("should increase")
    return edges


def _unquoted(value: object) -> object:
    return parse_date(value) if isinstance(value, str) else value


Positive = Annotated[float, Field(gt=0)]
Day = Annotated[date, Field(ge=date(1900, 1, 1), le=LATEST_AS_OF), BeforeValidator(_unquoted)]


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )


class Basis(_Section):
    male: LifeTable
    female: LifeTable
    multiplier: float = Field(1.0, gt=0, le=10)

    @field_validator("male", "female", mode="plain")
    @classmethod
    def _load(cls, name: object, info: ValidationInfo) -> LifeTable:
        if not isinstance(name, str):
            raise ValueError('should be "soa:ID" or the path of an XTbML file')
        scheme, _, table_id = name.partition(":")
        try:
            if scheme.lower() != "soa":
                return read_xtbml(Path(info.context or ".", name))
            if not table_id.strip().isdecimal():
                raise TableError("an SOA id is a whole number")
            return read_xtbml(soa_table_path(int(table_id)))
        except TableError as error:
            raise ValueError(f"{name}: {error}") from error


class Cohorts(_Section):
    by: list[Annotated[str, Field(min_length=1)]] = ["sex", "age_band"]
    age_bands: Annotated[list[Annotated[int, Field(gt=0, le=130)]], AfterValidator(_increasing)] = [
        *range(60, 100, 10)
    ]
    amount_bands: Annotated[list[Positive], AfterValidator(_increasing)] = []
    birth_cohort_years: int = Field(10, ge=1, le=100)

    @field_validator("by")
    @classmethod
    def _usable(cls, by: list[str]) -> list[str]:
        if len(set(by)) < len(by):
            raise ValueError("names something twice")
        for name in by:
            if name in _PERSONAL | _OTHER_FIELDS:
                why = "would put personal data in metrics" if name in _PERSONAL else "is a field"
                raise ValueError(
                    f"{name} {why}; use sex, age_band, birth_cohort, amount_band or an attribute"
                )
        return by

    @model_validator(mode="after")
    def _has_bands(self) -> Self:
        if "amount_band" in self.by and not self.amount_bands:
            raise ValueError("amount_bands is required, since `by` names amount_band")
        return self


class Prior(_Section):
    alpha: Positive = 100.0
    beta: Positive = 100.0


class Detector(_Section):
    name: str = Field(min_length=1)
    rho: float = Field(ge=RHO_RANGE[0], le=RHO_RANGE[1])
    threshold: Positive | None = None
    omega: Positive | None = None
    head_start: float = Field(0.0, ge=0)

    @field_validator("rho")
    @classmethod
    def _is_a_change(cls, rho: float) -> float:
        if rho == 1:
            raise ValueError("should be below 1 (fewer deaths) or above 1 (more)")
        return rho

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if self.head_start >= self.cusum.threshold:
            raise ValueError(f"head_start should be below the threshold, {self.cusum.threshold:g}")
        return self

    @cached_property
    def cusum(self) -> Cusum:
        if self.threshold is not None and self.omega is None:
            return Cusum(self.rho, self.threshold, self.head_start)
        if self.omega is not None and self.threshold is None:
            return Cusum(self.rho, solve_threshold(self.rho, self.omega), self.head_start)
        raise ValueError("needs either threshold or omega, and not both")


class Reporting(_Section):
    delay: Literal["estimated", "none"] = "estimated"
    credible_level: float = Field(0.95, gt=0, lt=1)
    stale_after_days: int = Field(31, ge=1)
    retired_feeds: list[str] = []


class Census(_Section):
    extract_date: Day | None = None


class Capital(_Section):
    interest: float = Field(0.03, ge=-0.1, le=0.5)
    payments: Literal["annual_arrears", "annual_advance"] = "annual_arrears"
    regime: str = "solvency2"

    @field_validator("regime")
    @classmethod
    def _known(cls, regime: str) -> str:
        if regime not in REGIMES:
            raise ValueError(f"should be one of {', '.join(REGIMES)}")
        return regime


class Service(_Section):
    capital_every_seconds: float = Field(3600.0, ge=1)
    trickle_events_per_second: Positive = 50.0


class Kafka(_Section):
    topic_prefix: str = Field("mortality", pattern=r"^[A-Za-z0-9._-]{1,200}$")
    partitions: int = Field(4, ge=1, le=1000)


class Settings(_Section):
    start: Day
    basis: Basis
    cohorts: Cohorts = Cohorts()
    prior: Prior = Prior()
    detectors: list[Detector] = [
        Detector(name="longevity", rho=0.85, threshold=5.0),
        Detector(name="mortality", rho=1.15, threshold=5.0),
    ]
    reporting: Reporting = Reporting()
    census: Census = Census()
    capital: Capital = Capital()
    service: Service = Service()
    kafka: Kafka = Kafka()

    _NOT_IN_RESULTS: ClassVar[set[str]] = {"basis", "census", "service", "kafka"}

    @field_validator("detectors")
    @classmethod
    def _named_apart(cls, detectors: list[Detector]) -> list[Detector]:
        if len({detector.name for detector in detectors}) < len(detectors):
            raise ValueError("two detectors have the same name")
        return detectors

    @cached_property
    def fingerprint(self) -> str:
        """Changes when a setting or a table's rate that results rest on changes."""
        tables = [(t.first_age, t.q.tolist()) for t in (self.basis.male, self.basis.female)]
        chosen = self.model_dump(exclude=self._NOT_IN_RESULTS, exclude_defaults=True)
        return stable_id(chosen, tables, self.basis.multiplier)


def load_settings(path: Path) -> Settings:
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read the settings {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    return parse_settings(values, path)


def parse_settings(values: dict[str, Any], path: Path) -> Settings:
    try:
        return Settings.model_validate(values, context=path.parent)
    except ValidationError as error:
        problems = (f"{path}: {describe(problem, problem['loc'])}" for problem in error.errors())
        raise InputError("\n".join(problems)) from error
