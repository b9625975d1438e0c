"""Whatever the order, batching and repeats, the book equals a day-by-day calculation."""

import tempfile
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.dates import to_day
from monitor.results.status import status
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from tests.support import naive
from tests.support.builders import assert_matches, batch_of, settings_with, status_of

START = date(2020, 1, 1)
DETECTORS = [
    {"name": "down", "rho": 0.6, "threshold": 0.11, "head_start": 0.05},
    {"name": "up", "rho": 1.5, "threshold": 0.3},
]
# A few days recur, so that starts, ends, deaths and birthdays often coincide.
DAYS = st.sampled_from(
    [date(2019, 12, 31), START, date(2020, 2, 29), date(2021, 2, 28), date(2021, 3, 1)]
) | st.dates(date(2019, 6, 1), date(2022, 1, 1))
BIRTHS = st.sampled_from([date(1940, 2, 29), date(1941, 3, 1), date(1910, 1, 1), date(2018, 5, 5)])
MOMENTS = st.sampled_from(
    [
        "2022-01-01T09:00:00Z",
        "2022-01-01T10:00:00+02:00",
        "2022-01-01T08:00:00Z",
        "2022-02-01T00:00:00Z",
    ]
)


TEXTS = DAYS.map(str)
OF_A_REAL_SCHEME = st.fixed_dictionaries(
    {},
    optional={
        "effective_from": TEXTS,
        "observed_from": TEXTS,
        "amount_date": TEXTS,
        "escalation": st.sampled_from([0, 0.03, 0.1]),
        "spouse_share": st.sampled_from([0, 0.5]),
        "spouse_birth_date": st.just("1945-05-05"),
    },
)
AMOUNTS = st.fixed_dictionaries(
    {}, optional={"index": st.just(0.05), "increase_day": st.sampled_from(["01-01", "03-01"])}
)


@st.composite
def one_event(draw, real):
    kind = draw(
        st.sampled_from(["policy"] * 5 + ["death"] * 2 + ["policy_voided", "death_reversed"])
    )
    event = {"type": kind, "recorded_at": draw(MOMENTS), "life_id": draw(st.sampled_from("abc"))}
    if kind.startswith("policy"):
        event["policy_id"] = draw(st.sampled_from("xxy" if real else "xyz"))
        event |= draw(st.sampled_from([{}, {}, {"tranche": "a"}, {"tranche": "b"}])) if real else {}
    if kind == "death":
        event["date_of_death"] = str(draw(DAYS))
    if kind == "policy":
        first, last = sorted([draw(DAYS), draw(DAYS)])
        event |= {
            "birth_date": str(draw(BIRTHS | st.dates(date(1905, 1, 1), date(1965, 1, 1)))),
            "sex": draw(st.sampled_from("MF")),
            "start_date": str(first),
            "annual_amount": draw(st.sampled_from([0, 0.1, 400, 600, 2500.5, 1e6])),
            "attributes": draw(st.sampled_from([{}, {"scheme": "A"}, {"scheme": "B", "x": 1}])),
        } | draw(st.sampled_from([{}, {"end_date": str(last)}]))
        event |= draw(OF_A_REAL_SCHEME) if real else {}
    return event


@st.composite
def histories(draw, real):
    events = draw(st.lists(one_event(real), min_size=4, max_size=16))
    ids = draw(st.permutations(range(len(events))))
    events = [event | {"event_id": str(n)} for event, n in zip(events, ids, strict=True)]
    arrivals = draw(st.permutations(events + draw(st.lists(st.sampled_from(events), max_size=5))))
    size = draw(st.integers(1, 6))
    return events, [arrivals[n : n + size] for n in range(0, len(arrivals), size)]


BY = st.sets(st.sampled_from(["sex", "age_band", "birth_cohort", "amount_band", "scheme"]))
AS_OF = DAYS.filter(lambda day: day >= START)


@settings(max_examples=150)
@given(histories(real=False), BY, AS_OF)
def test_order_and_repeats_change_nothing(history, by, as_of):
    check(history, by, as_of, {})


@settings(max_examples=150)
@given(histories(real=True), BY, AS_OF, AMOUNTS)
def test_nor_do_they_with_histories_tranches_and_rises(history, by, as_of, amounts):
    check(history, by | {"scheme"}, as_of, amounts)


def check(history, by, as_of, amounts):
    events, arrivals = history
    chosen = settings_with(
        amounts=amounts,
        basis={"male": "soa:826", "female": "soa:825", "multiplier": 0.9},
        cohorts={"by": sorted(by), "age_bands": [80], "amount_bands": [1000]},
        detectors=DETECTORS,
    )

    def key_of(policy, age, amount):
        decade = policy["birth_date"][:3]
        full = {
            "sex": policy["sex"],
            "age_band": "0-79" if age < 80 else "80+",
            "birth_cohort": f"{decade}0-{decade}9",
            "amount_band": "0-1000" if amount < 1000 else "1000+",
            "scheme": policy["attributes"].get("scheme", "unknown"),
        }
        return {name: full[name] for name in by}

    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder))) as store:
        state = State(chosen, store)
        for batch in arrivals:
            state.apply(Entry(batch_of(batch)))
        streamed = status(state.read(to_day(as_of)))
        restarted = status(State(chosen, store).read(to_day(as_of)))

    assert streamed == restarted == status_of(events, str(as_of), chosen)
    by_key = {tuple(sorted(cohort["key"].items())): cohort for cohort in streamed["cohorts"]}
    expected = naive.cohorts(events, START, as_of, key_of, 0.9, DETECTORS, **amounts)
    assert by_key.keys() == expected.keys()
    # Amounts are kept to a billionth.
    assert_matches(by_key, expected, 1e-8 if amounts or "escalation" in str(events) else 1e-9)
    read, valued, left_out, _ = streamed["reconciliation"].values()
    assert min(each["rows"] for each in [valued, *left_out]) >= 0
    assert read["rows"] == sum(each["rows"] for each in [valued, *left_out])
    assert valued["in_todays_money"] == pytest.approx(
        streamed["capital"]["annual_amount"], abs=1e-6
    )
