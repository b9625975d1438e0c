"""What all sections of the settings share."""

from datetime import date
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from monitor.dates import EARLIEST, LATEST_AS_OF, parse_date


def _unquoted(value: object) -> object:
    return parse_date(value) if isinstance(value, str) else value


def short_for(key: str) -> BeforeValidator:
    """Lets `x = value` stand for `x = { key = value }`."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def folder_of(info: ValidationInfo) -> Path:
    return Path(info.context or ".")


Positive = Annotated[float, Field(gt=0)]
Day = Annotated[date, Field(ge=EARLIEST, le=LATEST_AS_OF), BeforeValidator(_unquoted)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )
