"""The proposed basis, cohorts, rises, detectors and valuation."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from monitor.book.feeds import words_in
from monitor.cli.init.looking import Sections, Seen
from monitor.errors import InputError
from monitor.events import HIGHEST_ESCALATION
from monitor.readers.batch import Batch
from monitor.results.by_size import BySize
from monitor.results.reading import Reading
from monitor.results.scheme_notices import about_rises
from monitor.runtimes.replay import replay
from monitor.settings import parse_settings

_MOST_VALUES = 12
_TABLES = {"male": "soa:2581", "female": "soa:2582"}
_A_TRIAL_RISE = 0.03


def trial_of(seen: Seen, start: date, **more: Any) -> Reading | None:
    """The files on the tables that are proposed, to see what their deaths show."""
    with suppress(InputError):
        settings = parse_settings(
            {"start": start, "basis": _TABLES, "detectors": []} | more, Path()
        )
        return replay(settings, [Batch(seen.facts)]).reading
    return None


def about_results(seen: Seen, trial: Reading | None) -> Sections:
    index = _likely_index(seen, trial)
    return {
        "basis": [
            "# CHECK: these are the US 2012 IAM Basic tables, by age nearest birthday. Put yours",
            '# here: a file, or an id that `mortmon tables WORDS` finds. age_basis may be "last".',
            '# For improvements, add: improvement = { scale = "soa:2583", base_year = 2012 }',
            *(
                f'{sex} = {{ table = "{id_}", age_basis = "nearest" }}'
                for sex, id_ in _TABLES.items()
            ),
            "multiplier = 1.0",
        ],
        "amounts": list(_amounts(seen.policies, index)),
        "reporting": [
            "# CHECK: the dates of notification measure how late deaths are reported, and expected",
            '# deaths and values allow for those still to come. "none" takes them as complete.',
            'delay = "estimated"',
        ]
        * bool(seen.facts["notified_date"].count()),
        "cohorts": list(_cohorts(seen)),
        "[detectors]": [
            'name = "longevity"',
            "rho = 0.85        # looks for mortality at 85% of the basis",
            "false_alarm_years = 20",
            'false_alarm_scope = "book"   # one false alarm in that time, over all cohorts',
        ],
        "capital": [] if seen.facts["period_start"].count() else list(_capital(index)),
        "capital.spouses": list(_spouses(seen.policies)),
    }


def _likely_index(seen: Seen, trial: Reading | None) -> float | None:
    """Where pensions seem to rise, the rate that stops those of the dead from trailing."""
    if trial is None or not any(about_rises(trial)):
        return None
    other = trial_of(seen, trial.settings.start, amounts={"index": _A_TRIAL_RISE})
    drifts = [BySize(each).drift() for each in (trial, other) if each]
    slopes = [drift[0] for drift in drifts if drift]
    if len(slopes) < 2 or slopes[0] <= max(slopes[1], 0):
        return _A_TRIAL_RISE
    return round(min(_A_TRIAL_RISE * slopes[0] / (slopes[0] - slopes[1]), HIGHEST_ESCALATION), 3)


def _amounts(policies: pl.DataFrame, index: float | None) -> Iterator[str]:
    if policies["annual_amount"].n_unique() < 2 and not policies["escalation"].count():
        return
    if index is not None:
        yield "# CHECK: pensions seem to rise, but this rate may be far out. Give the true"
        yield "# one, or a file of dates and levels."
        yield f"index = {index}"
    elif policies["escalation"].null_count():
        yield "# CHECK: if pensions with no escalation of their own rise, give the rate or a file."
        yield "# index = 0.03"
    dated = policies["amount_date"].drop_nulls().cast(pl.Date).dt.to_string("%m-%d")
    usual = dated.filter(dated.str.ends_with("-01") | (dated == "04-06")).mode().sort()
    rises = index is not None or (policies["escalation"] != 0).any()
    yield from ["# CHECK: the day of each year's rise, as MM-DD. This one is a guess."] * rises
    yield f'{"" if rises else "# "}increase_day = "{usual[0] if len(usual) else "01-01"}"'


def _capital(index: float | None) -> Iterator[str]:
    yield "# CHECK: your own rate of interest, and when pensions are paid."
    yield "interest = 0.03"
    yield 'payments = "annual_arrears"   # or annual_advance, monthly_advance, monthly_arrears'
    if index is not None:
        yield "# CHECK: the future yearly rise of pensions with no escalation of their own."
        yield f"pension_increase = {index}"
    yield 'regime = "solvency2"'


def _spouses(policies: pl.DataFrame) -> Iterator[str]:
    if len(policies.filter(pl.col("spouse_share") > 0, pl.col("spouse_birth_date").is_null())):
        yield "# CHECK: for spouses' pensions with no spouse's birth date."
        yield "proportion_married = 0.8"
        yield "husband_older_by = 3"


def _cohorts(seen: Seen) -> Iterator[str]:
    rows = seen.facts.drop_nulls("attributes").select("attributes", died=pl.col("listed") == "dead")
    lives: dict[str, Counter[str | None]] = defaultdict(Counter)
    dead: dict[str, Counter[str | None]] = defaultdict(Counter)
    for text, died, count in rows.group_by(pl.all()).len().sort(pl.all()).head(100_000).iter_rows():
        for name, value in json.loads(text).items():
            lives[name][value] += count
            dead[name][value] += count * bool(died)
    few = [name for name, values in lives.items() if 1 < len(values) <= _MOST_VALUES]
    # Cohorts by what a death sets, such as a status, would mean nothing.
    of_the_dead = {n: sum(c for v, c in dead[n].items() if c == lives[n][v]) for n in few}
    if usable := [name for name in few if of_the_dead[name] * 2 <= dead[name].total()]:
        yield f"# These could be in `by` too: {', '.join(sorted(usable))}."
    yield 'by = ["sex", "age_band"]'
    yield f"age_bands = {_age_bands(seen.facts)}"


def _age_bands(found: pl.DataFrame) -> list[int]:
    bands = found.filter(pl.col("age_to") - pl.col("age_from") >= 9)["age_from"].unique().sort()
    if len(bands) > 1:
        return [age for age in bands if 0 < age <= 130]
    spoken = max((word.day for word in words_in(found)), default=None)
    ages = found.select(
        (pl.coalesce(pl.lit(spoken), "start_date") - pl.col("birth_date")) // 365
    ).to_series()
    if not ages.count():
        return [60, 70, 80, 90]
    youngest, oldest = (int(ages.quantile(share) or 0) for share in (0.03, 0.99))
    return list(range(max(youngest // 10 * 10 + 10, 10), min(oldest, 100), 10))
