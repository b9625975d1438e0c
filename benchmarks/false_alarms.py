"""Does `false_alarm_years` hold, and what does it cost in delay? A seeded simulation.

    python benchmarks/false_alarms.py [--alarms N] [--seed N]

Deaths are drawn as daily counts. Thresholds, delays, seasons and dispersion come from the engine
that the monitor uses. The simulation and its CUSUM are written here, apart from it.
"""

import argparse
import math
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np

from engine.detection.mixture import mixture, mixture_threshold
from engine.detection.promise import threshold_path
from engine.detection.run_length import mean_deaths_to_alarm, solve_threshold
from engine.detection.stepwise import threshold_for
from engine.inference.baseline import fit_baseline, shrunk
from engine.inference.delay import LONGEST_DELAY, estimate_delay, provisional_weight

YEAR = 365.25
DEATH_RATE = 0.03
YEARS = 10
SIZES = [1_000, 10_000, 100_000, 1_000_000]
TRAINING_DAYS = 1826
AMOUNT_SIGMA = 0.8


def daily_deaths(lives):
    return lives * DEATH_RATE / YEAR


def thresholds(rho, sizes, years=YEARS, spread=0.0):
    def for_mixture(step, between, _):
        return mixture_threshold("both", step, between)

    solve = partial(threshold_for, rho) if rho else for_mixture
    return threshold_path(
        solve, sizes, np.full(len(sizes), years * YEAR), np.full(len(sizes), spread)
    )


@numba.njit(cache=True)
def alarm_days(increments, limits):
    """The detector is restarted after each alarm."""
    value, days = 0.0, []
    for day in range(len(increments)):
        value = max(0.0, value + increments[day])
        if value >= limits[day]:
            days.append(day)
            value = 0.0
    return days


def evidence(rho, deaths, expected):
    return deaths * math.log(rho) - (rho - 1) * expected


def clean(lives, rho, alarms, random):
    """Years between false alarms."""
    days, rate = int(alarms * YEARS * YEAR), daily_deaths(lives)
    limit = thresholds(rho, np.array([rate]))[0]
    found = alarm_days(evidence(rho, random.poisson(rate, days), rate), np.full(days, limit))
    return days / YEAR / len(found)


@numba.njit(cache=True)
def amounts_released(counts, seed):
    np.random.seed(seed)
    return np.array([np.random.lognormal(0, AMOUNT_SIGMA, n).sum() if n else 0.0 for n in counts])


def by_amounts(lives, rho, alarms, random):
    days, rate = int(alarms * YEARS * YEAR), daily_deaths(lives)
    mean, spread = math.exp(AMOUNT_SIGMA**2 / 2), math.expm1(AMOUNT_SIGMA**2)
    released = amounts_released(random.poisson(rate, days), random.integers(2**31))
    increments = evidence(rho, released, rate * mean) / (mean * (1 + spread))
    limit = thresholds(rho, np.array([rate]), spread=spread)[0]
    return days / YEAR / len(alarm_days(increments, np.full(days, limit)))


def with_no_rho(lives, alarms, random):
    rate, days = daily_deaths(lives), 0
    limit, expected = thresholds(None, np.array([rate]))[0], np.full(int(1.5 * YEARS * YEAR), rate)
    for _ in range(alarms):
        deaths, alarm = np.zeros(0), None
        while alarm is None:
            deaths = np.append(deaths, random.poisson(expected))
            alarm = mixture("both", deaths, np.full(len(deaths), rate), limit).first_alarm
        days += alarm + 1
    return days / YEAR / alarms


def changing(lives, rho, growth, alarms, random):
    """A book that grows or runs off by `growth` a year. The first ten of forty years warm it up."""
    sizes = daily_deaths(lives) * (1 + growth) ** (np.arange(int(40 * YEAR)) / YEAR - 25)
    limits, books = thresholds(rho, sizes), alarms * YEARS // 30
    runs = (alarm_days(evidence(rho, random.poisson(sizes), sizes), limits) for _ in range(books))
    return 30 * books / sum(day >= 10 * YEAR for days in runs for day in days)


def detection(lives, rho, runs, random):
    """Mean days from a change to its alarm: ours, the best daily rule's, and continuous time's."""
    rate = daily_deaths(lives)
    quiet = evidence(rho, random.poisson(rate, int(runs * YEARS * YEAR / 4)), rate)
    # The CUSUM is the best rule for its false-alarm rate (Moustakides, 1986). Find it by search.
    low, high = 0.1, 15.0
    for _ in range(14):
        best = (low + high) / 2
        too_many = len(alarm_days(quiet, np.full(len(quiet), best))) > runs / 4
        low, high = (best, high) if too_many else (low, best)
    omega = rate * YEARS * YEAR
    continuous = mean_deaths_to_alarm(rho, solve_threshold(rho, omega), changed=True) / (rate * rho)
    changed = evidence(rho, random.poisson(rate * rho, int(runs * (continuous + 2))), rate)
    ours, optimum = (
        len(changed) / len(alarm_days(changed, np.full(len(changed), limit)))
        for limit in (thresholds(rho, np.array([rate]))[0], best)
    )
    return ours, optimum, continuous


@dataclass
class MessyBook:
    """No change in mortality, but late reports, seasons, and weeks that are good or bad for all."""

    rate: float
    counts: np.ndarray  # by day
    died: np.ndarray
    reported: np.ndarray

    @classmethod
    def simulate(cls, lives, days, random):
        day = np.arange(days)
        season = np.exp(
            0.15 * np.cos(2 * np.pi * (day - 20) / YEAR)
            + 0.04 * np.cos(4 * np.pi * (day - 10) / YEAR)
        )
        shocks = random.normal(size=days // 7 + 1)
        for week in range(1, len(shocks)):
            shocks[week] = 0.4 * shocks[week - 1] + math.sqrt(1 - 0.4**2) * shocks[week]
        common = np.exp(0.06 * shocks[day // 7] - 0.06**2 / 2)
        counts = random.poisson(daily_deaths(lives) * season / season.mean() * common)
        died = np.repeat(day, counts)
        delays = random.lognormal(math.log(40), 0.8, len(died)).astype(np.int64)
        return cls(daily_deaths(lives), counts.astype(float), died, died + delays)


@numba.njit(cache=True)
def judge_daily(known, arrivals, first, last, restart, rho, expected, weights, complete, limit):
    """The detector is run afresh each day on what is known. Gives alarms and the last restart."""
    alarms, arrival = 0, np.searchsorted(arrivals[:, 0], first)
    for today in range(first, last):
        while arrival < len(arrivals) and arrivals[arrival, 0] <= today:
            known[arrivals[arrival, 1]] += 1
            arrival += 1
        value = 0.0
        for day in range(restart, today + 1):
            lag = min(today - day, len(complete) - 1)
            step = known[day] * math.log(rho) - (rho - 1) * expected[day] * complete[lag]
            value = max(0.0, value + step * weights[lag])
            if value >= limit:
                alarms, restart = alarms + 1, today + 1
                break
    return alarms, restart


def messy(lives, rho, alarms, random, adjusted=True):
    """Years between false alarms. Each book trains for five years and is watched for twenty."""
    watched, found = int(20 * YEAR), 0
    books = max(1, alarms * YEARS // 20)
    for _ in range(books):
        book = MessyBook.simulate(lives, TRAINING_DAYS + watched, random)
        days, flat = np.arange(len(book.counts)), np.full(len(book.counts), book.rate)
        arrivals = np.column_stack([book.reported, book.died])[np.argsort(book.reported)]
        known = np.bincount(book.died[book.reported < TRAINING_DAYS], minlength=len(days)).astype(
            float
        )
        expected, dispersion, complete, restart = flat, 1.0, np.ones(1), TRAINING_DAYS
        for first in range(TRAINING_DAYS, len(days), 365):
            if adjusted:
                seen = slice(*np.searchsorted(book.died, [first - 6 * 365, first]))
                died, reported = book.died[seen], book.reported[seen]
                delay = estimate_delay(
                    died[reported < first], reported[reported < first], 0, first - 1
                )
                complete = delay.reported_by[: LONGEST_DELAY + 1]
                training = days[:TRAINING_DAYS]
                due = flat[training] * delay.completeness(training)
                fit = fit_baseline(training, known[training], due, 1, trend=False, seasons=True)
                expected, dispersion = flat * shrunk(fit).factors(days), fit.dispersion
            limit = thresholds(rho, np.array([book.rate / dispersion]))[0]
            weights, last = provisional_weight(complete) / dispersion, min(first + 365, len(days))
            new, restart = judge_daily(
                known, arrivals, first, last, restart, rho, expected, weights, complete, limit
            )
            found += new
    return books * 20 / max(found, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alarms", type=int, default=1000, help="false alarms behind each figure")
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    n, random = options.alarms, np.random.default_rng(options.seed)
    cases = {
        "Clean, rho 0.85": lambda lives: clean(lives, 0.85, 4 * n, random),
        "Clean, rho 1.15": lambda lives: clean(lives, 1.15, 4 * n, random),
        "Clean, by amounts, rho 0.85": lambda lives: by_amounts(lives, 0.85, n, random),
        "Clean, by amounts, rho 1.15": lambda lives: by_amounts(lives, 1.15, n, random),
        "Clean, no rho": lambda lives: with_no_rho(lives, n, random),
        "Growing 10% a year, rho 0.85": lambda lives: changing(lives, 0.85, 0.1, n, random),
        "Closed, shrinking 5% a year, rho 0.85": lambda lives: changing(
            lives, 0.85, -0.05, n, random
        ),
        "Messy, naive, rho 0.85": lambda lives: messy(lives, 0.85, n // 50, random, adjusted=False),
        "Messy, adjusted, rho 0.85": lambda lives: messy(lives, 0.85, n // 2, random),
        "Messy, adjusted, rho 1.15": lambda lives: messy(lives, 1.15, n // 2, random),
    }
    print(f"| Years between false alarms ({YEARS} promised) |", *(f"{s:,} lives |" for s in SIZES))
    print("|---" * (len(SIZES) + 1) + "|")
    for name, case in cases.items():
        print(f"| {name} |", *(f"{case(lives):.3g} |" for lives in SIZES), flush=True)
    print(
        "\n| Days to detect: ours / best daily rule / continuous time |",
        *(f"{s:,} lives |" for s in SIZES),
    )
    print("|---" * (len(SIZES) + 1) + "|")
    for rho in (0.85, 1.15):
        delays = (detection(lives, rho, 8 * n, random) for lives in SIZES)
        print(
            f"| rho {rho} |", *("{:.1f} / {:.1f} / {:.1f} |".format(*d) for d in delays), flush=True
        )


if __name__ == "__main__":
    main()
