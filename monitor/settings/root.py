"""The settings as a whole, and the sections that need no file of their own."""

from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from monitor.identity import stable_id
from monitor.settings.allowances import Dispersion, Period, Seasons, Training
from monitor.settings.amounts import Amounts
from monitor.settings.basis import Basis
from monitor.settings.beliefs import Prior, Scenarios
from monitor.settings.capital import Capital
from monitor.settings.causes import Causes
from monitor.settings.cohorts import Cohorts
from monitor.settings.detectors import Detector
from monitor.settings.inputs import Inputs
from monitor.settings.kafka import Kafka
from monitor.settings.section import Day, Positive, Section, validated
from monitor.settings.subscriptions import Delivery, Filter, Subscription
from monitor.sheets.toml import read_toml


class Reporting(Section):
    delay: Literal["estimated", "none"] = "estimated"
    credible_level: float = Field(0.95, gt=0, lt=1)
    stale_after_days: int = Field(31, ge=1)
    cautious_days: int = Field(180, ge=0, le=3650)
    feeds: list[str] = []
    retired_feeds: list[str] = []


class Quality(Section):
    identifiers: list[str] | None = None


class Service(Section):
    capital_every_seconds: float = Field(86_400.0, ge=1)
    material_change: Positive = 0.01
    keep_inputs_days: int = Field(400, ge=0)
    trickle_events_per_second: Positive = 50.0


class Settings(Inputs):
    start: Day
    basis: Basis
    cohorts: Cohorts = Cohorts()
    amounts: Amounts = Amounts()
    prior: Prior = Prior()
    detectors: list[Detector] = [
        Detector(name="longevity", rho=0.85, threshold=5.0),
        Detector(name="mortality", rho=1.15, threshold=5.0),
    ]
    reporting: Reporting = Reporting()
    training: Training | None = None
    seasons: Seasons | None = None
    dispersion: Dispersion | None = None
    exclude: list[Period] = []
    scenarios: Scenarios | None = None
    causes: Causes | None = None
    quality: Quality = Quality()
    capital: Capital = Capital()
    service: Service = Service()
    kafka: Kafka = Kafka()
    subscriptions: list[Subscription] = []
    delivery: Delivery = Delivery()

    _NOT_IN_RESULTS: ClassVar[set[str]] = {
        "basis",
        "causes",
        "service",
        "kafka",
        "subscriptions",
        "delivery",
        *Inputs.model_fields,
    }

    @field_validator("detectors", "subscriptions")
    @classmethod
    def _named_apart(cls, named: list[Any], info: ValidationInfo) -> list[Any]:
        if len({each.name for each in named}) < len(named):
            raise ValueError(f"two {info.field_name} have the same name")
        return named

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.training and self.training.end >= self.start:
            raise ValueError("training.end: should be before start")
        for given in ("seasons", "dispersion"):
            if getattr(self, given) and self.training and given in self.training.fit:
                raise ValueError(f"{given}: is given, and is in training.fit too")
        if both := set(self.reporting.feeds) & set(self.reporting.retired_feeds):
            raise ValueError(f"reporting.feeds: {min(both)} is in retired_feeds too")
        for index, shared in enumerate(self.prior.shared):
            if unknown := shared.where.keys() - set(self.cohorts.by):
                raise ValueError(
                    f"prior.shared[{index}].where: {min(unknown)} is not in cohorts.by"
                )
        for index, entry in enumerate(self.basis.cohorts):
            if unknown := entry.where.keys() - {"sex", *self.cohorts.by}:
                raise ValueError(
                    f"basis.cohorts[{index}].where: {min(unknown)} is not in cohorts.by"
                )
        for index, detector in enumerate(self.detectors):
            if detector.cause and (lack := self._lack_of(detector.cause)):
                raise ValueError(f"detectors[{index}].cause: {lack}")
        for index, subscription in enumerate(self.subscriptions):
            if misfit := self.misfit(subscription):
                raise ValueError(f"subscriptions[{index}].{misfit}")
        return self

    @model_validator(mode="after")
    def _keeping_what_cohorts_go_by(self) -> Self:
        """A column such as a tranche or a status can be both a field and an attribute."""
        kept = sorted({*self.census.attributes, *self.cohorts.by})
        self.census = self.census.model_copy(update={"attributes": kept})
        return self

    def _lack_of(self, cause: str) -> str | None:
        if self.causes is None:
            return "needs [causes] with a model, which `mortmon fit --output` makes"
        known = self.causes.model.causes
        return None if cause in known else f"{cause!r} is not one of {', '.join(known)}"

    def misfit(self, wanted: Filter) -> str | None:
        """What a filter names that these settings lack. A slip would otherwise mean silence."""
        detectors = [detector.name for detector in self.detectors]
        if unknown := {name for part in wanted.cohorts for name in part} - set(self.cohorts.by):
            return f"cohorts: {min(unknown)!r} is not in cohorts.by"
        if unknown := set(wanted.detectors) - set(detectors):
            return f"detectors: {min(unknown)!r} is not one of {', '.join(detectors)}"
        return None

    @cached_property
    def fingerprint(self) -> str:
        """Changes when a setting or a table's rate that results rest on changes."""
        chosen = self.model_dump(exclude=self._NOT_IN_RESULTS, exclude_defaults=True)
        chosen.pop("amounts", None)
        if given := [
            *self.amounts.model_dump(exclude_none=True).items(),
            *self.amounts.fingerprint,
        ]:
            chosen["amounts"] = given
        scenarios = self.scenarios.all_of(self.basis) if self.scenarios else []
        tables = [basis.fingerprint for basis in (self.basis, *(each.basis for each in scenarios))]
        tables += [[self.causes.model.fingerprint]] if self.causes else []
        return stable_id(chosen, tables, self.capital.discount.round(11).tolist())


def load_settings(path: Path) -> Settings:
    return parse_settings(read_toml(path), path)


def parse_settings(values: dict[str, Any], path: Path) -> Settings:
    return validated(Settings, values, path)
