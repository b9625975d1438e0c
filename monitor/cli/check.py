"""The data quality report."""

import textwrap
from collections import Counter

import polars as pl

from monitor.book.records import life_key
from monitor.dates import iso
from monitor.results.quality import FINDINGS, survey
from monitor.results.reading import Json
from monitor.runtimes.replay import Replay
from monitor.versions import effective_deaths

_EXAMPLES = 6


def report(result: Replay) -> Json:
    quality = survey(result.reading)
    died = effective_deaths(result.facts)["date_of_death"].cast(pl.Date)
    ids = result.facts.select("life_id", life_key()).unique("life")

    def examples(name: str) -> list[str]:
        if name in quality.lives:
            lives = (
                quality.lives[name].to_frame().join(ids, "life", maintain_order="left")["life_id"]
            )
            lives = lives if name == "possible_duplicate_lives" else lives.sort()
        else:
            lives = result.findings.filter(finding=name)["life_id"].unique().sort()
        # Grouped cells have no ids to show.
        return lives.filter(~lives.str.contains("\x1f")).head(_EXAMPLES).to_list()

    return {
        "as_of": iso(result.reading.as_of),
        "book": result.reading.size,
        "events": {"rejected": len(result.rejects)},
        "first_entry": iso(next(iter(result.facts["start_date"].drop_nulls().sort()), None)),
        "deaths_by_year": dict(
            died.dt.year().cast(pl.String).value_counts().sort(pl.first()).iter_rows()
        ),
        "quality": quality.counts,
        "findings": [
            {"code": name, "count": count, "meaning": FINDINGS[name]}
            | {"detail": quality.details.get(name), "examples": examples(name)}
            for name, count in quality.counts.items()
            if count
        ],
        "reject_reasons": dict(Counter(reject.reason for reject in result.rejects).most_common()),
    }


def print_report(found: Json) -> None:
    print(", ".join(f"{count:,} {name}" for name, count in found["book"].items() if count), end="")
    print(f", up to {found['as_of']}\n" if found["as_of"] else "\n")
    if found["first_entry"]:
        years = ", ".join(f"{year}: {n:,}" for year, n in found["deaths_by_year"].items())
        span = f"Entries start on {found['first_entry']}. Deaths by year: {years or 'none'}."
        print(textwrap.fill(span.replace(": ", ":\xa0"), 96).replace("\xa0", " "), end="\n\n")
    for finding in found["findings"]:
        print(f"{finding['count']:>9,}  {finding['meaning']}")
        if finding["detail"]:
            print(f"{'':11}  {finding['detail']}")
        if finding["examples"]:
            print(f"{'':11}  for example {', '.join(finding['examples'])}")
    if found["reject_reasons"]:
        print(f"{found['events']['rejected']:>9,}  Records set aside (--rejects FILE lists them)")
    for reason, count in list(found["reject_reasons"].items())[:10]:
        print(f"{'':11}  {count:,} with {reason}")
    if not found["findings"] and not found["reject_reasons"]:
        print("Nothing amiss was found.")
