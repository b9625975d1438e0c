"""An alarm in figures and in plain words: what changed, since when, how sure, what it costs."""

from collections.abc import Iterator

from engine.inference.gamma_poisson import Gamma
from monitor.dates import iso
from monitor.results.amounts import money_of
from monitor.results.in_force import InForce
from monitor.results.reading import CohortReading, Json, Reading
from monitor.results.signals import RunUp, Signal, years_between_false_alarms
from monitor.settings.detectors import Detector
from monitor.valuation.standard import rises

# Less than this is lost when levels are shown as whole percentages.
_LEAST_SHOWN = 0.01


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
    changes = [(cohort.key, _of_all_causes(reading, cohort, each)) for cohort, each in alarms]
    costs = rises(book.inputs, reading.settings, changes)
    return [
        _explain(reading, book, *alarm, cost) for alarm, cost in zip(alarms, costs, strict=True)
    ]


def _of_all_causes(reading: Reading, cohort: CohortReading, detector: Detector) -> float:
    """The level of mortality that the change amounts to, if nothing else has changed."""
    level = level_since(cohort.signals[detector.name])
    if not detector.cause:
        return level
    return 1 + _beside_others(reading, cohort, detector)[0] * (level - 1)


def _beside_others(
    reading: Reading, cohort: CohortReading, detector: Detector
) -> tuple[float, float | None]:
    change = cohort.signals[detector.name].change
    assert cohort.coded and detector.cause and change is not None
    return cohort.coded.since(detector.cause, change - reading.watch.first_day)


def _explain(
    reading: Reading, book: InForce, cohort: CohortReading, detector: Detector, cost: float
) -> Json:
    found, credible = cohort.signals[detector.name], reading.settings.reporting.credible_level
    assert found.run_up
    level = found.deaths_since / found.expected_since if found.expected_since else 1.0
    # Jeffreys' prior, so that only the experience since the change speaks.
    lower, upper = (
        Gamma(0.5, 1e-9)
        .updated(level * found.information_since, found.information_since)
        .interval(credible)
    )
    years, lasting = (
        years_between_false_alarms(detector, found),
        _lasts(found.run_up, level, lower, upper),
    )

    who = " and ".join(f"{name} {value}" for name, value in cohort.key.items())
    subject = "Mortality" + f" from {detector.cause}" * bool(detector.cause)
    subject += f" for {who}" if who else " in the whole book"
    unit = "released by deaths" if detector.by == "amounts" else "deaths"
    if detector.by == "amounts" and (day := money_of(reading)):
        unit += f" (in the money of {day})"
    counted = f"{found.deaths_since:,.0f} {unit} against {found.expected_since:,.1f} expected"
    interval = f"The {credible:.0%} interval is {lower:.0%} to {upper:.0%}"
    run_up = found.run_up
    before = f" from {run_up.reference_level:.0%}" * (run_up.reference_level != 1)
    if lasting:
        sentences = [
            f"{subject} seems to have {'risen' if run_up.rose else 'fallen'}{before} to "
            f"{level:.0%} of the basis since about {iso(found.change)}: {counted}.",
            f"{interval}, though an alarm tends to overstate a change at first.",
        ]
    else:
        sentences = [
            f"{subject} seems to have {'risen' if run_up.rose else 'fallen'}{before} for a time: "
            f"{run_up.deaths:,.0f} {unit} against {run_up.expected:,.1f} expected from about "
            f"{iso(found.change)} to the alarm on {iso(found.first_alarm)}.",
            f"That has not lasted. Over all the time since {iso(found.change)} it is {level:.1%} "
            f"of the basis: {counted}. {interval}.",
        ]
    if detector.cause:
        sentences += _about_the_cause(reading, cohort, detector)
    if years is not None:
        if detector.cause:
            calm, often = "With no change at all in this cause", "at most about"
        else:
            calm, often = "With no change", "about"
        sentences.append(
            f"{calm}, this detector would alarm here {often} once in {_roughly(years)} years."
        )
    if book.inputs.lives:
        sentences.append(
            f"{'If it lasts' if lasting else 'At that level'}, the best estimate "
            f"{'rises' if cost >= 0 else 'falls'} by {abs(cost):,.0f}."
        )
    return {
        "direction": "up" if run_up.rose else "down",
        "level": level,
        "level_interval": [lower, upper],
        "years_between_false_alarms": years,
        "cost": cost,
        "text": " ".join(sentences),
    }


def _lasts(run_up: RunUp, level: float, lower: float, upper: float) -> bool:
    """Whether the level since the change still bears the alarm out: clearly, or by half."""
    reference, sign = run_up.reference_level, 1 if run_up.rose else -1
    at_alarm = run_up.deaths / run_up.expected if run_up.expected else reference
    moved = sign * (level - reference)
    is_clear = not lower <= reference <= upper and moved >= _LEAST_SHOWN
    return is_clear or moved > max(0, sign * (at_alarm - reference) / 2)


def _about_the_cause(reading: Reading, cohort: CohortReading, detector: Detector) -> Iterator[str]:
    assert reading.settings.causes and detector.cause
    model, others = reading.settings.causes.model, _beside_others(reading, cohort, detector)[1]
    rest = "" if others is None else f", and all other causes together are at {others:.0%}"
    yield f"Only deaths with a cause are counted{rest}."
    if place := model.causes.index(detector.cause):
        swing = model.variances[place - 1] ** 0.5
        yield f"In the model, this cause strays by about {swing:.1%} in an ordinary year."


def _roughly(years: float) -> str:
    return f"{float(f'{years:.2g}'):,.0f}" if years >= 10 else f"{years:.2g}"
