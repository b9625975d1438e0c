import json
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import facts
from monitor.events import json_schema
from monitor.service.fact_lines import from_lines, to_lines
from tests.support.builders import batch_of, death, event, heartbeat, policy

GOOD = [
    policy("p", life_id="l", end_date="9999-12-31", annual_amount=0, attributes={"a": 1}, extra=1),
    policy(17, life_id=None, annual_amount=None),
    event("policy_voided", policy_id="p"),
    death("l", "2021-01-01", cause="C50", source="admin"),
    event("death", policy_id="p", date_of_death="2021-01-01"),
    event("death_reversed", life_id="l"),
    heartbeat("2021-01-01"),
]


def test_the_published_schema_is_current_and_agrees_with_the_reader():
    published = (Path(__file__).parents[2] / "docs/events.schema.json").read_text()
    assert json.loads(published) == json.loads(json_schema()), "run `make schema`"
    validator = jsonschema.Draft202012Validator(json.loads(published))
    assert all(validator.is_valid(good) for good in GOOD)
    assert len(batch_of(GOOD).facts) == len(GOOD)
    for bad in (policy("p", sex="X"), policy("p", annual_amount=-1), event("death_reversed")):
        assert not validator.is_valid(bad)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (b"{not json", "Invalid JSON"),
        (b"\xff\xfe", "Invalid JSON"),
        (b"[" * 5000, "Invalid JSON"),
        (b"[1]", "should be an object"),
        (b"{}", "type: is required"),
        (event("birth"), "type: should be one of"),
        (event("mortmon.load"), "type: should be one of"),
        (event("death", date_of_death="2021-01-01"), "life_id: is required"),
        (event("heartbeat", complete_through="2021-01-01"), "source: is required"),
        (policy(" "), "policy_id: should not be blank"),
        (policy("a\0b"), "policy_id: should not be blank"),
        (policy(1.5), "policy_id"),
        (policy("p", sex="male"), "sex: should be 'M' or 'F'"),
        (policy("p", birth_date="1940-02-30"), "birth_date: is not a day"),
        (policy("p", birth_date="0001-01-01"), "birth_date: is before 1800"),
        (policy("p", birth_date="86400"), "birth_date: should be a date"),
        (policy("p", birth_date=0), "birth_date: should be a date"),
        (policy("p", birth_date="2040-06-15"), "start_date: is before birth_date"),
        (policy("p", end_date="2019-01-01"), "end_date: is before start_date"),
        (policy("p", annual_amount=float("nan")), "annual_amount"),
        (policy("p", annual_amount=True), "annual_amount"),
        (policy("p", annual_amount=1e300), "annual_amount"),
        (policy("p", recorded_at="2020-01-01T00:00:00"), "recorded_at: should be an RFC 3339"),
        (policy("p", recorded_at="20200101"), "recorded_at: should be an RFC 3339"),
        (policy("p", recorded_at="9999-12-31T23:59:59-10:00"), "recorded_at: is not a time"),
        (policy("p", attributes={"note": "x" * 200_000}), "is longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_event_is_set_aside_with_its_line_and_a_reason_free_of_personal_data(bad, reason):
    batch = batch_of([policy("before"), b"", bad, policy("after")])
    assert batch.facts["policy_id"].to_list() == ["before", "after"]
    (reject,) = batch.rejects
    assert reject.where == "test line 3"
    assert reason in reject.reason
    assert "1940" not in reject.reason


TEXT = st.text(st.sampled_from(',":null\\{}é\u2028😀a'), min_size=1)


@given(
    TEXT, st.floats(0, 1e15), st.dictionaries(TEXT, TEXT | st.integers() | st.none(), max_size=3)
)
def test_facts_come_back_exactly_from_their_stored_form_and_as_events(name, amount, attributes):
    moment = "1969-03-10T10:00:00.000123+02:00"
    made = policy(name, annual_amount=amount, attributes=attributes, recorded_at=moment)
    original = batch_of([made, *GOOD]).facts
    assert from_lines(to_lines(original)).equals(original)
    assert batch_of(map(str.encode, facts.to_event_lines(original))).facts.equals(original)


def test_a_reused_event_id_is_settled_by_content_and_not_by_order():
    rivals = [policy("p", event_id="same", annual_amount=amount) for amount in (1, 2)]
    for order in (rivals, rivals[::-1]):
        assert facts.standing(batch_of(order).facts)["annual_amount"].to_list() == [2]
