"""Detectors by cause: their false alarms, and what a model costs a large book.

python benchmarks/live_causes.py [LIVES]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from engine.creditrisk.live import coded_shares
from engine.detection.cusum import cusum
from engine.detection.stepwise import threshold_for
from monitor.book.book import Book
from monitor.results.reading import evaluate
from monitor.results.snapshot import take_snapshot
from monitor.results.status import valuation_inputs
from monitor.valuation.result import capital

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support import cause_books as books
from tests.support.builders import settings_with

PROMISED, YEARS, WEIGHT = 10, 10_000, 0.3
DAY = np.arange(YEARS * 365)
CASES = {
    "Every death has a cause": (1.0, 0.0),
    "Half have": (0.5, 0.0),
    "95% and 10% by turns, for 100 days each": (np.where(DAY // 100 % 2, 0.95, 0.1), 0.0),
    "Every death, with yearly swings of 2%": (1.0, 0.02),
    "Every death, with yearly swings of 8%": (1.0, 0.08),
}


def years_between_alarms(yearly_deaths, rho, share, swing):
    rng, step = np.random.default_rng(1), yearly_deaths / 365 * WEIGHT
    factors = rng.gamma(swing**-2, swing**2, YEARS) if swing else np.ones(YEARS)
    own = rng.poisson(step * np.repeat(factors, 365))
    others = rng.poisson(step / WEIGHT - step, len(DAY))
    counted = rng.binomial(own, share) * 1.0
    expected = step * coded_shares(counted + rng.binomial(others, share), own + others * 1.0)
    threshold, first, alarms = threshold_for(rho, step, step * 365 * PROMISED), 0, 0
    while first < len(DAY):
        ahead = slice(first, first + 365 * 20 * PROMISED)
        alarm = cusum(rho, counted[ahead], expected[ahead], threshold).first_alarm
        first, alarms = (ahead.stop, alarms) if alarm is None else (first + alarm + 1, alarms + 1)
    return YEARS / alarms


def least_seconds(work):
    def once():
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return min(once() for _ in range(3))


def costs(facts, toml):
    settings = settings_with(toml + '[cohorts]\nby = ["sex", "age_band", "region"]\n')
    book = Book(settings, books.LAST)
    book.apply(book.prepare(facts))

    def read():
        return evaluate(take_snapshot(book, books.LAST, books.LAST), {})

    reading = read()
    inputs = valuation_inputs(reading)
    valuing = least_seconds(lambda: capital(inputs, settings, None))
    return f"{len(reading.cohorts)} | {least_seconds(read):.2f} s | {valuing:.2f} s"


def main(lives):
    print("| Years between alarms, rho 0.85 / 1.15 | 300 deaths a year | 3,000 | 30,000 |")
    for name, case in CASES.items():
        cells = (
            " / ".join(f"{years_between_alarms(deaths, rho, *case):.1f}" for rho in (0.85, 1.15))
            for deaths in (300, 3000, 30_000)
        )
        print(f"| {name} | {' | '.join(cells)} |")
    facts = books.facts_of(books.coded(books.simulate(lives, seed=1), 0.8), regions=34)
    usual = "".join(
        f'[[detectors]]\nname = "{rho}"\nrho = {rho}\nthreshold = 5\n' for rho in (0.85, 1.15)
    )
    with tempfile.TemporaryDirectory() as folder:
        model = usual + books.causes_section(Path(folder))
        print(f"\n| {lives:,} lives | Cohorts | A reading | Capital, standard formula |")
        for name, toml in {
            "No model": usual,
            "A model": model,
            "And four detectors by cause": model + books.detectors(),
        }.items():
            print(f"| {name} | {costs(facts, toml)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
