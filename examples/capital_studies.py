"""Draw two studies of capital, from Olivieri and Pitacco (2009) and Leandro (2005).

pip install ".[examples]"
python examples/capital_studies.py FOLDER [SCENARIOS]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from engine.capital import simulation
from engine.capital.cells import group
from engine.capital.discount import flat
from engine.capital.internal import quantile
from engine.capital.payments import FOR_LIFE, YEARS, payment_weights
from engine.capital.portfolio import NOBODY, ON_BOTH, ON_FIRST, ON_SECOND, Portfolio
from engine.capital.regimes import REGIMES
from engine.capital.simulation import CORRELATED, FIXED, INDEPENDENT, RANDOM_WALK, Model
from engine.capital.standard import standard_formula
from monitor.bases.table_files import open_table
from monitor.bases.tables import life_table

# Leandro's sub-groups: share of lives, mortality over the table's, and pension.
SUBGROUPS = [(0.10, 0.675, 13_000), (0.15, 0.85, 11_000), (0.35, 1.10, 6_500), (0.40, 1.05, 4_000)]
ALIKE = [(1.0, 1.0, 1.0)]


def rates(table_id):
    return life_table(open_table(f"soa:{table_id}", Path())).q[:, 0]


def book(q, age, lives, interest, subgroups=ALIKE, survivor_share=0.0):
    """Lives of one age. With a survivor's share, each has a partner three years younger."""
    rows = []
    for kind, (share, _, pension) in enumerate(subgroups):
        count, partner = max(1, round(share * lives)), len(subgroups) + kind
        parts = {ON_FIRST: 1, ON_SECOND: survivor_share, ON_BOTH: -survivor_share}
        for _ in range(count if survivor_share else 1):
            unit, each = len(rows), 1 if survivor_share else count
            rows += [
                (unit, kind, partner if survivor_share else NOBODY, on, each, part * pension)
                for on, part in parts.items()
                if part
            ]
    unit, first, second, on, count = np.array([row[:5] for row in rows]).T.copy()
    pension = np.array([row[5] for row in rows], dtype=float)
    tables = np.minimum(np.outer([level for _, level, _ in subgroups], q), 1)
    kinds = np.tile(np.arange(len(subgroups)), 2)
    ages = np.repeat([age, age - 3.0], len(subgroups))
    weights = payment_weights(np.array([[0, -1, FOR_LIFE, 0.0]]), 1, False, flat(interest))
    return Portfolio(
        tables,
        kinds,
        ages,
        weights,
        unit,
        first,
        second,
        on,
        0 * on,
        count * pension,
        count,
        count * pension**2,
    )


def capital_share(
    portfolio, model, level, scenarios, column=simulation.WORST_YEAR, over_mean=False
):
    grouped = group(portfolio, singly=0)
    runs = simulation.run(grouped.cells, model, YEARS, simulation.seeds_for(1, scenarios))
    base = runs[:, simulation.VALUE].mean() if over_mean else grouped.best_estimate
    return quantile(runs[:, column], level).value / base - 1


def cases_a_to_f(q, lives, years, scenarios):
    """For `lives` men who were 65 when the book began, `years` ago."""

    def survivors_and_posterior(level):
        alive = lives * np.cumprod([1, *(1 - level * q[65 : 65 + years])])
        return round(alive[-1]), Model(
            CORRELATED, 75 + lives - alive[-1], 100 + alive[:-1] @ q[65 : 65 + years]
        )

    on_table, updated = survivors_and_posterior(1.0)
    models = {
        "b: independent Z": (on_table, Model(INDEPENDENT, 75.0, 100.0)),
        "c: correlated Z, deaths as expected": (on_table, updated),
        "d: correlated Z, deaths as shocked": survivors_and_posterior(0.75),
        "e: chance alone": (on_table, Model(FIXED, 1.0, 1.0)),
        "f: chance, at 75% of the table": (on_table, Model(FIXED, 0.75, 1.0)),
    }
    formula = standard_formula(book(q, 65 + years, 1, 0.03), flat(0.03), REGIMES["qis4"])
    shares = {
        name: capital_share(book(q, 65 + years, n, 0.03), model, 0.995, scenarios)
        for name, (n, model) in models.items()
    }
    return {
        "a: standard formula": (formula.scr + formula.risk_margin) / formula.best_estimate
    } | shares


def draw(axes, xs, points, xlabel, title, log=False):
    for name in points[0]:
        axes.plot(xs, [100 * point[name] for point in points], marker=".", label=name)
    axes.set(
        xlabel=xlabel,
        ylabel="Capital, % of the value",
        title=title,
        xscale="log" if log else "linear",
        ylim=0,
    )
    axes.grid(alpha=0.3)


def olivieri_pitacco(scenarios):
    q, sizes, times = (
        rates(2704),
        [100, 300, 1000, 3000, 10_000, 30_000],
        [0, 1, 2, 5, 10, 15, 20, 25],
    )
    figure = Figure(figsize=(11, 8.5), layout="constrained")
    by_time, by_size = figure.subplots(2, 2)
    for axes, lives in zip(by_time, (1000, 10_000), strict=True):
        points = [cases_a_to_f(q, lives, years, scenarios) for years in times]
        draw(axes, times, points, "Years since the start", f"{lives:,} lives at the start")
    for axes, years in zip(by_size, (0, 10), strict=True):
        points = [cases_a_to_f(q, lives, years, scenarios) for lives in sizes]
        draw(axes, sizes, points, "Lives at the start", f"After {years} years", log=True)
    figure.suptitle("Rule R1 at 99.5% over the whole run-off: men of 65 on IPS55, at 3%")
    figure.legend(*by_time[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def leandro(scenarios):
    q, sizes = rates(2365), [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000]
    chance, walk = Model(FIXED, 1.0, 1.0), Model(RANDOM_WALK, 1.0, 1.0, 0.025, 0.0025, 0.02)

    def share(lives, model, column=simulation.VALUE, **options):
        return capital_share(
            book(q, 60, lives, 0.0, **options), model, 0.99, scenarios, column, over_mean=True
        )

    figure = Figure(figsize=(11, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    kinds = [
        {
            "Single lives": share(n, chance),
            "Joint lives, half to the survivor": share(n, chance, survivor_share=0.5),
        }
        for n in sizes
    ]
    draw(left, sizes, kinds, "Lives or couples", "Chance alone", log=True)
    trends = [
        {
            "Sub-groups with uneven pensions": share(n, walk, subgroups=SUBGROUPS),
            "Sub-groups with equal pensions": share(
                n, walk, subgroups=[(*each[:2], 1) for each in SUBGROUPS]
            ),
            "Like lives": share(n, walk),
            "Trend risk alone": share(n, walk, simulation.SYSTEMATIC),
        }
        for n in sizes[3:]
    ]
    draw(right, sizes[3:], trends, "Lives", "With improvement as a random walk", log=True)
    figure.suptitle("Risk capital at 99% by number of lives: men of 60 on PMA92, at 0%")
    left.legend()
    right.legend()
    return figure


def main(folder, scenarios=20_000):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, study in {"cases-a-to-f": olivieri_pitacco, "capital-by-lives": leandro}.items():
        study(int(scenarios)).savefig(Path(folder, f"{name}.png"), dpi=90)
        print(Path(folder, f"{name}.png"))


if __name__ == "__main__":
    main(*sys.argv[1:])
