"""Forecasts and back-tests as tables for a terminal."""

from monitor.cli.printing import print_table
from monitor.studies.forecasts.history import SEX_NAMES
from monitor.studies.forecasts.report import Json

_MOST_AGES = 12


def print_forecast(result: Json) -> None:
    first, last = result["years"]
    verdict = "" if result["converged"] else " It has NOT CONVERGED."
    level = _percent(result["level"])
    print(f"{result['method']}, fitted to {first}-{last}, with {level} bands.{verdict}\n")
    names = [name for name in result["fits"][0] if name not in ("sex", "converged")]
    print_table(
        "Fit",
        ["Sex", *(name.replace("_", " ").capitalize() for name in names)],
        ([fit["sex"], *(f"{fit[name]:.4g}" for name in names)] for fit in result["fits"]),
    )
    for sex in (fit["sex"] for fit in result["fits"]):
        _print_rates(SEX_NAMES[sex], [row for row in result["rates"] if row["sex"] == sex])
        rows = [row for row in result["life_expectancy"] if row["sex"] == sex]
        _print_expectancy(SEX_NAMES[sex], rows)
        if rows := [row for row in result.get("weights", []) if row["sex"] == sex]:
            _print_weights(SEX_NAMES[sex], rows)


def _print_rates(who: str, rows: list[Json]) -> None:
    cells = {(row["age_group"], row["year"]): row for row in rows}
    groups, years = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
    step = 1 if len(groups) <= _MOST_AGES else 5 if len(groups) <= 5 * _MOST_AGES else 10
    years = sorted({years[0], years[(len(years) - 1) // 2], years[-1]})
    print_table(
        f"Deaths per 1,000 years of exposure: {who}",
        ["Age", *map(str, years)],
        (
            [group, *(_banded(cells[group, year], "rate", 2, 1000) for year in years)]
            for group in groups[::step]
        ),
    )


def _print_expectancy(who: str, rows: list[Json]) -> None:
    cells = {(row["age"], (row["kind"], row["year"])): row for row in rows}
    ages, columns = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
    columns = [column for column in columns if column[0] != "cohort_curtate"]
    print_table(
        f"Life expectancy on 1 January: {who}",
        ["Age", *(f"{kind.capitalize()} {year}" for kind, year in columns)],
        ([str(age), *(_banded(cells[age, at], "value", 1) for at in columns)] for age in ages),
    )


def _print_weights(who: str, rows: list[Json]) -> None:
    year = rows[-1]["year"]
    cells = {(row["cause"], row["age_group"]): row for row in rows if row["year"] == year}
    causes, groups = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
    groups = groups[:: -max(1, len(groups) // 4)][:4][::-1]
    print_table(
        f"Causes' weights in {year}, in percent: {who}",
        ["Cause", *groups],
        ([cause, *(_banded(cells[cause, g], "mean", 1, 100) for g in groups)] for cause in causes),
    )


def _banded(row: Json, name: str, digits: int, scale: float = 1) -> str:
    value, *ends = (f"{scale * x:.{digits}f}" for x in (row[name], *(row["interval"] or ())))
    return f"{value} ({'-'.join(ends)})" if ends else value


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def print_backtest(result: Json) -> None:
    def row(found: Json) -> list[str]:
        shares = (found[name] for name in ("coverage", "below", "above", "width"))
        return [
            found["method"] + ("" if found["converged"] else " (NOT CONVERGED)"),
            f"{found['deaths'] / found['expected']:.3f}",
            f"{found['error']:.1%}",
            f"{found['deviance']:,.0f}",
            *("-" if share is None else f"{share:.0%}" for share in shares),
        ]

    print_table(
        "Fitted to {}-{}, and tested on {:,} cells of {}-{}".format(
            *result["years"], result["methods"][0]["cells"], *result["tested"]
        ),
        [
            *("Method", "A/E", "Error", "Deviance"),
            *(f"Inside the\n{_percent(result['level'])} band", "Below", "Above", "Band\nwidth"),
        ],
        map(row, sorted(result["methods"], key=lambda found: found["deviance"])),
    )
