"""The quick reader against the models, which are the definition."""

import json
import random

import pytest
from pydantic import ValidationError

from monitor import facts
from monitor.events import EVENT
from monitor.readers.plain_events import read_plain
from tests.support.builders import batch_of, death, lines, messy_book, policy

TEXTS = ["", " ", "a", " a ", "é", "😀", "a\tb", "a\n", "\x00", "\x7f", "\u2028", "x" * 256]
TEXTS += ["x" * 257, "é" * 256, "\ud800", "p", "M", "m", "dead", "policy", "death"]
DAYS = ["2020-02-29", "2021-02-29", "1799-12-31", "1800-01-01", "9999-12-31", "0000-01-01"]
DAYS += ["2020-1-1", "20200101", " 2020-01-01", "2020-01-01\n", "+2020-01-01", "1940-06-14"]
DAYS += ["2019-12-31", "2020-01-01", "2020-13-01", "2020-01-01T00:00:00Z", "\u0662020-01-01"]
TIMES = ["T12:00:00Z", "t12:00:00z", " 12:00:00Z", "T23:59:60Z", "T24:00:00Z", "T12:00:00"]
TIMES += ["T00:00:00.5+14:00", "T23:59:59.9999999-23:59", "T00:00:00+24:00", "T00:00:00+0100"]
TIMES += ["T00:00:00.1234567891Z", "T00:00:00.Z", "T00:00:00-00:00", "T12:00Z", "T00:00:00+01:60"]
NUMBERS = [0, -0.0, 1, -1, 0.25, 0.26, 1e15, 1.1e15, 2**31, 2**53 + 1, 10**30, 5e-324, 0.1 + 0.2]
NUMBERS += [float("nan"), float("inf"), True, False, None]
NESTED = [[], {}, {"b": 1, "a": "x"}, {"a": None}, {"a": ""}, {"a": [1]}, {"a": 1.50}, {"": 1}]
NESTED += [
    {"a": 10**30},
    {"a": True},
    {"a": "\ud800"},
    {"a": 1e22},
    json.loads("[" * 250 + "]" * 250),
]
MOMENTS = [day + time for day in (*DAYS[:5], "1969-12-31") for time in TIMES]
ODD = [*TEXTS, *DAYS, *NUMBERS, *NESTED]
FIELDS = ["type", "event_id", "source", "life_id", "policy_id", "birth_date", "sex", "start_date"]
FIELDS += ["end_date", "annual_amount", "attributes", "escalation", "payment_start_date", "cause"]
FIELDS += ["guarantee_end_date", "contingent_on", "survivor_share", "date_of_death", "unknown"]
FIELDS += ["mortmon_listed", "mortmon_repeated_rows", "mortmon_conflicting_rows", "recorded_at"]
FIELDS += ["tranche", "amount_date", "effective_from", "observed_from", "notified_date"]
FIELDS += ["spouse_share", "spouse_birth_date", "spouse_sex", "mortmon_first_recorded"]
FIELDS += ["mortmon_lowest_amount", "mortmon_repeated_amount", "mortmon_conflicting_amount"]


def odd_events():
    bases = [policy("p"), policy("p", contingent_on="q"), death("p", "2020-06-01")]
    for base in bases:
        yield from (base | {name: value} for name in FIELDS for value in ODD)
        yield from ({k: v for k, v in base.items() if k != name} for name in base)
        yield from (base | {"recorded_at": moment} for moment in MOMENTS)
    rng = random.Random(1)
    for _ in range(3000):
        yield rng.choice(bases) | {rng.choice(FIELDS): rng.choice(ODD) for _ in range(2)}


def numbered(events):
    for number, event in enumerate(events):
        is_own = isinstance(event.get("event_id"), str) and event["event_id"].startswith("e")
        yield event | {"event_id": f"n{number}"} if is_own else event


def assert_only_valid_events_are_taken(texts):
    plain, doubted = read_plain(texts)
    taken = [texts[place] for place in sorted(set(range(len(texts))) - set(doubted))]
    try:
        expected = facts.from_events([EVENT.validate_json(text) for text in taken])
    except ValidationError as error:
        pytest.fail(f"an invalid event was taken: {error}")
    assert plain.sort(plain.columns).rows() == expected.sort(expected.columns).rows()
    return len(taken)


def test_whatever_is_taken_is_valid_and_gives_the_same_facts():
    texts = lines(numbered(odd_events()))
    assert assert_only_valid_events_are_taken(texts) > 1000
    for first in range(0, len(texts), 150):  # columns that are wholly null or wholly odd
        assert_only_valid_events_are_taken(texts[first : first + 150])


@pytest.mark.parametrize(
    "tail",
    [b'"x":"\xff"}', b'"x":1}}', b'"x":01}', b'"x":1,}', b'"sex":"F"}', b'"type":"death"}'],
)
def test_so_is_text_that_is_odd_as_json(tail):
    (text,) = lines([policy("p")])
    assert assert_only_valid_events_are_taken([text, text[:-1] + b"," + tail]) >= 1


def test_ordinary_events_all_go_the_quick_way():
    book = [event for event in messy_book(300) if event["type"] in ("policy", "death")]
    book += [policy(7, attributes={"scheme": "é"}, recorded_at="2020-01-01T01:00:00.25+01:00")]
    assert assert_only_valid_events_are_taken(lines(book)) == len(book)


def test_rejects_keep_their_lines_and_order_in_a_large_batch():
    book = [policy(f"p{n}") for n in range(300)]
    book[5], book[9] = policy("a", start_date="1900-01-01"), b"nonsense"
    batch = batch_of(book)
    assert [reject.where for reject in batch.rejects] == ["test line 6", "test line 10"]
    assert len(batch.facts) == 298
