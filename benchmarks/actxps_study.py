"""The peer's half of replay.py: python actxps_study.py CENSUS FORCES START AS_OF OUT"""

import sys
from datetime import date

import polars as pl
from actxps import ExposedDF

census, forces, start, as_of, out = sys.argv[1:]
dates = dict.fromkeys(["birth_date", "start_date", "end_date", "date_of_death"], pl.Date)
sexes = pl.Enum(["M", "F"])
lives = pl.read_csv(census, schema_overrides=dates | {"sex": sexes}).select(
    "birth_date",
    "sex",
    pol_num=pl.int_range(pl.len()),
    issue_date="start_date",
    term_date=pl.coalesce("date_of_death", "end_date"),
    status=pl.when(pl.col("date_of_death").is_not_null())
    .then(pl.lit("Death"))
    .when(pl.col("end_date").is_not_null())
    .then(pl.lit("Left"))
    .otherwise(pl.lit("Active")),
)
study = ExposedDF.expose_cm(
    lives,
    date.fromisoformat(as_of),
    start_date=date.fromisoformat(start),
    target_status="Death",
    default_status="Active",
)
basis = pl.read_csv(forces).with_row_index("age").unpivot(index="age", variable_name="sex")
basis = basis.select(
    pl.col("sex").cast(sexes), pl.col("age").cast(pl.Int32), q=1 - (-pl.col("value") / 12).exp()
)
age = (((pl.col("cal_mth") - pl.col("birth_date")).dt.total_days() + 15) / 365.25).cast(pl.Int32)
bands = pl.Series(["0-59"] * 6 + ["60-69", "70-79", "80-89", "90+"], dtype=pl.Categorical)
study.data = (
    study.data.with_columns(age=age, age_band=pl.lit(bands).gather((age // 10).clip(0, 9)))
).join(basis, ["sex", "age"])
found = study.group_by("sex", "age_band", "cal_mth").exp_stats(expected="q").data
found.select(
    "sex", "age_band", month="cal_mth", deaths="claims", expected=pl.col("q") * pl.col("exposure")
).write_csv(out)
