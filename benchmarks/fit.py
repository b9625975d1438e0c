"""The speed of `mortmon fit` beside the paper's random walk, and the honesty of its intervals.

python benchmarks/fit.py [speed | coverage]

`speed` reads the Australian deaths from MORTMON_TEST_DATA (default ../shared). The exit status is
1 if a target is missed.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np

from engine.creditrisk.estimation.fitting import fit
from engine.creditrisk.estimation.validation import validate
from engine.creditrisk.model import TREND_REDUCTION, trend
from engine.inference.convergence import mixing
from monitor.studies.causes_file import read_causes
from monitor.studies.fit import observations
from monitor.studies.model_file import load_model

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.support.cause_models import known_model, observed  # noqa: E402

DATA = Path(os.environ.get("MORTMON_TEST_DATA", ROOT.parent / "shared"))
DEATHS = DATA / "data/causes/grim_chapters_1968_2016.csv"
FACTORS = (
    "infectious,neoplasms,endocrine,mental,nervous,circulatory,respiratory,digestive,external,"
    "genitourinary"
)
TARGET_SECONDS = 60
TUNING_SWEEPS, SWEEPS = 500, 5000
# Lives in each of six cells, and the standard deviations of the two factors.
STUDIES = {"Nation": (200_000, (0.05, 0.1)), "Small book": (1000, (0.1, 0.3))}
HISTORIES = 200


def whole_command(model, cache):
    command = [sys.executable, "-m", "monitor", "fit", "--json", "--years", "1987-2011"]
    command += ["--min-age", "50", "--factors", FACTORS, "--output", model, DEATHS]
    began = time.perf_counter()
    done = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    )
    return time.perf_counter() - began, json.loads(done.stdout)


@numba.njit(nogil=True)
def cell_terms(row, deaths, population, elapsed, rho):
    """One cell's part of (3.1), given alpha, beta, u and v in a row. Fills in its rho."""
    causes, total = deaths.shape[1], 0.0
    for t, since in enumerate(elapsed):
        scale = rho[t, 0] = 1.0
        for k in range(1, causes):
            score = row[2 * k] + row[2 * k + 1] * since
            rho[t, k] = math.exp(score)
            scale += rho[t, k]
            total += deaths[t, k] * score
        # Every rate is under a half, where the link is an exponential.
        share = population[t] * math.exp(row[0] + row[1] * since) / 2 / scale
        total += deaths[t].sum() * math.log(share)
        for k in range(causes):
            rho[t, k] *= share
        total -= rho[t, 0]
    return total


@numba.njit(nogil=True)
def factor_term(deviation, deaths, rho):
    shape, total = deviation**-2, 0.0
    for t in range(len(deaths)):
        total += math.lgamma(shape + deaths[t]) - math.lgamma(shape) + shape * math.log(shape)
        total -= (shape + deaths[t]) * math.log(shape + rho[t])
    return total


@numba.njit(nogil=True)
def random_walk(rows, deviations, deaths, population, elapsed, seed):
    """Metropolis within Gibbs at its quickest: compiled, and a move reworks only its own cell."""
    np.random.seed(seed)
    cells, width = rows.shape
    rho, trial, own = np.empty_like(deaths), np.empty_like(deaths[0]), np.empty(cells)
    for c in range(cells):
        own[c] = cell_terms(rows[c], deaths[c], population[c], elapsed, rho[c])
    by_cause, steps = deaths.sum(axis=0), np.full(rows.size + len(deviations), 0.003)
    draws = np.empty((SWEEPS, len(steps)))
    for sweep in range(-TUNING_SWEEPS, SWEEPS):
        totals = rho.sum(axis=0)
        for n in range(len(steps)):
            move, bar = steps[n] * np.random.randn(), math.log(np.random.rand())
            if n < rows.size:
                c, place = divmod(n, width)
                rows[c, place] += move
                terms = cell_terms(rows[c], deaths[c], population[c], elapsed, trial)
                gain, moved = terms - own[c], totals + trial - rho[c]
                for t, k in np.ndindex(len(elapsed), len(deviations)):
                    shape = deviations[k] ** -2
                    ratio = (shape + moved[t, k + 1]) / (shape + totals[t, k + 1])
                    gain -= (shape + by_cause[t, k + 1]) * math.log(ratio)
                if gain > bar:
                    own[c], rho[c], totals = terms, trial, moved
                else:
                    rows[c, place] -= move
            else:
                k = n - rows.size
                seen, now = (by_cause[:, k + 1], totals[:, k + 1]), deviations[k]
                gain = factor_term(abs(now + move), *seen) - factor_term(now, *seen)
                if gain > bar:
                    deviations[k] = abs(now + move)
            if sweep < 0:
                steps[n] *= math.exp(0.1 * (math.exp(min(gain, 0.0)) - 0.44))
        if sweep >= 0:
            draws[sweep] = np.concatenate((rows.ravel(), deviations))
    return draws


def peer(model):
    """Four chains on two threads. They start from our draws, so they pay for no burn-in."""
    data = observations(read_causes(DEATHS, (1987, 2011), 50).study(FACTORS.split(",")))
    deaths = data.deaths.reshape(25, 16, 11).transpose(1, 0, 2).copy()
    population = data.population.reshape(25, 16).T.copy()
    elapsed = trend(data.years, 1987, 1987, TREND_REDUCTION)

    def chain(seed):
        start = model.parameters.take(250 * seed)
        levels, slopes = start.u - start.u[..., :1], start.v - start.v[..., :1]
        levels[..., 0], slopes[..., 0] = start.alpha, start.beta
        rows = np.stack([levels, slopes], axis=-1).reshape(16, 22)
        return random_walk(rows, np.sqrt(start.variance[0]), deaths, population, elapsed, seed)

    random_walk.compile(
        tuple(map(numba.typeof, (population, elapsed, deaths, population, elapsed, 0)))
    )
    began = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        draws = np.array(list(pool.map(chain, range(4))))
    return (time.perf_counter() - began) * SWEEPS / (SWEEPS + TUNING_SWEEPS), draws


def speed(folder):
    if not DEATHS.exists():
        sys.exit(f"{DEATHS} is missing; set MORTMON_TEST_DATA")
    print("| Sampler | Seconds | R-hat | Least ESS | ESS a second |\n|---|---|---|---|---|")

    def row(name, seconds, rhat, ess):
        print(f"| {name} | {seconds:.1f} | {rhat:.3f} | {ess:,.0f} | {ess / seconds:.2f} |")

    met = True
    for name in ("first run, compiling", "later runs"):
        seconds, ours = whole_command(folder / "model", folder / "cache")
        row(f"`mortmon fit`, {name}", seconds, ours["max_rhat"], ours["min_ess"])
        met &= ours["converged"] and ours["parameters"] == 362 and seconds < TARGET_SECONDS
    model = load_model(folder / "model")
    peer_seconds, draws = peer(model)
    rhat, bulk, tail = mixing(draws)
    ess = min(bulk.min(), tail.min())
    row("Random walk, sampling only", peer_seconds, rhat.max(), ess)
    ratio = ours["min_ess"] / seconds / (ess / peer_seconds)
    gaps = draws[..., -10:].mean(axis=(0, 1)) / np.sqrt(model.parameters.variance).mean(axis=0) - 1
    print(f"\n{ratio:,.0f} times the random walk's rate.")
    print(f"The two agree on each factor's standard deviation within {np.abs(gaps).max():.1%}.")
    print(f"Target (converged within {TARGET_SECONDS} s):", "met" if met else "MISSED", "\n")
    return met


def one_history(study, seed):
    lives, deviations = STUDIES[study]
    truth = known_model(deviations=deviations)
    data = observed(truth, seed, lives)
    result = fit(data, seed=seed)
    shares = {"Fits converged": result.converged}
    for label, name, years in [
        ("Rates", "q", [1990, 2002, 2014]),
        ("Rates 20 years on", "q", [2034]),
        ("Weights", "weights", [1990, 2002, 2014]),
        ("Factor variances", "variances", [2014]),
    ]:
        draws, true = (getattr(each, name)(years) for each in (result.parameters, truth))
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        shares[f"{label} in their 90% interval"] = np.mean((low < true) & (true < high))
    for check in validate(data, result.parameters, np.random.default_rng([seed, 1])):
        shares[f"False alarms of `{check.name}`"] = not check.passed
    return shares


def coverage():
    table = defaultdict(list)
    with ProcessPoolExecutor(2) as pool:
        for study in STUDIES:
            results = list(pool.map(one_history, [study] * HISTORIES, range(HISTORIES)))
            for label in results[0]:
                table[label].append(np.mean([result[label] for result in results]))
    print(f"| Of {HISTORIES} simulated histories | {' | '.join(STUDIES)} |\n|---|---|---|")
    met = True
    for label, shares in table.items():
        print(f"| {label} | {' | '.join(f'{share:.1%}' for share in shares)} |")
        # Three standard errors about the nominal share.
        met &= "interval" not in label or all(abs(share - 0.9) < 0.045 for share in shares)
        met &= "alarms" not in label or max(shares) < 0.1
    print("\nTarget (coverage and false alarms as stated):", "met" if met else "MISSED")
    return met


if __name__ == "__main__":
    parts = sys.argv[1:] or ["speed", "coverage"]
    if set(parts) - {"speed", "coverage"}:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        outcomes = [speed(Path(scratch)) if part == "speed" else coverage() for part in parts]
    sys.exit(0 if all(outcomes) else 1)
