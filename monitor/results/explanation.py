"""An alarm in figures and in plain words: what changed, since when, how sure, what it costs."""

from engine.inference.gamma_poisson import Gamma
from monitor.dates import iso
from monitor.results.in_force import InForce
from monitor.results.reading import CohortReading, Json, Reading
from monitor.results.signals import Signal, years_between_false_alarms
from monitor.settings.detectors import Detector
from monitor.valuation.standard import rises


def level_since(found: Signal) -> float:
    """Mortality since the change, as a share of the basis. Never quite 0, so it can be a basis."""
    if not found.expected_since:
        return found.reference_level
    return max(
        found.deaths_since / found.expected_since, 0.5 / (found.information_since + 0.5), 0.01
    )


def explanations(
    reading: Reading, book: InForce, alarms: list[tuple[CohortReading, Detector]]
) -> list[Json]:
    """Several at once, as one pass over the book finds the cost of them all."""
    changes = [(cohort.key, level_since(cohort.signals[each.name])) for cohort, each in alarms]
    costs = rises(book.inputs, reading.settings, changes)
    return [
        _explain(reading, book, *alarm, cost) for alarm, cost in zip(alarms, costs, strict=True)
    ]


def _explain(
    reading: Reading, book: InForce, cohort: CohortReading, detector: Detector, cost: float
) -> Json:
    found, credible = cohort.signals[detector.name], reading.settings.reporting.credible_level
    level = found.deaths_since / found.expected_since if found.expected_since else 1.0
    # Jeffreys' prior, so that only the experience since the change speaks.
    lower, upper = (
        Gamma(0.5, 1e-9)
        .updated(level * found.information_since, found.information_since)
        .interval(credible)
    )
    years = years_between_false_alarms(detector, found)

    who = " and ".join(f"{name} {value}" for name, value in cohort.key.items())
    unit = "released by deaths" if detector.by == "amounts" else "deaths"
    sentences = [
        f"Mortality {f'for {who}' if who else 'in the whole book'} seems to have "
        f"{'fallen' if level < found.reference_level else 'risen'} to {level:.0%} of the basis "
        f"since about {iso(found.change)}: {found.deaths_since:,.0f} {unit} against "
        f"{found.expected_since:,.1f} expected.",
        f"The {credible:.0%} interval is {lower:.0%} to {upper:.0%}, though an alarm tends to "
        "overstate a change at first.",
    ]
    if years is not None:
        sentences.append(
            f"With no change, this detector would alarm here about once in {_roughly(years)} years."
        )
    if book.inputs.lives:
        sentences.append(
            f"If it lasts, the best estimate {'rises' if cost >= 0 else 'falls'} "
            f"by {abs(cost):,.0f}."
        )
    return {
        "level": level,
        "level_interval": [lower, upper],
        "years_between_false_alarms": years,
        "cost": cost,
        "text": " ".join(sentences),
    }


def _roughly(years: float) -> str:
    return f"{float(f'{years:.2g}'):,.0f}" if years >= 10 else f"{years:.2g}"
