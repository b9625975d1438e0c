"""An alarm in figures and in plain words: what changed, since when, how sure, what it costs."""

from dataclasses import replace

import polars as pl

from engine.inference.gamma_poisson import Gamma
from monitor.dates import iso
from monitor.results.in_force import InForce
from monitor.results.reading import CohortReading, Json, Reading
from monitor.results.signals import Signal, years_between_false_alarms
from monitor.settings import Settings
from monitor.settings.detectors import Detector
from monitor.valuation.inputs import Inputs, cohort_name
from monitor.valuation.standard import valued


def level_since(found: Signal) -> float:
    """Mortality since the change, as a share of the basis. Never quite 0, so it can be a basis."""
    if not found.expected_since:
        return found.reference_level
    return max(
        found.deaths_since / found.expected_since, 0.5 / (found.information_since + 0.5), 0.01
    )


def explain(reading: Reading, book: InForce, cohort: CohortReading, detector: Detector) -> Json:
    found, credible = cohort.signals[detector.name], reading.settings.reporting.credible_level
    level = found.deaths_since / found.expected_since if found.expected_since else 1.0
    # Jeffreys' prior, so that only the experience since the change speaks.
    lower, upper = (
        Gamma(0.5, 1e-9)
        .updated(level * found.information_since, found.information_since)
        .interval(credible)
    )
    years = years_between_false_alarms(detector, found)
    cost = _cost(book.inputs, reading.settings, cohort.key, level_since(found))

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


def _cost(inputs: Inputs, settings: Settings, key: dict[str, str], level: float) -> float:
    """The rise in the best estimate if the cohort's mortality is `level` times the basis."""
    seen = inputs.experience
    touched = [n for n, group in enumerate(inputs.groups) if not key or key in group.keys]
    points = inputs.points.filter(
        pl.col("group").is_in(touched) | pl.col("second_group").is_in(touched)
    )
    by_cohort = {
        name: each._replace(z=level if not key or name == cohort_name(key) else 1.0)
        for name, each in seen.by_cohort.items()
    }
    seen = replace(
        seen, by_cohort=by_cohort, otherwise=seen.otherwise._replace(z=1.0 if key else level)
    )
    before, after = (
        valued(
            replace(inputs, points=points, experience=seen), settings, adjusted=adjusted
        ).best_estimate
        for adjusted in (False, True)
    )
    return after - before


def _roughly(years: float) -> str:
    return f"{float(f'{years:.2g}'):,.0f}" if years >= 10 else f"{years:.2g}"
