"""The sections that say what is normal, and so no cause for alarm."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from engine.inference import baseline
from monitor.settings.section import Day, Section

_WINTER_PEAK = {"north": "01-20", "south": "07-21"}


class Period(Section):
    start: Day
    end: Day

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError("end is before start")
        return self


class Training(Period):
    """A period before `start`, and what is fitted on it for each cohort."""

    fit: list[Literal["level", "trend", "seasons", "dispersion"]] = Field(["level"], min_length=1)

    @model_validator(mode="after")
    def _long_enough(self) -> Self:
        if "trend" in self.fit and "level" not in self.fit:
            raise ValueError("fit: a trend needs the level too")
        if self.fit != ["level"] and (self.end - self.start).days < 727:
            raise ValueError("fitting more than the level takes at least two years")
        return self


class Seasons(Section):
    amplitude: float = Field(gt=0, le=1)
    hemisphere: Literal["north", "south"] | None = None
    peak: str | None = Field(None, pattern="^[0-9]{2}-[0-9]{2}$")

    @model_validator(mode="after")
    def _has_a_peak(self) -> Self:
        if (self.hemisphere is None) == (self.peak is None):
            raise ValueError('needs either hemisphere or peak, as "MM-DD"')
        self.shape()
        return self

    def shape(self) -> baseline.Seasons:
        peak = date.fromisoformat(f"2000-{self.peak or _WINTER_PEAK[self.hemisphere or 'north']}")
        return baseline.Seasons.peaking(self.amplitude, (peak - date(2000, 1, 1)).days)


class Dispersion(Section):
    factor: float = Field(ge=1)
