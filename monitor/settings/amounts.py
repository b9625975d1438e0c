"""The [amounts] section: how pensions rise."""

from datetime import date
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationInfo, field_validator

from monitor.bases.index_levels import IndexLevels, read_levels
from monitor.errors import InputError
from monitor.events import HIGHEST_ESCALATION
from monitor.settings.section import Day, Section, folder_of

Rise = Annotated[float, Field(ge=-HIGHEST_ESCALATION, le=HIGHEST_ESCALATION)]
_RATE: TypeAdapter[float] = TypeAdapter(Rise)


class Amounts(Section):
    # Left out of dumps: the fingerprint takes a file's levels, and not its name.
    index: float | IndexLevels | None = Field(None, exclude=True)
    increase_day: str | None = None
    money_of: Day | None = None

    @field_validator("index", mode="plain")
    @classmethod
    def _load(cls, value: object, info: ValidationInfo) -> float | IndexLevels:
        try:
            if isinstance(value, str):
                return read_levels(folder_of(info) / value)
            return _RATE.validate_python(value, strict=True)
        except InputError as error:
            raise ValueError(str(error)) from error
        except ValueError:
            raise ValueError("should be a yearly rate, such as 0.03, or a file's name") from None

    @field_validator("increase_day")
    @classmethod
    def _in_every_year(cls, text: str) -> str:
        try:
            if str(date.fromisoformat(f"2001-{text}"))[5:] == text:
                return text
        except ValueError:
            pass
        raise ValueError('should be a day that every year has, written "MM-DD"')

    @property
    def fingerprint(self) -> list[object]:
        if isinstance(self.index, IndexLevels):
            return [self.index.days.tolist(), self.index.levels.tolist()]
        return [] if self.index is None else [self.index]
