"""The events that admin systems send."""

import json
import re
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema
from pydantic_core import ErrorDetails

from monitor.dates import EARLIEST, LATEST_AS_OF, parse_date

LONGEST_ID = 256
LARGEST_AMOUNT = 1e15
HIGHEST_ESCALATION = 0.25
ID_PATTERN = r"^[^\x00-\x1f]*[^\x00-\x20][^\x00-\x1f]*$"

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)", re.ASCII)


# pydantic's own parsers would take "20200101" for a number of seconds since 1970.
def _date(value: object) -> date:
    return parse_date(value if isinstance(value, str) else "")


def _moment(value: object) -> datetime:
    if not isinstance(value, str) or not _RFC_3339.fullmatch(value):
        raise ValueError("should be an RFC 3339 time with its zone, such as 2024-05-01T09:30:00Z")
    try:
        moment = datetime.fromisoformat(value.upper()).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError("is not a time of the calendar") from None
    if moment.year < EARLIEST.year:
        raise ValueError(f"is before {EARLIEST.year}")
    return moment


def _id_text(value: object) -> object:
    return str(value) if type(value) is int else value


Day = Annotated[date, PlainValidator(_date, json_schema_input_type=date)]
Moment = Annotated[datetime, PlainValidator(_moment, json_schema_input_type=datetime)]
_Text = Annotated[str, Field(max_length=LONGEST_ID, pattern=ID_PATTERN)]
Id = Annotated[_Text, BeforeValidator(_id_text, json_schema_input_type=_Text | int)]
Amount = Annotated[float, Field(ge=0, le=LARGEST_AMOUNT, allow_inf_nan=False, strict=True)]

Listing = Literal["alive", "dead", "unknown", "exit_undated", "deferral_undated", "vanished"]
_Listing = SkipJsonSchema[Listing | None]
_Rows = SkipJsonSchema[Annotated[int, Field(ge=0, lt=2**31)] | None]
_Rise = Annotated[float, Field(ge=-HIGHEST_ESCALATION, le=HIGHEST_ESCALATION, strict=True)]
_Share = Annotated[float, Field(ge=0, le=1, strict=True)]
_Reported = SkipJsonSchema[Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)] | None]
_Age = Annotated[int, Field(ge=0, le=150, strict=True)]


class _Event(BaseModel):
    event_id: Id
    recorded_at: Moment = Field(description="When the admin system learnt it")
    source: Id | None = Field(None, description="The feed that sent it")


class _AboutPolicy(_Event):
    policy_id: Id
    life_id: Id | None = Field(None, description="Default: policy_id")
    tranche: Id | None = Field(None, description="One part of the policy. Default: all of it")
    # What is kept of the events that this one replaced, which `export` passes on.
    mortmon_lowest_amount: _Reported = None
    mortmon_first_recorded: SkipJsonSchema[Day | None] = None


class Policy(_AboutPolicy):
    """The whole truth about one policy: for all its past, or from `effective_from` on."""

    type: Literal["policy"]
    birth_date: Day
    sex: Literal["M", "F"]
    start_date: Day
    end_date: Day | None = Field(None, description="The last day in force")
    annual_amount: Amount | None = Field(None, description="Default: 1")
    attributes: dict[str, Any] | None = None
    escalation: _Rise | None = Field(None, description="The yearly rise, such as 0.03")
    payment_start_date: Day | None = Field(None, description="For a deferred annuity")
    guarantee_end_date: Day | None = Field(None, description="Paid until then, alive or not")
    contingent_on: Id | None = Field(None, description="Paid only after this life's death")
    survivor_share: _Share | None = Field(None, description="The part of annual_amount paid then")
    amount_date: Day | None = Field(None, description="When the pension was annual_amount")
    effective_from: Day | None = Field(None, description="Default: the whole past")
    observed_from: Day | None = Field(None, description="Deaths are only known from this day")
    spouse_share: _Share | None = Field(None, description="Paid to a spouse after the death")
    spouse_birth_date: Day | None = Field(None, description="Default: see capital.spouses")
    spouse_sex: Literal["M", "F"] | None = Field(None, description="Default: the other sex")
    # What the census reader saw, which `ingest` passes on. See monitor/facts.py.
    mortmon_listed: _Listing = None
    mortmon_repeated_rows: _Rows = None
    mortmon_conflicting_rows: _Rows = None
    mortmon_repeated_amount: _Reported = None
    mortmon_conflicting_amount: _Reported = None

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.start_date < self.birth_date:
            raise ValueError("start_date: is before birth_date")
        if self.end_date and self.end_date < self.start_date:
            raise ValueError("end_date: is before start_date")
        if self.contingent_on is None and self.survivor_share is not None:
            raise ValueError("survivor_share: needs contingent_on, on the survivor's own policy")
        if self.contingent_on == (self.life_id or self.policy_id):
            raise ValueError("contingent_on: should be another life")
        if self.contingent_on and self.guarantee_end_date:
            raise ValueError("guarantee_end_date: does not go with contingent_on")
        if self.contingent_on and self.spouse_share:
            raise ValueError("spouse_share: does not go with contingent_on")
        return self


class PolicyVoided(_AboutPolicy):
    """The policy never existed."""

    type: Literal["policy_voided"]


class _AboutLife(_Event):
    model_config = ConfigDict(
        json_schema_extra={"anyOf": [{"required": ["life_id"]}, {"required": ["policy_id"]}]}
    )

    life_id: Id | None = None
    policy_id: Id | None = Field(None, description="Stands in for a missing life_id")

    @model_validator(mode="after")
    def _names_a_life(self) -> Self:
        if self.life_id is None and self.policy_id is None:
            raise ValueError("life_id: is required, unless policy_id is the life's id")
        return self


class Death(_AboutLife):
    """The life died."""

    type: Literal["death"]
    date_of_death: Day
    cause: Annotated[str, BeforeValidator(_id_text, json_schema_input_type=str | int)] | None = None
    notified_date: Day | None = Field(None, description="Its first report. Default: when recorded")
    mortmon_listed: _Listing = None


class DeathReversed(_AboutLife):
    """The death was recorded in error."""

    type: Literal["death_reversed"]


class Heartbeat(_Event):
    """This feed has sent all that it knew up to that date."""

    type: Literal["heartbeat"]
    source: Id
    complete_through: Day


class Extracted(_Event):
    """From `ingest` and `export`: a feed has spoken for a day, as a death recorded then would."""

    type: Literal["mortmon.extract"]
    complete_through: Day


class Experience(_Event):
    """Deaths, exposure or both, summed over some ages and a period."""

    type: Literal["experience"]
    sex: Literal["M", "F"]
    age_from: _Age
    age_to: _Age | None = Field(None, description="Inclusive; 150 for no limit. Default: age_from")
    period_start: Day
    period_end: Day = Field(description="Inclusive")
    deaths: Amount | None = None
    exposure: Amount | None = Field(None, description="In years")
    exposure_type: Literal["central", "initial"] | None = Field(
        None, description="Default: central"
    )
    attributes: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.age_to is not None and self.age_to < self.age_from:
            raise ValueError("age_to: is below age_from")
        if not self.period_start <= self.period_end <= LATEST_AS_OF:
            raise ValueError(f"period_end: should be from period_start to {LATEST_AS_OF}")
        if self.deaths is None and self.exposure is None:
            raise ValueError("needs deaths, exposure or both")
        return self


TYPES = ["policy", "policy_voided", "death", "death_reversed", "heartbeat", "experience"]
Event = Policy | PolicyVoided | Death | DeathReversed | Heartbeat | Experience
EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="type")])

_PLAIN_WORDS = {
    "missing": "is required",
    "union_tag_not_found": "type: is required",
    "union_tag_invalid": f"type: should be one of {', '.join(TYPES)}",
    "string_pattern_mismatch": "should not be blank or hold control characters",
    "extra_forbidden": "is not a known setting",
}


def json_schema() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "mortmon event"}
    return json.dumps(schema | EVENT.json_schema(), indent=2)


def explain(error: ValidationError) -> str:
    """Why an event was refused. Values are left out, since reasons reach logs."""
    # A location starts with the event's type.
    return "; ".join(describe(problem, problem["loc"][1:]) for problem in error.errors())


def describe(problem: ErrorDetails, location: tuple[int | str, ...]) -> str:
    """One of pydantic's complaints as `place: what is wrong`."""
    text = _PLAIN_WORDS.get(problem["type"]) or re.sub("^(Value error,|Input) ", "", problem["msg"])
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{place[1:]}: {text}" if place else text
