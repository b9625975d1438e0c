import json
from datetime import date, timedelta

import numpy as np
import pytest

from monitor.results.status import valuation_inputs
from monitor.valuation.inputs import Inputs
from monitor.valuation.result import capital
from tests.support import cause_books as books
from tests.support.builders import (
    heartbeat,
    immortals,
    policy,
    reading_of,
    settings_with,
    status_of,
    write_settings,
)

# So sure a prior that experience leaves the basis as it is.
SURE = "[prior]\nalpha = 1e12\nbeta = 1e12\n"


@pytest.fixture(scope="module")
def section(tmp_path_factory):
    return books.causes_section(tmp_path_factory.mktemp("model"))


def annuities(sex):
    """By age: 1 a year in arrears at 3%."""
    living, values = np.exp(-books.forces()[sex]), np.zeros(152)
    for age in range(150, -1, -1):
        values[age] = living[min(age, len(living) - 1)] * (1 + values[age + 1]) / 1.03
    return values


def released(events, section):
    return status_of(events, "2020-01-01", settings_with(section + SURE))["capital"]["release"]


def test_the_distribution_is_that_of_a_life_by_life_simulation(section):
    rng, lives, runs = np.random.default_rng(1), 3000, 40_000
    sex, age = rng.integers(2, size=lives), rng.integers(60, 95, lives)
    amount = rng.lognormal(8, 0.8, lives).round(2)
    events = [
        policy(f"p{n}", birth_date=f"{2020 - age[n]}-01-01", sex="MF"[sex[n]], annual_amount=a)
        for n, a in enumerate(amount.tolist())
    ]
    found = released(events, section)

    q = -np.expm1(-books.forces()[sex, age])
    reserve = amount * (1 + np.array([annuities(0), annuities(1)])[sex, age + 1]) / 1.03
    totals = np.zeros((2, runs))
    for intensity, variance in zip(
        q * books.weights_at(sex, age, 2020).T, (0, 0.0025, 0.01), strict=True
    ):
        factor = rng.gamma(1 / variance, variance, runs) if variance else np.ones(runs)
        run = np.repeat(np.arange(runs), rng.poisson(intensity.sum() * factor))
        who = rng.choice(lives, len(run), p=intensity / intensity.sum())
        totals += [np.bincount(run, each[who], runs) for each in (amount, reserve)]
    for name, each, total in zip(
        ("annual_amount", "reserve"), (amount, reserve), totals, strict=True
    ):
        ours = found[name]
        assert (ours["mean"], ours["mean_on_basis"]) == pytest.approx((q @ each,) * 2, rel=1e-6)
        assert ours["standard_deviation"] == pytest.approx(total.std(), rel=0.015)
        # Three standard errors of a simulated 0.5% quantile are about 0.08 standard deviations.
        simulated = np.quantile(total, [0.005, 0.5, 0.995])
        assert [*ours["quantiles"].values()] == pytest.approx(simulated, abs=0.08 * total.std())
        assert not ours["grid"]["coarse"]


def test_a_life_is_one_risk_and_releases_only_what_its_death_ends(section):
    born, q = {"birth_date": "1940-01-01"}, -np.expm1(-books.forces()[:, 80])
    one = released([policy("a", **born, annual_amount=300)], section)
    parts = [policy(f"{n}", life_id="a", **born, annual_amount=n) for n in (100, 200)]
    assert released(parts, section)["annual_amount"] == one["annual_amount"]

    widow = policy("b", **born, sex="F", annual_amount=300, contingent_on="a", survivor_share=0.5)
    couple = released([policy("a", **born, annual_amount=300), widow], section)["annual_amount"]
    assert couple["mean"] == pytest.approx(150 * q[0])
    assert couple["expected_deaths"] == pytest.approx(q.sum())

    terms = {"guarantee_end_date": "2025-01-01", "end_date": "2025-01-01"}
    assert released([policy("a", **born, **terms)], section)["reserve"]["mean"] == 0
    assert released([policy("a", **born, end_date="2020-01-01")], section) is None


def test_deaths_follow_experience_and_stored_inputs_give_the_same(section):
    reading = reading_of([*immortals(), heartbeat("2020-12-31")], None, settings_with(section))
    inputs = valuation_inputs(reading)
    result = capital(inputs, reading.settings, None)
    reserve = result["release"]["reserve"]
    z = reading.cohorts[0].posterior.mean
    assert z < 0.8 and reserve["mean"] / reserve["mean_on_basis"] == pytest.approx(z, rel=1e-3)
    again = capital(Inputs.decode(inputs.encode()), reading.settings, None)
    assert again == json.loads(json.dumps(result))


def test_lives_between_birthdays_have_the_valuations_rates(section):
    born = [date(1939, 1, 2) + timedelta(n) for n in range(364)]
    events = [policy(f"p{n}", birth_date=str(b), annual_amount=n + 1) for n, b in enumerate(born)]
    part = np.array([(date(1940, 1, 1) - b).days / (365 + (b.month > 2)) for b in born])
    q = -np.expm1(-books.forces()[0, 80:82] @ [1 - part, part])
    found = released(events, section)["annual_amount"]
    assert found["mean"] == pytest.approx(q @ np.arange(1, 365), rel=1e-6)

    # A life is worth what its death would release, times the chance that it lives.
    one = status_of([events[100]], "2020-01-01", settings_with(section + SURE))["capital"]
    worth = one["release"]["reserve"]["mean"] / q[100] * (1 - q[100])
    assert worth == pytest.approx(one["best_estimate"], rel=1e-6)


def test_a_service_publishes_it_and_reruns_it(servers, section, tmp_path):
    service = servers.serve(write_settings(tmp_path, section))
    service.post([*immortals(50), heartbeat("2020-01-31")])
    message = service.await_message(trigger="start")
    low = message["release"]["reserve"]["quantiles"]["0.5"]
    assert service.metric("mortmon_capital_release", quantity="reserve", level="0.5") == low > 0
    assert json.loads(service.get(f"/v1/capital/{message['id']}/rerun"))["same"]
