"""A capital result as tables for a terminal."""

from monitor.cli.printing import cohort_label, print_table, print_text
from monitor.report import release_table, valuation_tables
from monitor.results.reading import Json

money = "{:z,.2f}".format


def print_capital(capital: Json) -> None:
    interest = capital["curve"] or f"interest {capital['interest']:.2%}"
    bases = {"Configured": capital, "Experience-adjusted": capital["experience_adjusted"]}
    print_table(
        f"Capital at {capital['as_of']}: {capital['regime']}, {interest}",
        ["Basis", "Best estimate", "SCR", "Risk margin"],
        (
            [name, *(f"{x:,.2f}" for x in (basis["best_estimate"], *basis["standard"].values()))]
            for name, basis in bases.items()
        ),
    )
    print_text(valuation_tables.about_experience(capital))
    if rows := valuation_tables.benefits(capital, money):
        print_table("On the configured basis", valuation_tables.BENEFITS, rows)
    if rows := valuation_tables.shocks(capital, money):
        print_table("With spouses in the book", valuation_tables.SHOCKS, rows)
        print_text(valuation_tables.ABOUT_SHOCKS)
    if "internal" in capital:
        _print_internal(capital["internal"], capital["best_estimate"])
    for note in capital["notes"]:
        print_text(note)
    if capital.get("release"):
        print_table(
            f"{release_table.TITLE}. {release_table.DANGER}",
            ["Quantity", *release_table.HEADINGS],
            release_table.rows(capital["release"], "{:,.0f}".format),
        )


def _print_internal(internal: Json, best_estimate: float) -> None:
    horizon = f"{internal['horizon']} years" if internal["horizon"] else "the end"
    names = {
        "R1": f"R1: every year to {horizon}",
        "R2": f"R2: at {horizon}",
        "R3": "R3: every pension paid",
        "trend": "  shared by all lives",
        "diversifiable": "  diversifiable",
        "one_year": "One year, re-based",
    }
    figures = [(label, internal[name]) for name, label in names.items()]
    figures += [
        (f"R3 for {cohort_label(each['key'])}", each)
        for each in internal["allocation"]
        if each["key"]
    ]
    print_table(
        f"Internal model at {internal['level']:.1%}: {internal['model']}, "
        f"{internal['scenarios']:,} scenarios",
        ["Above the best estimate", "Capital", "Standard error", "Share"],
        (
            [
                label,
                *(f"{each[n]:,.2f}" for n in ("capital", "standard_error")),
                f"{each['capital'] / (best_estimate or 1):.1%}",
            ]
            for label, each in figures
        ),
    )
    if found := internal["by_scenario"]:
        rows = [*((each["name"], each) for each in found["alone"]), ("Mixed", found["mixed"])]
        print_table(
            "The book's value under each scenario",
            ["Scenario", "Mean", "Standard deviation", "Quantile"],
            (
                [
                    name,
                    *(
                        f"{each[n]['value']:,.0f}"
                        for n in ("mean", "standard_deviation", "quantile")
                    ),
                ]
                for name, each in rows
            ),
        )
