"""The [[detectors]] section."""

from functools import cached_property
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from engine.detection.mixture import Direction, mixture_threshold
from engine.detection.run_length import RHO_RANGE, solve_threshold
from monitor.settings.section import Positive, Section


class Detector(Section):
    name: str = Field(min_length=1)
    rho: float | None = Field(None, ge=RHO_RANGE[0], le=RHO_RANGE[1])
    direction: Direction | None = None
    by: Literal["lives", "amounts"] = "lives"
    cause: str | None = Field(None, min_length=1)
    threshold: Positive | None = None
    omega: Positive | None = None
    false_alarm_years: float | None = Field(None, ge=0.1, le=10_000)
    false_alarm_scope: Literal["cohort", "book"] = "cohort"
    head_start: float = Field(0.0, ge=0)

    @field_validator("rho")
    @classmethod
    def _is_a_change(cls, rho: float) -> float:
        if rho == 1:
            raise ValueError("should be below 1 (fewer deaths) or above 1 (more)")
        return rho

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.threshold, self.omega, self.false_alarm_years].count(None) != 2:
            raise ValueError("needs just one of threshold, omega and false_alarm_years")
        # Leaving rho out by mistake must not quietly give another kind of detector.
        if (self.rho is None) == (self.direction is None):
            raise ValueError('needs either rho or, to look for any change, direction = "both"')
        if self.direction and (self.by == "amounts" or self.head_start):
            raise ValueError("by amounts, and with a head start, a detector needs rho")
        if self.by == "amounts" and self.omega:
            raise ValueError("omega counts lives; by amounts, use false_alarm_years")
        if self.by == "amounts" and self.cause:
            raise ValueError("a detector by cause counts lives, not amounts")
        if self.false_alarm_scope == "book" and not self.false_alarm_years:
            raise ValueError("false_alarm_scope needs false_alarm_years")
        if self.fixed_threshold and self.head_start >= self.fixed_threshold:
            raise ValueError(f"head_start should be below the threshold, {self.fixed_threshold:g}")
        return self

    @cached_property
    def fixed_threshold(self) -> float | None:
        """None where it follows each cohort's size."""
        if self.omega and self.rho:
            return solve_threshold(self.rho, self.omega)
        if self.omega and self.direction:
            return mixture_threshold(self.direction, 0, self.omega)
        return self.threshold

    @property
    def looks_down(self) -> bool:
        """Whether missing deaths can set it off."""
        return self.direction != "up" if self.rho is None else self.rho < 1
