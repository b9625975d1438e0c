"""`mortmon replay` of a census, whole process, beside R's survival::pyears and actxps.

python benchmarks/replay.py [--lives N] [--runs N] [--no-scaling] [--against REVISION]

R needs its survival package. actxps is left out unless the interpreter that MORTMON_PEERS_PYTHON
names (default .venv-peers/bin/python) has it. --against also times an earlier commit, on this
interpreter. The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import books
import polars as pl

HERE = Path(__file__).parent
PEERS_PYTHON = os.environ.get("MORTMON_PEERS_PYTHON", ".venv-peers/bin/python")
COHORT = ["sex", "age_band"]


def timed(command, output):
    """Seconds and peak gigabytes of the whole process."""
    with output.open("wb") as out, tempfile.TemporaryFile() as errors:
        began = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            errors.seek(0)
            sys.exit(f"{command[0]} failed:\n{errors.read().decode()}")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def summary(runs):
    return statistics.median(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def replay_of(lives, folder):
    # In a process of its own, since a child's peak memory starts at its parent's.
    subprocess.run([sys.executable, HERE / "books.py", str(lives), folder], check=True)
    settings = books.write_settings(folder / "settings.toml", by_scheme=False)
    command = [sys.executable, "-m", "monitor", "replay", "--json", "--config", settings]
    return [*command, folder / "census.csv"]


def earlier(revision, replay, folder):
    """The same command, with that commit's source ahead of this one's."""
    (source := folder / "earlier").mkdir()
    archive = subprocess.check_output(["git", "archive", revision], cwd=HERE.parent)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    return ["env", "-C", source, *replay]


def peers_in(folder):
    """Each one's command, and how far its figures may be from ours."""
    if not shutil.which("Rscript"):
        sys.exit(f"There is no Rscript.\n\n{__doc__}")
    forces = folder / "forces.csv"
    pl.DataFrame(dict(zip("MF", books.forces(), strict=True))).write_csv(forces)
    job = [folder / "census.csv", forces, books.START, books.AS_OF, folder / "peer.csv"]
    # pyears takes birthdays every 365.25 days, and actxps one age for a whole month.
    peers = {"R survival::pyears, monthly": (["Rscript", HERE / "pyears.R", *job], 0.005)}
    probe = [PEERS_PYTHON, "-c", "import actxps"]
    if Path(PEERS_PYTHON).exists() and not subprocess.run(probe, capture_output=True).returncode:
        peers["actxps, monthly"] = [PEERS_PYTHON, HERE / "actxps_study.py", *job], 0.02
    else:
        print(f"actxps is left out: {PEERS_PYTHON} does not have it.", file=sys.stderr)
    return peers


def widest_gap(status, table):
    """Between our deaths and expected deaths and a peer's, as a share, over the cohorts."""
    ours = pl.DataFrame(
        cohort["key"]
        | {
            "deaths": cohort["deaths"],
            # The peers make no allowance for late reports.
            "expected": cohort["expected"]
            + cohort["unreported_deaths"] / cohort["posterior"]["mean"],
        }
        for cohort in json.loads(status.read_text())["cohorts"][1:]
    ).sort(COHORT)
    theirs = pl.read_csv(table).group_by(COHORT).agg(pl.sum("deaths", "expected")).sort(COHORT)
    if not ours[COHORT].equals(theirs[COHORT]):
        sys.exit("The peer has other cohorts.")
    return abs(theirs.drop(COHORT).to_numpy() / ours.drop(COHORT).to_numpy() - 1).max()


def main(asked, folder):
    status = folder / "status.json"
    replay, peers = replay_of(asked.lives, folder), peers_in(folder)
    timed(replay, status)  # the first run after an installation compiles
    runs, gaps = {name: [] for name in ["mortmon replay, daily", *peers]}, {}
    if asked.against:
        before, runs[asked.against] = earlier(asked.against, replay, folder), []
        timed(before, folder / "log")
    for _ in range(asked.runs):
        if asked.against:
            runs[asked.against].append(timed(before, folder / "log"))
        runs["mortmon replay, daily"].append(timed(replay, status))
        for name, (command, allowed) in peers.items():
            runs[name].append(timed(command, folder / "log"))
            gaps[name] = widest_gap(status, folder / "peer.csv")
            if not gaps[name] <= allowed:
                sys.exit(f"{name} differs by {gaps[name]:.2%} in some cohort.")
    (seconds, peak), (pyears, _), *_ = found = [*map(summary, runs.values())]
    print(f"| {asked.lives:,} lives, five years | Seconds | Peak GB | Times ours | Widest gap |")
    print("|---|---|---|---|---|")
    for name, (own, memory) in zip(runs, found, strict=True):
        gap = f"{gaps[name]:.2%}" if name in gaps else ""
        print(f"| {name} | {own:.2f} | {memory:.2f} | {own / seconds:.1f} | {gap} |")
    targets = {"twice the speed of pyears": pyears >= 2 * seconds, "under 1 GB": peak < 1}
    if asked.against:
        targets[f"within 10% of {asked.against}"] = seconds <= 1.1 * found[-1][0]
    if asked.scaling:
        longer, memory = timed(replay_of(10 * asked.lives, folder), status)
        name = f"mortmon replay, {10 * asked.lives:,} lives"
        print(f"| {name} | {longer:.2f} | {memory:.2f} | {longer / seconds:.1f} | |")
        targets["ten times the lives in 12 times the time"] = longer <= 12 * seconds
    print("", *(f"{'Met' if met else 'MISSED'}: {name}" for name, met in targets.items()), sep="\n")
    return all(targets.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lives", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--against", metavar="REVISION")
    parser.add_argument("--scaling", action=argparse.BooleanOptionalAction, default=True)
    with tempfile.TemporaryDirectory() as name:
        sys.exit(not main(parser.parse_args(), Path(name)))
