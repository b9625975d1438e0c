"""Draw the back-test of Hirz, Schmock and Shevchenko (2018): the cause model against Lee-Carter.

pip install ".[examples]"
python examples/australian_backtest.py FOLDER [DEATHS_BY_CAUSE.csv]

All are fitted up to 1997 and tested on 1998-2013. The file is the Australian Institute of Health
and Welfare's deaths by chapter, and is also looked for under MORTMON_TEST_DATA. Without it the
deaths are simulated.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from monitor.cli.forecasting.printing import print_backtest
from monitor.studies.age_groups import AgeGroup
from monitor.studies.causes import CauseData
from monitor.studies.causes_file import read_causes
from monitor.studies.forecasts import backtest
from monitor.studies.forecasts.by_cause import CauseOptions
from monitor.studies.forecasts.history import SEX_NAMES, History, label
from monitor.studies.forecasts.methods import Options
from monitor.studies.model_file import Factor

FIRST, LAST_FITTED, LAST, LEVEL = 1968, 1997, 2013, 0.9
AUSTRALIA = "Australia (AIHW GRIM books, with ABS populations)"
TEN_CAUSES = (
    *("infectious", "neoplasms", "endocrine", "mental", "nervous"),
    *("circulatory", "respiratory", "digestive", "external", "genitourinary"),
)


def simulated():
    """Mortality falls as a random walk, and faster at younger ages: Lee-Carter's own model."""
    rng, years = np.random.default_rng(1), np.arange(FIRST, LAST + 1)
    groups = (*(AgeGroup(age, age + 4) for age in range(50, 85, 5)), AgeGroup(85, None))
    ages = np.array([group.middle for group in groups])
    walk = np.cumsum(rng.normal(-0.02, 0.02, len(years)))[:, None, None]
    rates = np.exp([[-9.6], [-10.2]] + 0.095 * ages + walk * (2.4 - 0.02 * ages))
    population = np.broadcast_to(4e5 * np.exp(-0.06 * (ages - 52)), rates.shape)
    deaths = rng.poisson(rates * population)[..., None] * 1.0
    axes = (tuple(years.tolist()), ("M", "F"), groups, (Factor("any"),))
    return CauseData("simulated", *axes, deaths, 0 * population, population)


def load(file):
    if not file and (shared := os.environ.get("MORTMON_TEST_DATA")):
        file = next(Path(shared).glob("data/causes/grim_chapters_*.csv"), None)
    if file:
        data = read_causes(Path(file), (FIRST, LAST), min_age=50)
        return data, AUSTRALIA if Path(file).name.startswith("grim") else Path(file).name
    return simulated(), "SIMULATED deaths, not Australia's"


def draw_rates(history, trials):
    figure = Figure(figsize=(13, 7), layout="constrained")
    rows = figure.subplots(len(history.by_sex), 4, sharex=True, squeeze=False)
    for row, (sex, data) in zip(rows, history.by_sex.items(), strict=True):
        later = data.between(LAST_FITTED + 1, LAST)
        for axes, group in zip(row, np.linspace(0, len(data.bands) - 1, 4).round(), strict=True):
            group = int(group)
            for each in trials:
                _, rate, *ends = 1000 * each.predicted[sex][:, group] / later.exposure[group]
                (line,) = axes.plot(later.years, rate, label=each.method)
                axes.fill_between(later.years, *ends, color=line.get_color(), alpha=0.15, lw=0)
            observed = 1000 * data.deaths[group] / data.exposure[group]
            axes.plot(data.years, observed, "k.", markersize=4, label="Observed")
            axes.set_title(f"{SEX_NAMES[sex].capitalize()} of {label(data.bands[group])}")
            axes.grid(alpha=0.3)
        row[0].set_ylabel("Deaths per 1,000")
    figure.legend(*rows[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def draw_scores(result):
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    error, coverage = figure.subplots(1, 2)
    for axes, name in ((error, "error"), (coverage, "coverage")):
        for method in result["methods"]:
            points = np.array([(row["year"], 100 * row[name]) for row in method["by_year"]])
            axes.plot(*points.T, marker=".", label=method["method"])
        axes.grid(alpha=0.3)
    error.set(title="Absolute error, % of deaths", ylim=0)
    coverage.set(title=f"Cells inside the {LEVEL:.0%} band, %", ylim=(0, 104))
    coverage.axhline(100 * LEVEL, color="black", linestyle=":")
    error.legend()
    return figure


def main(folder, file=None):
    data, source = load(file)
    print(f"Data: {source}")
    history = History.by_cause(data)
    earlier, later = history.between(FIRST, LAST_FITTED), history.between(LAST_FITTED + 1, LAST)
    rivals = {
        "Lee-Carter": ("lee-carter", Options()),
        "Cause model, one factor": ("causes", Options()),
    }
    if {cause.name for cause in data.causes} >= set(TEN_CAUSES):
        rivals["Cause model, ten factors"] = ("causes", Options(causes=CauseOptions(TEN_CAUSES)))
    trials = [
        replace(backtest.trial(method, earlier, later, LEVEL, options), method=name)
        for name, (method, options) in rivals.items()
    ]
    result = backtest.report(trials, earlier, later, LEVEL)
    print_backtest(result)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, figure in {
        "backtest-rates": draw_rates(history, trials),
        "backtest-scores": draw_scores(result),
    }.items():
        figure.suptitle(f"{source}: fitted to {FIRST}-{LAST_FITTED}, with {LEVEL:.0%} bands")
        figure.savefig(Path(folder, f"{name}.png"), dpi=90)
        print(Path(folder, f"{name}.png"))
    return result


if __name__ == "__main__":
    main(*sys.argv[1:])
