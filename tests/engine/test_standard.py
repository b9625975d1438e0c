from dataclasses import replace

import numpy as np
import pyliferisk
import pytest

from engine.capital.discount import flat, from_spot_rates
from engine.capital.payments import FOR_LIFE, payment_weights
from engine.capital.regimes import REGIMES
from engine.capital.standard import standard_formula
from examples.capital_studies import book, rates

IPS55 = rates(2704)


def value(
    q, age, discount, regime="solvency2", *, terms=(0, -1, FOR_LIFE, 0), per_year=1, advance=False
):
    weights = payment_weights(np.array([terms], dtype=float), per_year, advance, discount)
    return standard_formula(
        replace(book(q, age, 1, 0.0), weights=weights), discount, REGIMES[regime]
    )


@pytest.mark.parametrize(
    ("regime", "scr", "risk_margin"),
    [
        ("qis4", 1.13290, 1.11542),
        ("solvency2", 0.88086, 0.83817),
        ("solvency_uk", 0.88086, 0.27054),
    ],
)
def test_reference_figures_for_ips55_at_65(regime, scr, risk_margin):
    result = value(IPS55, 65, flat(0.03), regime)
    assert (result.best_estimate, result.scr, result.risk_margin) == pytest.approx(
        (15.08297, scr, risk_margin), abs=5e-6
    )


@pytest.mark.parametrize("age", [40, 65, 88])
def test_annuities_agree_with_pyliferisk(age):
    def table(interest):
        return pyliferisk.Actuarial(qx=[*(1000 * IPS55[:119]), 1000], i=interest)

    def ours(**options):
        return value(IPS55, age, flat(0.03), **options).best_estimate

    theirs = table(0.03)
    assert ours() == pytest.approx(pyliferisk.ax(theirs, age))
    assert ours(advance=True) == pytest.approx(pyliferisk.aax(theirs, age))
    assert ours(terms=(0, -1, 120, 0)) == pytest.approx(pyliferisk.axn(theirs, age, 10))
    assert ours(terms=(60, -1, FOR_LIFE, 0), advance=True) == pytest.approx(
        pyliferisk.taax(theirs, age, 5)
    )
    certain = sum(1.03**-year for year in range(1, 11))
    assert ours(terms=(0, 120, FOR_LIFE, 0)) == pytest.approx(
        certain + pyliferisk.tax(theirs, age, 10)
    )
    assert ours(terms=(0, -1, FOR_LIFE, 0.02), advance=True) == pytest.approx(
        pyliferisk.aax(table(1.03 / 1.02 - 1), age)
    )
    # pyliferisk has Woolhouse's two terms for monthly payments, which is good to about 0.005.
    assert ours(per_year=12) == pytest.approx(pyliferisk.ax(theirs, age, 12), abs=0.005)
    assert ours(per_year=12, advance=True) == pytest.approx(ours(per_year=12) + 1 / 12)


def test_a_constant_rate_gives_the_geometric_sums():
    v, p, shocked = 1 / 1.02, 0.7, 1 - 0.8 * 0.3
    annuity, shocked_annuity = v * p / (1 - v * p), v * shocked / (1 - v * shocked)
    weights = sum(max(0.96**h, 0.5) * p**h * v ** (h + 1) for h in range(200))
    result = value([0.3], 70.3, flat(0.02), "solvency2_2027", advance=True)
    assert result.best_estimate == pytest.approx(1 + annuity)
    assert result.scr == pytest.approx(shocked_annuity - annuity)
    assert result.risk_margin == pytest.approx(0.0475 * (shocked_annuity - annuity) * weights)


def test_a_fractional_age_takes_its_share_of_each_years_force():
    q = [0.1] * 4 + [0.4]
    assert value(q, 3.25, flat(0), terms=(0, -1, 12, 0)).best_estimate == pytest.approx(
        0.9**0.75 * 0.6**0.25
    )


def test_each_payment_is_discounted_at_its_own_spot_rate():
    curve = from_spot_rates(np.array([1.0, 3.0]), np.array([0.01, 0.04]))
    first, third = 1 / 1.01, 1 / 1.04**3
    forward = (third / first) ** 0.5
    factors = [first, first * forward, third, third * forward]
    result = value([0.1], 60, curve, terms=(0, -1, 48, 0))
    assert result.best_estimate == pytest.approx(sum(v * 0.9**t for t, v in enumerate(factors, 1)))
