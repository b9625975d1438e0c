"""Census rows to facts, on whole columns. Files and Debezium envelopes both come through here."""

from functools import partial

import polars as pl

from monitor import facts
from monitor.dates import MICROSECONDS_A_DAY
from monitor.errors import Undecided
from monitor.readers.census import codes, per_cent
from monitor.readers.census.calendar import (
    DATES,
    HISTORY_DATES,
    TERM_DATES,
    birth_from_age,
    read_dates,
)
from monitor.readers.census.column import Column
from monitor.readers.census.exits import with_deferment, with_exits
from monitor.readers.census.layout import Layout
from monitor.readers.census.row_ids import with_ids
from monitor.readers.census.rules import rules_for
from monitor.readers.census.spells import with_spells
from monitor.readers.headings import quoted
from monitor.readers.rows import attribute_texts, with_problems
from monitor.settings.inputs import CensusColumns, Inputs
from monitor.sheets.columns import side_by_side
from monitor.sheets.numbers import read_numbers
from monitor.sheets.words import NULL_WORDS

_FIELDS = list(CensusColumns.model_fields)
_NUMBERS = {
    "annual_amount": "amount",
    "entry_age": "age",
    "escalation": "rise",
    "survivor_share": "share",
    "spouse_share": "spouse_part",
    "spouse_amount": "spouse_pension",
}
# So that a row with a blank tranche does not speak for the whole policy.
BLANK_TRANCHE = "(none)"
_NEVER_A_VALUE = ["", "null", "\\n", "#n/a", "n/a", "nan"]


class Conversion:
    """`rows` has line, cells, problem and recorded_at. `table` adds their meaning."""

    def __init__(
        self,
        rows: pl.DataFrame,
        layout: Layout,
        inputs: Inputs,
        *,
        whole_file: bool,
        point_is_decimal: bool,
    ) -> None:
        self.notes: list[str] = []
        # The fields whose numbers were taken to be in per cent.
        self.per_cent: list[str] = []
        self._layout, self._inputs = layout, inputs
        self._whole_file, self._point_is_decimal = whole_file, point_is_decimal
        self._nulls = [*NULL_WORDS, *(word.lower() for word in inputs.files.null_words)]
        extract_day = (rows["recorded_at"].to_numpy().max(initial=0)) // MICROSECONDS_A_DAY
        table = read_dates(
            self._text(rows), inputs, int(extract_day), self.notes, whole_file=whole_file
        )
        table = table.with_columns(extract_day=pl.lit(extract_day, pl.Int32))
        table = self._with_codes(self._with_numbers(table))
        table = with_deferment(with_exits(table, layout, whole_file=whole_file), layout)
        # The text has been read, and takes more memory than its meaning.
        self.table = with_problems(table, rules_for(layout)).drop(*DATES, *_NUMBERS, "sex")
        if whole_file and layout.lists_policies:
            self.table = with_spells(self.table, birth_is_rough="entry_age" in layout.columns)

    def facts(self, source: str | None, stamp: pl.Expr | None = None) -> pl.DataFrame:
        """`stamp` goes before each row's hash in its event_id, to order rows of the same time."""
        table = with_ids(self.table.filter(pl.col("problem").is_null()))
        shared = {name: pl.col(name) for name in ("recorded_at", "life_id")} | {
            "source": pl.lit(source),
            "event_id": pl.col("event_id") if stamp is None else stamp + pl.col("event_id"),
        }
        deaths = facts.from_columns(
            table.filter(pl.col("date_of_death_day").is_not_null()),
            type=pl.lit("death"),
            date_of_death=pl.col("date_of_death_day"),
            cause=pl.col("cause"),
            notified_date=pl.col("notified_date_day"),
            listed=pl.lit("dead" if self._layout.lists_policies else None),
            **shared,
        )
        if not self._layout.lists_policies:
            return deaths
        policies = facts.from_columns(
            table,
            type=pl.lit("policy"),
            sex=pl.col("sex_code"),
            escalation=pl.col("rise"),
            survivor_share=pl.col("share"),
            spouse_share=pl.col("spouse_part"),
            spouse_sex=pl.col("spouse_sex_code"),
            annual_amount=pl.col("amount").fill_null(1.0),
            **shared,
            **{
                name: pl.col(name)
                for name in ("policy_id", "tranche", "attributes", "listed", "contingent_on")
            },
            **{
                name: pl.col(f"{name}_day")
                for name in ("birth_date", "start_date", "end_date", *TERM_DATES)
            },
            **{name: pl.col(f"{name}_day") for name in (*HISTORY_DATES, "spouse_birth_date")},
        )
        return pl.concat([policies, deaths])

    def _text(self, rows: pl.DataFrame) -> pl.DataFrame:
        layout = self._layout
        indices = list({*layout.columns.values(), *layout.attributes.values(), *layout.life_key})
        found = side_by_side(partial(Column, rows), indices, len(rows))
        column_at = dict(zip(indices, found, strict=True))
        columns = {field: column_at[index] for field, index in layout.columns.items()}
        table = rows.with_columns(
            (columns[f].text(self._nulls) if f in columns else pl.lit(None, pl.String)).alias(f)
            for f in _FIELDS
        )
        if "tranche" in columns:
            table = table.with_columns(pl.col("tranche").fill_null(BLANK_TRANCHE))
        # NA can be a region, so in attributes it is blank only if the fields use it as blank too.
        used = [word for column in columns.values() for word in column.uses(self._nulls)]
        blank = [
            *_NEVER_A_VALUE,
            *(used if self._whole_file else []),
            *self._nulls[len(NULL_WORDS) :],
        ]
        attributes = {name: column_at[n].text(blank) for name, n in layout.attributes.items()}
        life = [pl.col(name) for name in ("life_id", "policy_id") if table[name].count()]
        if layout.life_key:
            parts = (column_at[n].text(self._nulls).str.to_uppercase() for n in layout.life_key)
            life.insert(0, pl.concat_str(parts, separator="|").str.replace_all(r"\s", ""))
        return table.with_columns(
            attributes=attribute_texts(rows, attributes), life_id=pl.coalesce(life or "life_id")
        )

    def _with_numbers(self, table: pl.DataFrame) -> pl.DataFrame:
        decimal = self._inputs.files.decimal or (None if self._whole_file else ".")
        for field, name in _NUMBERS.items():
            if field not in self._layout.columns:
                table = table.with_columns(pl.lit(None, pl.Float64).alias(name))
                continue
            is_money = field.endswith("amount")
            read = read_numbers(
                table[field], decimal, prefer_point=self._point_is_decimal or not is_money
            )
            if read.undecided.any():
                line = table["line"].filter(read.undecided)[0]
                raise Undecided(
                    f"line {line}: the mark in {field} could be decimal or for thousands",
                    "files.decimal",
                    ['"."', '","'],
                )
            table = table.with_columns(self._in_units(table[field], read.values).alias(name))
        if "spouse_amount" in self._layout.columns:
            part = (
                pl.when(spouse_pension=0)
                .then(0)
                .otherwise(pl.col("spouse_pension") / pl.col("amount"))
            )
            table = table.with_columns(spouse_part=part)
        if "entry_age" not in self._layout.columns:
            return table
        age = pl.when(pl.col("age").is_between(0, 130)).then("age")
        exact = bool((table["age"] % 1 > 0).any())
        nearest = self._inputs.census.entry_age_basis == "nearest"
        self.notes.append(
            "ages at entry are exact"
            if exact
            else f"each birthday is taken to be {'on' if nearest else 'six months before'} the "
            "start date, as only a whole age at entry is given (see census.entry_age_basis)"
        )
        birth = birth_from_age(pl.col("start_date_day"), age, nearest=nearest, exact=exact)
        return table.with_columns(birth_date_day=birth)

    def _in_units(self, texts: pl.Series, values: pl.Series) -> pl.Series:
        if (field := texts.name) not in per_cent.LARGEST:
            return values
        told = field in self._inputs.census.per_cent
        values, is_per_cent = per_cent.as_fractions(
            field, texts, values, told=told, whole_file=self._whole_file
        )
        self.per_cent += [field] * is_per_cent
        self.notes += [f"{field} is in per cent"] * (is_per_cent and not told)
        return values

    def _with_codes(self, table: pl.DataFrame) -> pl.DataFrame:
        census = self._inputs.census
        sexes = codes.sexes(table["sex"], census, whole_column=self._whole_file)
        unknown = table["sex"].filter(~table["sex"].is_in(list(sexes)))
        if self._whole_file and len(unknown) > max(1, len(table) // 4) and unknown.n_unique() <= 2:
            raise Undecided(
                "the codes for sex are not known; name them in census.male and census.female",
                "census.male",
                quoted(sorted(unknown.unique())),
            )
        if sexes.keys() - {"M", "F"}:
            self.notes.append(f"sex: {', '.join(f'{c} is {s}' for c, s in sorted(sexes.items()))}")
        spouses = codes.sexes(table["spouse_sex"], census, whole_column=False) | sexes
        return table.with_columns(
            spouse_sex_code=pl.col("spouse_sex").replace_strict(
                spouses, default=None, return_dtype=pl.String
            ),
            sex_code=pl.col("sex").replace_strict(sexes, default=None, return_dtype=pl.String),
            state=pl.col("status").replace_strict(
                codes.statuses(table["status"], census), default=None, return_dtype=pl.String
            ),
        )
