"""The speed of the one-period distribution, beside the `aggregate` package.

python -m venv .venv-peers && .venv-peers/bin/pip install aggregate==0.30.1
python benchmarks/loss.py

MORTMON_PEERS_PYTHON names the peer's interpreter. The exit status is 1 if a target is missed.
"""

import json
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import polars as pl

from engine.creditrisk.loss.distribution import loss_distribution
from engine.creditrisk.loss.policies import Policies
from monitor.studies.loss import summarise

DEATHS, LEVEL, REPEATS = 5000, 0.995, 7
# The largest of equally likely whole amounts, and the factor's variance.
CASES = [(1, 0.0), (20, 0.0), (20, 0.01), (200, 0.0), (200, 0.01)]

# The peer at its quickest: no parser, no padding, the least grid that holds the distribution,
# and a quantile read straight from its array.
PEER = """
import json, sys, timeit
import aggregate, numpy as np

deaths, level, repeats, largest, variance, log2, output = json.loads(sys.argv[1])
frequency = {"freq_name": "gamma", "freq_a": variance**0.5}
frequency = frequency if variance else {"freq_name": "poisson"}

def run():
    found = aggregate.Aggregate(
        "book", exp_en=deaths, sev_name="dhistogram", sev_xs=np.arange(1.0, largest + 1),
        sev_ps=np.full(largest, 1 / largest), **frequency)
    found.update(log2=log2, bs=1, padding=0)
    below = np.cumsum(found.agg_density)
    return below, int(np.searchsorted(below, level))

below, quantile = run()
np.save(output, below)
seconds = min(timeit.repeat(run, number=1, repeat=repeats))
print(json.dumps([aggregate.__version__, seconds, quantile]))
"""


def best_time(work, repeats=REPEATS):
    work()
    return min(timeit.repeat(work, number=1, repeat=repeats))


def beside_the_peer(python, largest, variance, folder):
    def ours(method="auto"):
        book = Policies(
            np.full(largest, 0.05),
            np.arange(1.0, largest + 1),
            np.ones((1, int(variance > 0))),
            np.array([variance] if variance else []),
            DEATHS / 0.05 / largest,
        )
        found = loss_distribution(book, method=method)
        return found, found.quantile(LEVEL)

    found, quantile = ours()
    log2, output = int(found.quantile(1 - 1e-8)).bit_length(), str(folder / "peer.npy")
    task = json.dumps([DEATHS, LEVEL, REPEATS, largest, variance, log2, output])
    answer = subprocess.run([python, "-c", PEER, task], stdout=subprocess.PIPE, check=True)
    version, seconds, their_quantile = json.loads(answer.stdout)
    theirs = np.load(output)[found.first :][: len(found.mass)]
    gap = np.abs(theirs - found.cumulative[: len(theirs)]).max()
    if gap > 2e-8 or quantile != their_quantile:
        sys.exit(f"The two disagree: by {gap:.2g}, with quantiles {quantile} and {their_quantile}")
    checked = found.disagreement is not None
    return version, seconds, best_time(ours), checked, best_time(lambda: ours("fft")), gap


def large_book(policies, decimals):
    random = np.random.default_rng(1)
    return (
        0.005 * np.exp(0.1 * random.uniform(0, 35, policies)),
        random.lognormal(8.5, 1, policies).round(decimals),
        random.dirichlet(np.ones(11), policies)[:, 1:].copy(),
        np.linspace(0.0005, 0.01, 10),
    )


def whole_command(arrays, folder):
    q, amount, weights, variances = arrays
    columns = {f"w_{k}": weight.round(6) for k, weight in enumerate(weights.T)}
    pl.DataFrame({"q": q.round(6), "amount": amount, **columns}).write_csv(folder / "book.csv")
    command = [sys.executable, "-m", "monitor", "loss", "--json", folder / "book.csv"]
    command += [f"--variance={k}={variance}" for k, variance in enumerate(variances)]
    return best_time(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True), 3)


def main(folder):
    python = os.environ.get("MORTMON_PEERS_PYTHON", ".venv-peers/bin/python")
    if not Path(python).exists():
        sys.exit(f"No peer at {python}.\n\n{__doc__}")
    met = True
    print(f"| {DEATHS:,} deaths | aggregate | Default | Times as fast | FFT alone | Gap in F |")
    print("|---|---|---|---|---|---|")
    for largest, variance in CASES:
        version, peer, ours, checked, fft, gap = beside_the_peer(python, largest, variance, folder)
        met &= peer >= 2 * ours
        print(
            f"| Amounts to {largest}, variance {variance:g} | {1000 * peer:.1f} ms | "
            f"{1000 * ours:.1f} ms{', with Panjer' * checked} | {peer / ours:.1f} | "
            f"{1000 * fft:.1f} ms | {gap:.0e} |"
        )
    print(f"\naggregate {version}\n\n| 1,000,000 policies, ten factors | |\n|---|---|")
    for name, decimals in {"whole": 0, "to the cent": 2}.items():
        arrays = large_book(1_000_000, decimals)
        seconds = best_time(lambda a=arrays: summarise(Policies(*a), {"level": LEVEL}), 3)
        met &= seconds < 2
        print(f"| From arrays to every figure, amounts {name} | {seconds:.2f} s |")
    seconds = whole_command(arrays, folder)
    met &= seconds < 2
    print(f"| The whole command, from a CSV file | {seconds:.2f} s |")
    print("\nTargets (twice as fast; each under 2 s):", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
