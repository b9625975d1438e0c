"""A known model of deaths by cause, and data from it."""

import numpy as np

from engine.creditrisk.estimation.observations import Observations
from engine.creditrisk.model import Parameters, simulate_deaths

CAUSES = {"other": "R00-R99", "cancer": "C00-D48", "heart": "I00-I99"}
FIRST_YEAR = 1990


def known_model(groups=3, deviations=(0.05, 0.1)):
    rng = np.random.default_rng(0)
    ages, causes = 62.0 + 5 * np.arange(groups), len(deviations) + 1
    return Parameters.plain(
        FIRST_YEAR,
        ages,
        alpha=-3.6 + 0.09 * (ages - 62) - np.array([[0], [0.5]]),
        beta=rng.normal(-0.02, 0.004, (2, groups)),
        u=rng.normal(0, 0.3, (2, groups, causes)),
        v=rng.normal(0, 0.01, (2, groups, causes)),
        variance=np.square(deviations),
    )


def observed(model, seed, population=2e5, years=25):
    when = FIRST_YEAR + np.arange(years, dtype=float)
    people = np.full((years, 2, len(model.ages)), float(population))
    deaths = simulate_deaths(model, when, people, np.random.default_rng(seed))[0]
    return Observations(when, model.ages, deaths.astype(float), people)


def rows_of(data):
    """The lines of a file of deaths by cause, the header first."""
    lines = ["cause,icd10,year,sex,age_group,deaths,population"]
    for k, (cause, codes) in enumerate(CAUSES.items()):
        for (t, s, a), deaths in np.ndenumerate(data.deaths[..., k]):
            lines.append(
                f"{cause},{codes},{data.years[t]:.0f},{('Males', 'Females')[s]},"
                f"{60 + 5 * a}-{64 + 5 * a},{deaths:.0f},{data.population[t, s, a]:.0f}"
            )
    return lines


def write_rows(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path
