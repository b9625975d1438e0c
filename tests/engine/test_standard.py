import numpy as np
import pytest

from engine.capital.regimes import REGIMES
from engine.capital.standard import Annuities, standard_formula
from engine.tables.xtbml import read_xtbml, soa_table_path


def one_life(age, last_payment=999):
    return Annuities(np.array([0]), np.array([age]), np.array([1.0]), np.array([last_payment]))


@pytest.mark.parametrize(
    ("regime", "scr", "risk_margin"),
    [
        ("qis4", 1.13290, 1.11542),
        ("solvency2", 0.88086, 0.83817),
        ("solvency_uk", 0.88086, 0.27054),
    ],
)
def test_reference_figures_for_ips55_at_65(regime, scr, risk_margin):
    q = read_xtbml(soa_table_path(2704)).rates_by_age(151)[None]
    result = standard_formula(one_life(65.0), q, 0.03, REGIMES[regime])
    assert (result.best_estimate, result.scr, result.risk_margin) == pytest.approx(
        (15.08297, scr, risk_margin), abs=5e-6
    )


def test_a_constant_rate_gives_the_geometric_sums():
    v, p, shocked = 1 / 1.02, 0.7, 1 - 0.8 * 0.3
    value, shocked_value = v * p / (1 - v * p), v * shocked / (1 - v * shocked)
    weights = sum(max(0.96**h, 0.5) * p**h * v ** (h + 1) for h in range(200))
    result = standard_formula(
        one_life(70.3), np.array([[0.3]]), 0.02, REGIMES["solvency2_2027"], in_advance=True
    )
    assert result.best_estimate == pytest.approx(1 + value)
    assert result.scr == pytest.approx(shocked_value - value)
    assert result.risk_margin == pytest.approx(0.0475 * (shocked_value - value) * weights)


def test_a_fractional_age_takes_its_share_of_each_years_force():
    result = standard_formula(one_life(0.25, 1), np.array([[0.1, 0.4]]), 0, REGIMES["qis4"])
    assert result.best_estimate == pytest.approx(0.9**0.75 * 0.6**0.25)
