"""What all sections of the settings share."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from monitor.dates import EARLIEST, LATEST_AS_OF, parse_date
from monitor.errors import InputError
from monitor.events import describe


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


_Model = TypeVar("_Model", bound=Section)


def validated(model: type[_Model], values: dict[str, Any], path: Path) -> _Model:
    """`path` is the file that the values came from."""
    try:
        return model.model_validate(values, context=path.parent)
    except ValidationError as error:
        problems = (f"{path}: {describe(problem, problem['loc'])}" for problem in error.errors())
        raise InputError("\n".join(problems)) from error
