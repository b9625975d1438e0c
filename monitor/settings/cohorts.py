"""The [cohorts] section."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    field_validator,
    model_validator,
)

from monitor.settings.section import Positive, Section

_PERSONAL = {"policy_id", "life_id", "birth_date"}
_OTHER_FIELDS = {"start_date", "end_date", "annual_amount", "date_of_death"}


def _increasing(edges: list[float]) -> list[float]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("should increase")
    return edges


class Cohorts(Section):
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
