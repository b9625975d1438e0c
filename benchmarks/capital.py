"""The speed of the capital calculations, and what grouping lives into cells costs in accuracy.

python benchmarks/capital.py
"""

import resource
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from engine.capital import simulation
from engine.capital.cells import group
from engine.capital.discount import flat
from engine.capital.internal import quantile
from engine.capital.payments import FOR_LIFE, payment_weights
from engine.capital.portfolio import NOBODY, ON_FIRST, Portfolio
from monitor.dates import to_day
from monitor.demo.book import forces_of
from monitor.demo.records import events
from monitor.demo.scheme import Design, Scheme
from monitor.readers.batch import Batch
from monitor.results.status import valuation_inputs
from monitor.runtimes.replay import replay
from monitor.settings import parse_settings
from monitor.settings.capital import Internal
from monitor.valuation.internal import internal
from monitor.valuation.standard import valued

START = date(2020, 1, 1)
SETTINGS = parse_settings(
    {
        "start": START,
        "basis": {"male": "soa:2581", "female": "soa:2582"},
        "reporting": {"delay": "none"},
    },
    Path("benchmark"),
)
Q = np.array([table.table.q[:, 0] for table in (SETTINGS.basis.male, SETTINGS.basis.female)])
SCENARIOS = 100_000


def life_by_life(sex, age, amount, levels, random):
    """The peer: numpy over all lives at once, a year at a time, for each scenario's Z."""
    values = np.zeros(len(levels))
    together = max(1, 2_000_000 // len(age))
    for first in range(0, len(levels), together):
        level = levels[first : first + together, None]
        alive = np.ones((len(level), len(age)), dtype=bool)
        for year in range(Q.shape[1] - age.min()):
            q = Q[sex, np.minimum(age + year, Q.shape[1] - 1)]
            alive &= random.random(alive.shape, dtype=np.float32) >= level * q
            values[first : first + together] += alive @ amount / 1.03 ** (year + 1)
            if not alive.any():
                break
    return values


def whole_lifetimes(sex, age, amount, levels, random):
    """Life by life too, but one draw for each lifetime, so that a fine comparison is affordable."""
    kinds, kind = np.unique(np.column_stack([sex, age]), axis=0, return_inverse=True)
    q = Q[kinds[:, [0]], np.minimum(kinds[:, [1]] + np.arange(70), Q.shape[1] - 1)]
    paid = np.append(0, np.cumsum(1.03 ** -np.arange(1, 71)))
    rungs = np.arange(len(kinds))[:, None]
    values = np.empty(len(levels))
    for scenario, level in enumerate(levels):
        dead_by = rungs + 1 - np.cumprod(1 - np.minimum(level * q, 1), axis=1)
        years = np.searchsorted(dead_by.ravel(), kind + random.random(len(age))) - 70 * kind
        values[scenario] = paid[years] @ amount
    return values


def single_lives(sex, age, amount):
    lives, zeros = np.arange(len(age)), np.zeros(len(age), dtype=np.int64)
    weights = payment_weights(np.array([[0, -1, FOR_LIFE, 0.0]]), 1, False, flat(0.03))
    return Portfolio(
        Q,
        sex,
        age.astype(float),
        weights,
        lives,
        lives,
        zeros + NOBODY,
        zeros + ON_FIRST,
        zeros,
        amount,
        zeros + 1,
        amount**2,
    )


def grouping_error(scenarios, model):
    """Capital by cells and life by life, for 2,000 lives. Both see the same Z in each scenario."""
    random = np.random.default_rng(2)
    sex, age = random.integers(0, 2, 2000), np.sort(random.integers(60, 96, 2000))
    amount = random.lognormal(8, 1.5, 2000)
    book = group(single_lives(sex, age, amount))
    seeds = simulation.seeds_for(1, scenarios)
    levels = np.ones(scenarios)
    if model.kind == simulation.CORRELATED:
        # Each scenario's first draw is its Z, and numba's generator is numpy's.
        levels = np.array(
            [np.random.RandomState(seed).gamma(model.alpha, 1 / model.beta) for seed in seeds]
        )
    ours = simulation.run(book.cells, model, 1, seeds)[:, simulation.VALUE]
    theirs = whole_lifetimes(sex, age, amount, levels, random)
    return [quantile(values, 0.995).less(book.best_estimate) for values in (ours, theirs)]


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def speed(lives):
    plain = Design(lives, start=START, rise=0, spread=0.7, deferred=0, married=0, most_tranches=1)
    policies = events(Scheme(plain, forces_of(SETTINGS))).filter(type="policy")
    reading = replay(SETTINGS, [Batch(policies)], to_day(START)).reading
    summing, inputs = timed(lambda: valuation_inputs(reading))
    standard, _ = timed(lambda: valued(inputs, SETTINGS, adjusted=False))
    simulating, _ = timed(
        lambda: internal(
            inputs, SETTINGS, Internal(scenarios=SCENARIOS if lives > 10_000 else 2000)
        )
    )
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    sex, age, amount = (
        policies.select(
            (pl.col("sex") == "F").cast(int),
            (to_day(START) - pl.col("birth_date")) * 4 // 1461,
            "annual_amount",
        )
        .to_numpy()
        .T
    )
    random = np.random.default_rng(1)
    peer, _ = timed(
        lambda: life_by_life(
            sex.astype(int), age.astype(int), amount, random.gamma(100, 0.01, 10), random
        )
    )
    return summing, standard, simulating, memory, peer / 10 * SCENARIOS


def main():
    speed(1000)  # compiles the kernels
    summing, standard, simulating, memory, peer = speed(1_000_000)
    print("| 1,000,000 lives | |\n|---|---|")
    print(f"| Summing the book for valuation | {summing:.2f} s |")
    print(f"| Standard formula | {standard:.2f} s |")
    print(f"| Internal model, {SCENARIOS:,} scenarios | {simulating:.1f} s |")
    print(f"| Peak memory of the whole process | {memory:.2f} GB |")
    print(
        f"| numpy, life by life, scaled from 10 scenarios | {peer:,.0f} s, "
        f"{peer / simulating:,.0f} times as long |"
    )
    print("\n| R3 for 2,000 lives | By cells | Life by life | Difference |\n|---|---|---|---|")
    for name, kind in {"correlated": simulation.CORRELATED, "fixed": simulation.FIXED}.items():
        ours, theirs = grouping_error(600_000, simulation.Model(kind, 100.0, 100.0))
        shown = (f"{each.value:,.0f} ± {each.standard_error:,.0f} |" for each in (ours, theirs))
        print(f"| {name} |", *shown, f"{ours.value / theirs.value - 1:+.2%} |")


if __name__ == "__main__":
    main()
