"""The file that `mortmon loss` reads."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from engine.arrays import Floats, Ints
from engine.creditrisk.loss.policies import LARGEST_AMOUNT, SLACK, Policies
from monitor.errors import InputError
from monitor.sheets.named import read_table
from monitor.sheets.words import heading, plain
from monitor.studies.bad_rows import PolicyRows

_FIELDS = {
    plain(name): name for name in ("q", "amount", "amount_2", "count", "probability", "policy_id")
}
_WEIGHT = re.compile(r"w[\W_]+(\w.*)", re.IGNORECASE)
_HIGHEST = {
    "q": 1,
    "probability": 1,
    "count": 1e15,
    "amount": LARGEST_AMOUNT,
    "amount_2": LARGEST_AMOUNT,
}


@dataclass(frozen=True)
class LossFile:
    policies: Policies
    second: Floats | None
    rows: dict[str, int]


def read_loss_file(
    path: Path, variances: Mapping[str, float], fixed: Mapping[str, float]
) -> LossFile:
    """`variances` and `fixed` are by factor. A factor that is fixed needs no variance."""
    table = read_table(path, _field_of, ["q", "amount"], ["policy_id"])
    factors = [field for field in table.fields if field.startswith("w_")]
    variance_of = _by_column(variances, factors, "--variance", table.name)
    value_of = _by_column(fixed, factors, "--fix", table.name)
    if missing := [f[2:] for f in factors if f not in variance_of and f not in value_of]:
        wanted = " ".join(f"--variance {factor}=V" for factor in missing)
        raise InputError(f"{table.name} has weights for factors with no variance: {wanted}")
    rows = PolicyRows(table)
    blanks = {f: None for f in _HIGHEST if f in table.fields} | dict.fromkeys(factors, 0.0)
    matrix = rows.matrix(blanks)
    numbers = dict(zip(blanks, matrix.T, strict=True))
    weights = matrix[:, len(blanks) - len(factors) :]
    for field, values in numbers.items():
        highest = _HIGHEST.get(field, 1)
        rows.set_aside(values < 0, f"{field} is negative")
        rows.set_aside(values > highest, f"{field} is above {highest:g}")
    rows.set_aside(weights.sum(axis=1) > 1 + SLACK, "the weights add up to more than 1")
    policy = _outcomes(rows, numbers, factors) if "probability" in numbers else None
    counts = rows.settle()
    good = rows.good if counts["rejected"] else slice(None)
    kept = {field: values[good] for field, values in numbers.items() if field in _HIGHEST}
    policies = Policies(
        kept["q"],
        kept["amount"],
        weights[good],
        np.array([variance_of.get(factor, 0.0) for factor in factors]),
        kept.get("count", 1.0),
        kept.get("probability", 1.0),
        None if policy is None else policy[good],
    )
    if value_of:
        policies = policies.given({factors.index(f): value for f, value in value_of.items()})
    return LossFile(policies, kept.get("amount_2"), counts)


def _field_of(title: str) -> str | None:
    if weight := _WEIGHT.fullmatch(title):
        return _column_of(weight[1])
    return _FIELDS.get(heading(title))


def _column_of(factor: str) -> str:
    return "w_" + "_".join(re.findall(r"[^\W_]+", factor.casefold()))


def _by_column(
    given: Mapping[str, float], factors: list[str], option: str, name: str
) -> dict[str, float]:
    by_column = {}
    for factor, value in given.items():
        if (column := _column_of(factor)) not in factors:
            has = ", ".join(factors) or "none"
            raise InputError(f"{option} {factor}: {name} has no column {column}; it has {has}")
        if column in by_column:
            raise InputError(f"{option} names {factor} twice")
        by_column[column] = value
    return by_column


def _outcomes(rows: PolicyRows, numbers: dict[str, Floats], factors: list[str]) -> Ints:
    """Numbers the policies. One whose outcomes do not fit together is set aside whole."""
    if "policy_id" not in rows.table.fields:
        raise InputError(f"{rows.table.name} has probability, so it needs policy_id as well")
    ids = rows.table.rows["policy_id"]
    rows.set_aside((ids == "").to_numpy(), "policy_id is blank")
    policy = ids.rank("dense").to_numpy().astype(np.int64) - 1
    first = np.unique(policy, return_index=True)[1][policy]
    rows.set_aside(np.isin(policy, policy[~rows.good]), "another row of its policy is bad")
    for field in ("q", "count", *factors):
        if field in numbers:
            differs = numbers[field] != numbers[field][first]
            rows.set_aside(np.isin(policy, policy[differs]), f"its policy's rows differ in {field}")
    totals = np.bincount(policy, numbers["probability"])[policy]
    rows.set_aside(np.abs(totals - 1) > SLACK, "its policy's probabilities do not add up to 1")
    return policy
