"""The rows of the tables about a valuation, for the page, the report and the terminal."""

from collections.abc import Callable, Iterator

from monitor.results.reading import Json

Money = Callable[[float], str]

RECONCILIATION = ["From the file to the valuation", "Rows", "Pension a year"]
BENEFITS = ["Benefit", "Pension a year", "Best estimate"]
SHOCKS = ["Other shock", "SCR", "Change in the whole book"]
ABOUT_SHOCKS = (
    "Each SCR is for the couples that the shock makes dearer. A negative change is a fall in the "
    "whole book's value, since more deaths end more pensions than they start."
)
_BENEFITS = {
    "in_payment": "Pensions in payment",
    "deferred": "Deferred pensions",
    "spouses_of_pensioners": "Spouses of pensioners",
    "spouses_of_deferred": "Spouses of deferred members",
    "survivors": "Survivors' own policies",
}


def reconciliation(found: Json, money: Money) -> Iterator[list[str]]:
    def row(name: str, total: Json) -> list[str]:
        return [name, f"{total['rows']:,}", money(total["annual_amount"])]

    valued = found["valued"]
    yield row("Read", found["read"])
    for each in found["left_out"]:
        yield row(f"Left out: {each['meaning'][0].lower()}{each['meaning'][1:]}", each)
    yield row("Valued", valued)
    if abs(valued["in_todays_money"] - valued["annual_amount"]) >= 0.005:
        yield ["Valued, in the money of the as-of day", "", money(valued["in_todays_money"])]
    if found["spouses_of_the_dead"]["rows"]:
        name = "Spouses of the dead, valued only on rows of their own"
        yield row(name, found["spouses_of_the_dead"])


def benefits(capital: Json, money: Money) -> list[list[str]]:
    """None where there is only one kind."""
    found = capital["by_benefit"]
    return [
        [_BENEFITS[name], money(each["annual_amount"]), money(each["best_estimate"])]
        for name, each in found.items()
        if len(found) > 1
    ]


def shocks(capital: Json, money: Money) -> list[list[str]]:
    """None where there are no spouses."""
    names = {
        "mortality_shock": "Mortality: {:.0%} more, for good",
        "catastrophe_shock": "Catastrophe: {:.2%} more die in the next year",
    }
    return [
        [name.format(each["shock"]), money(each["scr"]), money(each["whole_book_change"])]
        for key, name in names.items()
        if (each := capital.get(key))
    ]


def about_experience(capital: Json) -> str:
    seen = capital["experience"]
    text = (
        f"Experience is by {seen['by']}: it is worth {seen['effective_deaths']:,.0f} deaths, and "
        f"puts mortality at {seen['level']:.1%} of the basis."
    )
    if sizes := seen["by_size"]:
        first, last = (seen["level"] * each["factor"] for each in (sizes[0], sizes[-1]))
        text += (
            f" By size of pension, it runs from {first:.0%} under {sizes[1]['from_amount']:,.10g} "
            f"to {last:.0%} from {sizes[-1]['from_amount']:,.10g}."
        )
    return text
