"""Keeping a policy's past when a full extract changes it."""

import json
from collections.abc import Collection

import polars as pl

from monitor import facts
from monitor.errors import InputError
from monitor.facts import RECORDED_DAY, SCHEMA, TRANCHE
from monitor.readers.census.extract import Extract
from monitor.readers.census.row_ids import ranked_id
from monitor.sheets.words import plain

# The columns of a fact that each field of a census sets.
_MAY_BE_DATED = {
    "annual_amount": ["annual_amount"],
    "escalation": ["escalation"],
    "payment_start_date": ["payment_start_date"],
    "normal_retirement_date": ["payment_start_date"],
    "guarantee_end_date": ["guarantee_end_date"],
    "contingent_on": ["contingent_on", "survivor_share"],
    "survivor_share": ["contingent_on", "survivor_share"],
    "spouse_share": ["spouse_share"],
    "spouse_amount": ["spouse_share"],
    "spouse_birth_date": ["spouse_birth_date"],
    "spouse_sex": ["spouse_sex"],
}
_OLD = "_old"


class Dated:
    """The columns that census.dated_changes names, by heading or by field."""

    def __init__(self, names: list[str], extract: Extract) -> None:
        layout = extract.layout
        self.fields: set[str] = set()
        self.attributes: set[str] = set()
        for name in names:
            fields = [
                field
                for field, index in layout.columns.items()
                if field in _MAY_BE_DATED
                and plain(name) in map(plain, (field, extract.header[index]))
            ]
            attributes = [each for each in layout.attributes if plain(each) == plain(name)]
            if not fields and not attributes:
                raise InputError(
                    f'census.dated_changes names "{name}", which is not among its amounts, terms '
                    "of payment or attributes"
                )
            self.fields.update(column for field in fields for column in _MAY_BE_DATED[field])
            self.attributes.update(attributes)


def with_history(
    sent: pl.DataFrame, stored: pl.DataFrame, dated: Dated, day: int, stamp: int
) -> pl.DataFrame:
    """Policies from an extract, as the versions that they leave.

    A change in a dated column adds a version from `day`. A change in any other corrects every one
    of the `stored` versions.
    """
    if not dated.fields and not dated.attributes:
        return sent
    # A file with spells or effective dates tells the history itself.
    is_plain = pl.col("effective_from").count().over(TRANCHE) == 0
    pairs = sent.filter(is_plain).join(stored, TRANCHE, suffix=_OLD, nulls_equal=True)
    kept = [*dated.fields, *["amount_date"] * ("annual_amount" in dated.fields)]
    past = pairs.with_columns(
        *(pl.col(name + _OLD).alias(name) for name in (*kept, "effective_from")),
        attributes=_with_old(pairs["attributes"], pairs["attributes" + _OLD], dated.attributes),
    )
    same = pl.all_horizontal(past[n].eq_missing(pairs[n]) for n in (*dated.fields, "attributes"))
    past = past.with_columns(is_current=pl.col("valid_to").is_null() & same)
    if "annual_amount" in dated.fields:
        # An amount is in the money of the day that it was recorded, so an old one keeps its day.
        just_later = (pl.col("recorded_at" + _OLD) + 1).clip(upper_bound=stamp)
        past = past.with_columns(
            recorded_at=pl.when("is_current").then(stamp).otherwise(just_later)
        )
    changed = sent.join(past.filter("is_current"), TRANCHE, "anti", nulls_equal=True)
    has_past = pl.lit(changed[TRANCHE].hash_rows().is_in(past[TRANCHE].hash_rows().implode()))
    changed = changed.with_columns(
        effective_from=pl.when(has_past).then(pl.lit(day, pl.Int32)).otherwise("effective_from")
    )
    # A second extract of a day replaces the version that the first added.
    past = past.join(changed, facts.SLOT, "anti", nulls_equal=True)
    return pl.concat([past[SCHEMA.names()], changed]).with_columns(
        event_id=ranked_id(pl.col("effective_from"))
    )


def _with_old(new: pl.Series, old: pl.Series, names: Collection[str]) -> pl.Series:
    """The new attributes, but with the old values of some."""
    if not names:
        return new

    def merged(now: str | None, before: str | None) -> str | None:
        values, earlier = json.loads(now or "{}"), json.loads(before or "{}")
        return facts.attributes_text(values | {name: earlier.get(name) for name in names})

    pairs = pl.DataFrame({"new": new, "old": old})
    distinct = pairs.unique()
    texts = pl.Series("merged", [merged(*pair) for pair in distinct.iter_rows()], pl.String)
    return pairs.join(
        distinct.with_columns(texts), ["new", "old"], nulls_equal=True, maintain_order="left"
    )["merged"]


def with_first_reports(deaths: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """A death that is sent again, as when its row is corrected, was reported when it first came."""
    first = stored.select("life_id", first=pl.coalesce("notified_date", RECORDED_DAY))
    possible = pl.when(pl.col("first") >= pl.col("date_of_death")).then("first")
    joined = deaths.join(first, "life_id", "left")
    return joined.with_columns(pl.col("notified_date").fill_null(possible)).drop("first")
