"""Which of a census's columns is which."""

import re
from dataclasses import dataclass

from monitor.errors import InputError, Undecided
from monitor.readers.census.names import LIKELY, OF_A_DEATH, PLAIN, SECOND_BEST
from monitor.readers.census.values import Fits
from monitor.readers.headings import match_headings, quoted
from monitor.readers.rows import REASON, WHERE
from monitor.settings.inputs import Census
from monitor.sheets.words import plain

NO_SUCH_COLUMN = '"its heading"'
# Fields that say nothing personal, so that cohorts may go by their columns.
_CATEGORIES = {"status", "tranche", "escalation", "spouse_share", "spouse_sex"}
_MAYBE_DEATH_DATE = re.compile(
    r"(death|died|dead|deceas).*(date|dt|day|on$)|(date|dt).*(death|died)|^died$"
)


@dataclass(frozen=True)
class Layout:
    columns: dict[str, int]
    attributes: dict[str, int]
    life_key: list[int]
    # Whether every status must be known, since a death could hide behind any other.
    strict_status: bool = False
    # Columns whose heading suggests a field that their values do not fit.
    misfits: tuple[tuple[str, int], ...] = ()

    @property
    def lists_policies(self) -> bool:
        """If not, it is a list of deaths."""
        return "start_date" in self.columns

    @property
    def tells_deaths(self) -> bool:
        return "date_of_death" in self.columns or self.strict_status


def fields_named(cells: list[str], settings: Census) -> int:
    """How much like a census's header a row is."""
    try:
        return len(_matched(cells, settings, _anything)[0])
    except InputError:
        return len(PLAIN)


def _anything(field: str, index: int) -> bool:
    return True


def layout_of(cells: list[str], settings: Census, fits: Fits = _anything) -> Layout:
    mapping = settings.columns.model_dump()
    columns, likely, misfits = _matched(cells, settings, fits)
    columns = {field: n for field, n in columns.items() if SECOND_BEST.get(field) not in columns}
    if _lists_deaths(set(columns), mapping):
        kept = {f: n for f, n in columns.items() if f in OF_A_DEATH}
        return Layout(kept, {}, _life_key(cells, settings))
    spare = {
        c: n
        for n, c in enumerate(cells)
        if c not in ("", WHERE, REASON) and n not in columns.values()
    }
    for field, wanted in mapping.items():
        if wanted and field not in columns and SECOND_BEST.get(field) not in columns:
            raise InputError(f'the header has no "{wanted}", which census.columns.{field} names')
    if "policy_id" not in columns and "life_id" in columns:
        columns["policy_id"] = columns["life_id"]
    _check_required(columns, spare, fits)
    maybe = [c for c in spare if _MAYBE_DEATH_DATE.search(plain(c))]
    if maybe and "date_of_death" not in columns and mapping["date_of_death"] is None:
        problem = "no column is known to be the date of death"
        raise Undecided(problem, "census.columns.date_of_death", [*quoted(maybe), '""'])
    # Beside a date of death, or with no exit date, it may be any kind of status.
    dates_deaths = "end_date" in columns and "date_of_death" not in columns
    strict = "status" in columns and (bool(mapping["status"]) or dates_deaths)
    asked_for = {*map(plain, settings.attributes)}
    for field in _CATEGORIES & columns.keys():
        unsure = field == "status" and (not strict or field in likely)
        if unsure or plain(cells[columns[field]]) in asked_for:
            spare[cells[columns[field]]] = columns[field]
    return Layout(columns, spare, _life_key(cells, settings), strict, misfits)


def _matched(
    cells: list[str], settings: Census, fits: Fits
) -> tuple[dict[str, int], set[str], tuple[tuple[str, int], ...]]:
    """Each field's column, the fields that only a likely heading gave, and the misfits."""
    mapping = settings.columns.model_dump()
    columns = match_headings(cells, PLAIN, mapping, "census")
    free = ["" if n in columns.values() else cell for n, cell in enumerate(cells)]
    # An id that is only a life's serves as the policy's too.
    taken = {*columns, *["policy_id"] * ("life_id" in columns)}
    taken |= {"spouse_share"} if mapping["spouse_amount"] else set()
    names = {f: tiers for f, tiers in LIKELY.items() if f not in taken and mapping[f] is None}
    likely = match_headings(free, names, {}, "census")
    fitted = {field: n for field, n in likely.items() if fits(field, n)}
    misfits = tuple((field, n) for field, n in likely.items() if field not in fitted)
    return columns | fitted, set(fitted), misfits


def _lists_deaths(fields: set[str], mapping: dict[str, str | None]) -> bool:
    if "start_date" in fields or "date_of_death" not in fields:
        return False
    # With a birth date, it is more likely a census whose start was not found.
    like_a_census = fields & {"birth_date", "entry_age"} and mapping["start_date"] != ""
    return bool(fields & {"policy_id", "life_id"}) and not like_a_census


def _check_required(columns: dict[str, int], spare: dict[str, int], fits: Fits) -> None:
    ages = [cell for cell, n in spare.items() if plain(cell) == "age" and fits("entry_age", n)]
    for field in ("policy_id", "birth_date", "sex", "start_date"):
        if field in columns or (field == "birth_date" and "entry_age" in columns):
            continue
        if field == "birth_date" and ages:
            problem = "there is no birth date, but an age that may be the age at entry"
            raise Undecided(problem, "census.columns.entry_age", quoted(ages))
        if choices := quoted([cell for cell, n in spare.items() if fits(field, n)][:12]):
            raise Undecided(f"the header has no {field}", f"census.columns.{field}", choices)
        problem = f"the header has no {field}, and no spare column holds such values"
        raise Undecided(problem, f"census.columns.{field}", [NO_SUCH_COLUMN])


def _life_key(cells: list[str], settings: Census) -> list[int]:
    plain_cells = [*map(plain, cells)]
    for name in settings.life_key:
        if plain(name) not in plain_cells:
            raise InputError(f'the header has no "{name}", which census.life_key names')
    return [plain_cells.index(plain(name)) for name in settings.life_key]
