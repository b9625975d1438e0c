"""Deaths by cause, and the factors, in the latest years."""

from monitor.report import words
from monitor.report.markup import Content, section, table, tag
from monitor.report.view import View
from monitor.results.reading import Json

_YEARS_SHOWN = 2


def causes(view: View) -> Content:
    found = view.status["causes"]
    if not found or not found["years"]:
        return None
    remark = (
        f"Only deaths with a cause are counted, and the weights are those of {found['model']}. "
        "A factor is that year's mortality from the cause as a share of expected, drawn towards "
        "100% as far as the cause is steady in the model."
    )
    credible = words.level(view.reading.settings.reporting.credible_level)
    tables = [
        table(
            [
                f"{year['year']}: {words.ratio(year['coded_share'])} have a cause; "
                f"A/E {words.ratio(year['actual_to_expected'])}",
                *("Deaths", "Expected", "Factor", f"{credible} interval"),
            ],
            map(_row, year["causes"]),
        )
        for year in found["years"][::-1][:_YEARS_SHOWN]
    ]
    return section("causes", "Causes of death", tag("p.muted", remark), tables)


def _row(cause: Json) -> list[str]:
    counts = [cause["cause"], words.count(cause["deaths"]), f"{cause['expected']:,.1f}"]
    if (factor := cause["factor"]) is None:
        return [*counts, words.NOTHING, words.NOTHING]
    interval = " to ".join(map(words.ratio, factor["interval"]))
    return [*counts, words.ratio(factor["mean"]), interval]
