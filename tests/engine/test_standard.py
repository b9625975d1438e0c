import numpy as np
import pytest
from pymort import MortXML

from engine.capital.discount import flat, from_spot_rates
from engine.capital.regimes import REGIMES
from engine.capital.standard import Annuities, standard_formula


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
    q = MortXML.from_id(2704).Tables[0].Values["vals"].to_numpy()[None]
    result = standard_formula(one_life(65.0), q, flat(0.03), REGIMES[regime])
    assert (result.best_estimate, result.scr, result.risk_margin) == pytest.approx(
        (15.08297, scr, risk_margin), abs=5e-6
    )


def test_a_constant_rate_gives_the_geometric_sums():
    v, p, shocked = 1 / 1.02, 0.7, 1 - 0.8 * 0.3
    value, shocked_value = v * p / (1 - v * p), v * shocked / (1 - v * shocked)
    weights = sum(max(0.96**h, 0.5) * p**h * v ** (h + 1) for h in range(200))
    result = standard_formula(
        one_life(70.3), np.array([[0.3]]), flat(0.02), REGIMES["solvency2_2027"], in_advance=True
    )
    assert result.best_estimate == pytest.approx(1 + value)
    assert result.scr == pytest.approx(shocked_value - value)
    assert result.risk_margin == pytest.approx(0.0475 * (shocked_value - value) * weights)


def test_a_fractional_age_takes_its_share_of_each_years_force():
    result = standard_formula(one_life(0.25, 1), np.array([[0.1, 0.4]]), flat(0), REGIMES["qis4"])
    assert result.best_estimate == pytest.approx(0.9**0.75 * 0.6**0.25)


def test_each_payment_is_discounted_at_its_own_spot_rate():
    curve = from_spot_rates(np.array([1.0, 3.0]), np.array([0.01, 0.04]))
    first, third = 1 / 1.01, 1 / 1.04**3
    forward = (third / first) ** 0.5
    factors = [first, first * forward, third, third * forward]
    result = standard_formula(one_life(60.0, 4), np.array([[0.1]]), curve, REGIMES["qis4"])
    assert result.best_estimate == pytest.approx(sum(v * 0.9**t for t, v in enumerate(factors, 1)))
