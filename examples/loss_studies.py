"""Draw the neoplasm scenario and the own-funds case of Hirz, Schmock and Shevchenko (2018).

pip install ".[examples]"
python examples/loss_studies.py FOLDER [DEATHS_BY_CAUSE.csv]

Without a file, it takes the Australian deaths under MORTMON_TEST_DATA, or else simulates some.
"""

import os
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from engine.capital.discount import flat
from engine.creditrisk.estimation.fitting import MOST_DRAWS
from engine.creditrisk.estimation.joint_mode import factor_modes
from engine.creditrisk.loss.distribution import loss_distribution
from engine.creditrisk.loss.policies import Policies
from engine.creditrisk.model import Parameters, inverse_laplace, simulate_deaths
from monitor.studies import own_funds
from monitor.studies.age_groups import AgeGroup
from monitor.studies.causes import ALL_CAUSES, CauseData
from monitor.studies.causes_file import read_causes
from monitor.studies.fit import fit_study
from monitor.studies.model_file import Factor

AUSTRALIA = "data/causes/grim_chapters_1968_2016.csv"
FIRST, LAST = 1987, 2011
PAPERS_FACTORS = [
    *("infectious", "neoplasms", "endocrine", "mental", "nervous"),
    *("circulatory", "respiratory", "digestive", "external", "genitourinary"),
]
INTEREST, LEVEL = 0.02, 0.995


def deaths_by_cause(file, min_age):
    """The data, and what they are."""
    if file:
        return read_causes(Path(file), (FIRST, LAST), min_age), Path(file).name
    shared = os.environ.get("MORTMON_TEST_DATA")
    if shared and (path := Path(shared, AUSTRALIA)).exists():
        return read_causes(path, (FIRST, LAST), min_age), "Australian deaths (AIHW and ABS)"
    return simulated(min_age), "SIMULATED deaths"


def simulated(min_age):
    groups = (*(AgeGroup(age, age + 9) for age in range(min_age, 80, 10)), AgeGroup(80, None))
    ages, years = np.array([group.middle for group in groups]), tuple(range(FIRST, LAST + 1))
    rates = np.outer([1, 0.6], 0.0006 + 0.014 * np.exp(0.095 * (ages - 60)))
    shares = np.log([0.3, 0.35, 0.35]) * np.ones((*rates.shape, 1))
    slopes, variances = np.full(rates.shape, -0.02), np.array([0.0002, 0.001])
    truth = Parameters.plain(
        FIRST, ages, inverse_laplace(rates), slopes, shares, 0 * shares, variances
    )
    population = np.minimum(1.2e6, 4e4 * (90 - ages)) * np.ones((len(years), 2, 1))
    deaths = simulate_deaths(truth, years, population, np.random.default_rng(1))[0].astype(float)
    causes = Factor("neoplasms"), Factor("circulatory")
    return CauseData(
        "simulated", years, ("M", "F"), groups, causes, deaths[..., 1:], deaths[..., 0], population
    )


def fitted(data, factors, draws):
    model = fit_study(data.study(factors), most_draws=draws).model
    return model, "" if model.converged else " (NOT CONVERGED)"


def draw(axes, values, found, label, marks):
    """A density, with dashed lines at the marks."""
    shown = (found.cumulative > 1e-5) & (found.cumulative < 1 - 1e-5)
    (line,) = axes.plot(values[shown], found.mass[shown] / abs(values[1] - values[0]), label=label)
    for mark in marks:
        axes.axvline(mark, color=line.get_color(), linestyle="--", linewidth=0.8)


def neoplasm_scenario(file, draws):
    """Section 4.2: in each age group and sex, ten annuitants on each amount from 11 to 20."""
    data, source = deaths_by_cause(file, 50)
    factors = [name for name in PAPERS_FACTORS if name in [c.name for c in data.causes]]
    model, note = fitted(data, factors, draws)
    estimate, k = model.parameters.mean(), factors.index("neoplasms")
    # The factor that (3.2) would infer, had the nation's deaths from neoplasms fallen by 25%.
    national = estimate.expected_deaths(LAST + 1, model.population[-1:])[..., k + 1].sum()
    value = float(factor_modes(0.75 * national, national, estimate.variance[0, k]))
    q = estimate.q(LAST + 1).ravel()
    book = Policies(
        np.repeat(q, 10),
        np.tile(np.arange(11.0, 21), len(q)),
        np.repeat(estimate.weights(LAST + 1).reshape(len(q), -1)[:, 1:], 10, axis=0),
        estimate.variance[0],
        count=10,
    )
    if_all_live, figure = 10 * book.amount.sum(), Figure(figsize=(9, 5), layout="constrained")
    axes, figures = figure.subplots(), {"factor": value}
    cases = {"As fitted": book, f"Neoplasm factor fixed at {value:.3f}": book.given({k: value})}
    for name, policies in cases.items():
        released = loss_distribution(policies)
        paid = figures[name] = [float(if_all_live - released.quantile(p)) for p in (0.05, 0.01)]
        label = f"{name}\n95%: {paid[0]:,.0f}; 99%: {paid[1]:,.0f}"
        draw(axes, if_all_live - released.values, released, label, paid)
    axes.set(xlabel=f"Annuities paid in {LAST + 1}", ylabel="Probability", ylim=0)
    title = f"25% fewer deaths from neoplasms: {100 * len(q):,} annuitants"
    axes.set_title(f"{title}\n{source}, {FIRST}-{LAST}{note}")
    axes.legend(loc="upper left")
    return figure, figures, source


def book_of(ages, term, on_death, on_survival):
    """100 of each sex at each age, with sizes from 10,000 to 200,000."""
    sex, age = (each.ravel().repeat(100) for each in np.meshgrid([0, 1], ages))
    size, ones = np.random.default_rng(1).uniform(10_000, 200_000, len(age)), np.ones(len(age))
    terms = np.full(len(age), term)
    return own_funds.book_of(sex, age, terms, on_death * size, on_survival * size, ones)


def draw_fall(axes, fall, title):
    capitals = {}
    for label, found in {"With parameter risk": fall.total, "Without": fall.fluctuation}.items():
        capitals[label] = found.quantile(LEVEL)
        millions = capitals[label] / 1e6
        draw(axes, found.values / 1e6, found, f"{label}: {millions:.2f}", [millions])
    axes.set(title=title, xlabel="Fall in own funds, millions", ylabel="Density")
    axes.set_ylim(0, 1.4 * axes.get_ylim()[1])
    axes.legend(title=f"Capital at {LEVEL:.1%}", loc="upper left")
    return capitals


def own_funds_case(file, draws):
    """The paper's term assurance, and annuities. With no factor, as there, a fit takes a bad year
    for chance among millions of lives, and is too sure of the trend."""
    data, source = deaths_by_cause(file, 20)
    books = {
        "40-year term assurance at 20-60": book_of(range(20, 61), 40, 1, 0),
        "Life annuities at 60-85": book_of(range(60, 86), 99, 0, 0.1),
    }
    figure, figures = Figure(figsize=(11, 8.5), layout="constrained"), {}
    models = {"no factor": [], "one factor": [ALL_CAUSES]}
    for row, (kind, factors) in zip(figure.subplots(2, 2), models.items(), strict=True):
        model, note = fitted(data, factors, draws)
        for axes, (name, book) in zip(row, books.items(), strict=True):
            fall = own_funds.calculate(book, model, LAST + 1, flat(INTEREST), draws)
            figures[f"{name}, {kind}"] = draw_fall(axes, fall, f"{name}, {kind}{note}")
    figure.suptitle(f"Own funds over {LAST + 1}, at {INTEREST:.0%}\n{source}, {FIRST}-{LAST}")
    return figure, figures, source


def main(folder, file=None, draws=MOST_DRAWS):
    Path(folder).mkdir(parents=True, exist_ok=True)
    results = {}
    for name, study in {
        "neoplasm-scenario": neoplasm_scenario,
        "own-funds": own_funds_case,
    }.items():
        figure, results[name], source = study(file, draws)
        figure.savefig(Path(folder, f"{name}.png"), dpi=90)
        print(f"{Path(folder, f'{name}.png')}, from {source}")
        for label, figures in results[name].items():
            print(f"  {label}: {figures}")
    return results


if __name__ == "__main__":
    main(*sys.argv[1:3])
