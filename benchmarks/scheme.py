"""Capital on generated schemes, against their value on the mortality that they were drawn from.

python benchmarks/scheme.py [--members N] [--seeds N]

Each goes in as an extract, through the command, with cohorts by sex and age alone. The peer is the
same command by lives. The exit status is 1 if a target is missed.
"""

import argparse
import json
import statistics
import sys
import tempfile
from datetime import date
from pathlib import Path

from replay import timed

from monitor.demo.book import forces_of
from monitor.demo.records import extract
from monitor.demo.scheme import Design, Scheme
from monitor.settings import load_settings

YEAR = 2024
DESIGNS = {
    "No gradient": {"gradient": 0},
    "Mortality as pension^-0.2": {},
    "The same, fading with age": {"fades": True},
    "The same, watched for five years": {"start": date(2020, 1, 1)},
    "Pension^-0.3, more uneven": {"gradient": 0.3, "spread": 1.2},
}
SETTINGS = """
start = {start}
[basis]
male = {{ table = "soa:2581", age_basis = "nearest" }}
female = {{ table = "soa:2582", age_basis = "nearest" }}
[amounts]
increase_day = "01-01"
[capital]
{capital}
"""
BY_AMOUNTS, BY_LIVES = "internal = { scenarios = 2000 }", 'experience = "lives"'


def study(design, folder):
    """The errors on the basis, by lives and by amounts; R3's margin; and a replay's seconds."""
    config, book, output = folder / "monitor.toml", folder / "book.csv", folder / "status.json"
    config.write_text(SETTINGS.format(start=design.start, capital=""))
    scheme = Scheme(design, forces_of(load_settings(config)))
    extract(scheme, date(YEAR, 12, 31)).write_csv(book)
    command = [sys.executable, "-m", "monitor", "replay", "--json", "--config", config]
    found = []
    for capital in (BY_AMOUNTS, BY_LIVES):
        config.write_text(SETTINGS.format(start=design.start, capital=capital))
        seconds, _ = timed([*command, "--extract-date", f"{YEAR}-12-31", book], output)
        found.append(json.loads(output.read_text())["capital"])
    amounts, lives = found
    values = [
        amounts["best_estimate"],
        lives["experience_adjusted"]["best_estimate"],
        amounts["experience_adjusted"]["best_estimate"],
        amounts["best_estimate"] + amounts["internal"]["R3"]["capital"],
    ]
    truth = scheme.true_value(YEAR, amounts["interest"])
    return [*(value / truth - 1 for value in values), seconds]


def main(asked, folder):
    print(f"| {asked.members:,} members | Basis | By lives | By amounts | Worst | R3 covers |")
    print("|---|---|---|---|---|---|")
    met, times = True, []
    for name, differences in DESIGNS.items():
        designs = (Design(asked.members, seed, **differences) for seed in range(asked.seeds))
        *errors, margins, seconds = zip(*(study(each, folder) for each in designs), strict=True)
        cells = [f"{statistics.median(each):+.1%}" for each in errors]
        covered = sum(margin > 0 for margin in margins)
        cells += [f"{max(errors[-1], key=abs):+.1%}", f"{covered} of {asked.seeds}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        met &= statistics.median(map(abs, errors[-1])) < 0.01 and covered >= 0.9 * asked.seeds
        times += seconds
    print(f"\nA replay, without the internal model, takes {statistics.median(times):.1f} s.")
    print(f"{'Met' if met else 'MISSED'}: typically within 1% of the true value, and R3 covers it")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=10)
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not main(parser.parse_args(), Path(name)))
