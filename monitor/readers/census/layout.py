"""Which of a census's columns is which."""

import re
from dataclasses import dataclass

from monitor.errors import InputError, Undecided
from monitor.readers.headings import Names, match_headings, quoted
from monitor.readers.rows import REASON, WHERE
from monitor.settings.inputs import Census
from monitor.sheets.words import plain

_NAMES: Names = {
    "policy_id": [
        "policyid",
        "policy policyno policynumber policynum policynr policyref policyreference polnum polno "
        "polid contract contractid contractno contractnumber police numeropolice numerodepolice "
        "vertragsnummer polisnummer",
        "id memberid memberno membernumber memberref ref reference",
    ],
    "life_id": ["lifeid", "personid"],
    "birth_date": [
        "birthdate",
        "dob dateofbirth birthday born birth datebirth birthdt datedenaissance datenaissance "
        "geburtsdatum geboortedatum fechadenacimiento datadinascita",
    ],
    "entry_age": ["entryage ageatentry issueage ageatissue"],
    "sex": ["sex", "gender sexe geschlecht geslacht sexo sesso sexcode gendercode"],
    "start_date": [
        "startdate",
        "start entrydate dateofentry commencementdate dateofcommencement commencement "
        "inceptiondate policystartdate pensionstartdate annuitystartdate dateeffet datedeffet "
        "datededebut beginn rentenbeginn ingangsdatum",
        "issuedate dateofissue effectivedate retirementdate dateofretirement",
    ],
    "end_date": [
        "enddate",
        "end exitdate dateofexit termdate terminationdate cessationdate dateleft leavingdate "
        "dateofleaving expirydate policyenddate datedesortie datedefin ende einddatum",
    ],
    "date_of_death": [
        "dateofdeath",
        "dod deathdate datedeath deathdt datedied deceaseddate datedeceased datededeces datedeces "
        "sterbedatum todesdatum overlijdensdatum",
    ],
    "status": ["exitstatus exitreason reasonforexit", "status policystatus statut"],
    "annual_amount": [
        "annualamount",
        "annualpension annualannuity annualbenefit pensionpa annuitypa amountpa jahresrente "
        "renteannuelle",
        "amount pension annuity pensionamount annuityamount",
    ],
    "cause": ["cause causeofdeath deathcause icd10"],
    "escalation": ["escalation escalationrate"],
    "payment_start_date": ["paymentstartdate vestingdate"],
    "guarantee_end_date": ["guaranteeenddate guaranteeend guaranteeduntil"],
    "contingent_on": ["contingenton"],
    "survivor_share": ["survivorshare"],
}
_OF_A_DEATH = {"policy_id", "life_id", "date_of_death", "cause"}
_MAYBE_DEATH_DATE = re.compile(
    r"(death|died|dead|deceas).*(date|dt|day|on$)|(date|dt).*(death|died)|^died$"
)


@dataclass(frozen=True)
class Layout:
    columns: dict[str, int]
    attributes: dict[str, int]
    life_key: list[int]

    @property
    def lists_policies(self) -> bool:
        """If not, it is a list of deaths."""
        return "start_date" in self.columns

    @property
    def tells_deaths(self) -> bool:
        return bool({"date_of_death", "status"} & self.columns.keys())


def fields_named(cells: list[str], settings: Census) -> int:
    """How much like a census's header a row is."""
    try:
        return len(match_headings(cells, _NAMES, settings.columns.model_dump(), "census"))
    except InputError:
        return len(_NAMES)


def layout_of(cells: list[str], settings: Census) -> Layout:
    mapping = settings.columns.model_dump()
    columns = match_headings(cells, _NAMES, mapping, "census")
    if "birth_date" in columns:
        columns.pop("entry_age", None)
    if _lists_deaths(set(columns), mapping):
        kept = {f: n for f, n in columns.items() if f in _OF_A_DEATH}
        return Layout(kept, {}, _life_key(cells, settings))
    spare = {
        c: n
        for n, c in enumerate(cells)
        if c not in ("", WHERE, REASON) and n not in columns.values()
    }
    for field, wanted in mapping.items():
        if wanted and field not in columns and field != "entry_age":
            raise InputError(f'the header has no "{wanted}", which census.columns.{field} names')
    if "policy_id" not in columns and "life_id" in columns:
        columns["policy_id"] = columns["life_id"]
    _check_required(columns, list(spare))
    maybe = [cell for cell in spare if _MAYBE_DEATH_DATE.search(plain(cell))]
    if maybe and "date_of_death" not in columns and mapping["date_of_death"] is None:
        problem = "no column is known to be the date of death"
        raise Undecided(problem, "census.columns.date_of_death", [*quoted(maybe), '""'])
    if (
        "status" in columns
        and not mapping["status"]
        and ("date_of_death" in columns or "end_date" not in columns)
    ):
        # Beside a date of death, or with no exit date, it may be any kind of status.
        spare[cells[columns["status"]]] = columns.pop("status")
    return Layout(columns, spare, _life_key(cells, settings))


def _lists_deaths(fields: set[str], mapping: dict[str, str | None]) -> bool:
    if "start_date" in fields or "date_of_death" not in fields:
        return False
    # With a birth date, it is more likely a census whose start was not found.
    like_a_census = fields & {"birth_date", "entry_age"} and mapping["start_date"] != ""
    return bool(fields & {"policy_id", "life_id"}) and not like_a_census


def _check_required(columns: dict[str, int], spare: list[str]) -> None:
    ages = [cell for cell in spare if plain(cell) == "age"]
    for field in ("policy_id", "birth_date", "sex", "start_date"):
        if field in columns or (field == "birth_date" and "entry_age" in columns):
            continue
        if field == "birth_date" and ages:
            problem = "there is no birth date, but an age that may be the age at entry"
            raise Undecided(problem, "census.columns.entry_age", quoted(ages))
        choices = quoted(spare[:12]) or ['"its heading"']
        raise Undecided(f"the header has no {field}", f"census.columns.{field}", choices)


def _life_key(cells: list[str], settings: Census) -> list[int]:
    plain_cells = [*map(plain, cells)]
    for name in settings.life_key:
        if plain(name) not in plain_cells:
            raise InputError(f'the header has no "{name}", which census.life_key names')
    return [plain_cells.index(plain(name)) for name in settings.life_key]
