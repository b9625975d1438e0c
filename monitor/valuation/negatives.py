"""Why a figure of capital is negative, in words."""

from collections.abc import Iterator

from monitor.cohort_keys import cohort_name
from monitor.valuation.inputs import Json

_RULES = ["R1", "R2", "R3", "trend", "one_year"]
_NAMED = 4


def why_negative(result: Json) -> list[str]:
    """One explanation for each kind of figure in a capital result that is below zero."""
    return list(_reasons(result["internal"], result)) if "internal" in result else []


def _reasons(internal: Json, result: Json) -> Iterator[str]:
    # Less than this is rounding.
    zero = -1e-9 * abs(result["best_estimate"])
    if rules := [name for name in _RULES if internal[name]["capital"] < zero]:
        yield (
            f"{_are(rules)} negative: even at {internal['level']:.1%}, the book needs less than "
            f"its best estimate on the configured basis, because {_cause(internal, result)}."
        )
    if internal["diversifiable"]["capital"] < zero:
        yield (
            "diversifiable is negative: it is R3 less trend, and with chance added this quantile "
            "came out lower. Within about twice its standard error, that is sampling error."
        )
    cohorts = [cohort_name(c["key"]) for c in internal["allocation"] if c["capital"] < zero]
    if cohorts and "R3" not in rules:
        if len(cohorts) > _NAMED:
            cohorts[_NAMED - 1 :] = [f"{len(cohorts) - _NAMED + 1} more cohorts"]
        yield (
            f"R3 for {'; '.join(cohorts)} is negative: in the scenarios that cost about R3, those "
            "lives cost less than on the configured basis. So it is where their pensions are of a "
            "size with heavier mortality, or wait for a death, or by chance where they are few."
        )


def _cause(internal: Json, result: Json) -> str:
    level = internal["z"]["alpha"] / internal["z"]["beta"]
    if level > 1:
        rests_on = f"the prior and experience by {result['experience']['by']}"
        return f"{rests_on} put mortality at {level:.0%} of that basis, which holds a margin"
    if internal["level"] <= 0.5:
        return "that level is no higher than the median"
    if "mortality_shock" in result:
        return "survivors' pensions start later, and so cost less, when lives are longer"
    return "the pensions in force die faster in the model than on that basis"


def _are(names: list[str]) -> str:
    return f"{names[0]} is" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} are"
