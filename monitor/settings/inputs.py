"""The sections that say how files are read."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from monitor.events import Id
from monitor.settings.section import Day, Section


def _known_encoding(name: str) -> str:
    try:
        b"text".decode(name, errors="replace")
    except (LookupError, ValueError):
        raise ValueError("is not an encoding that Python knows") from None
    return codecs.lookup(name).name


def _codes(value: object) -> object:
    values = value if isinstance(value, list) else [value]
    return [str(code) if type(code) is int else code for code in values]


Codes = Annotated[list[str], BeforeValidator(_codes)]


class Files(Section):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    sheet: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    null_words: Codes = []


class CensusColumns(Section):
    """The file's heading for each field. "" says that the file has no such column."""

    policy_id: str | None = None
    life_id: str | None = None
    birth_date: str | None = None
    entry_age: str | None = None
    sex: str | None = None
    start_date: str | None = None
    end_date: str | None = None
    date_of_death: str | None = None
    status: str | None = None
    annual_amount: str | None = None
    cause: str | None = None
    escalation: str | None = None
    payment_start_date: str | None = None
    guarantee_end_date: str | None = None
    contingent_on: str | None = None
    survivor_share: str | None = None
    tranche: str | None = None
    normal_retirement_date: str | None = None
    amount_date: str | None = None
    effective_from: str | None = None
    observed_from: str | None = None
    spouse_share: str | None = None
    spouse_amount: str | None = None
    spouse_birth_date: str | None = None
    spouse_sex: str | None = None
    notified_date: str | None = None


class Census(Section):
    extract_date: Day | None = None
    source: Id | None = None
    columns: CensusColumns = CensusColumns()
    life_key: list[str] = []
    male: Codes = []
    female: Codes = []
    died: Codes = []
    left: Codes = []
    in_force: Codes = []
    deferred: Codes = []
    per_cent: list[Literal["escalation", "spouse_share", "survivor_share"]] = []
    dated_changes: list[str] = []
    attributes: list[str] = []
    born_from: Annotated[int, Field(ge=1800, le=2100)] | None = None
    entry_age_basis: Literal["last", "nearest"] = "last"
    most_vanished: Annotated[int, Field(ge=0)] | None = None


class ExperienceColumns(Section):
    age: str | None = None
    sex: str | None = None
    year: str | None = None
    month: str | None = None
    week: str | None = None
    deaths: str | None = None
    exposure: str | None = None


class Experience(Section):
    columns: ExperienceColumns = ExperienceColumns()
    sex: Literal["M", "F"] | None = None
    exposure_type: Literal["central", "initial"] | None = None


class Inputs(Section):
    """The part of the settings that readers need, which has a default for everything."""

    files: Files = Files()
    census: Census = Census()
    experience: Experience = Experience()
