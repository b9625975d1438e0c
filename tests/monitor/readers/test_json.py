import json
from types import SimpleNamespace

import pytest

from monitor.readers.json_lines import read_json
from monitor.runtimes.kafka.intake import _entries
from monitor.settings.inputs import Inputs
from tests.support.builders import batch_of, death, policy, read_file

EVENTS = [policy("é1"), death("é1", "2021-01-01"), policy("p2", attributes={"a": "[{"})]
LINES = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in EVENTS)
FORMS = {
    "bom": LINES.encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "crlf": LINES.replace("\n", "\r\n").encode(),
    "cr": LINES.replace("\n", "\r").encode(),
    "array": json.dumps(EVENTS).encode(),
    "indented array": json.dumps(EVENTS, indent=2).encode("utf-8-sig"),
    "indented objects": "\n".join(json.dumps(event, indent=2) for event in EVENTS).encode(),
    "an array among lines": (json.dumps(EVENTS[0]) + "\n" + json.dumps(EVENTS[1:])).encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_facts_from_a_file_or_a_record(tmp_path, name):
    expected = batch_of(EVENTS).facts.sort("life_id", "policy_id")
    found, rejects = read_file(tmp_path / "events.txt", FORMS[name])
    assert found.equals(expected) and rejects == []
    record = SimpleNamespace(offset=0, value=FORMS[name])
    (entry,) = _entries((("topic", 0), [record]), Inputs())
    assert entry.batch.facts.sort("life_id", "policy_id").equals(expected)


@pytest.mark.parametrize("size", [1, 7, 300])
def test_blocks_may_break_anywhere(size):
    content = FORMS["crlf"] + b"bad\r\n"
    blocks = [content[:9], *(content[n : n + size] for n in range(9, len(content), size))]
    (batch,) = read_json(blocks, "x", Inputs())
    assert (len(batch.facts), [reject.where for reject in batch.rejects]) == (3, ["x line 4"])


@pytest.mark.parametrize(("indent", "line"), [(None, 1), (2, 11)])
def test_a_broken_element_of_an_array_costs_only_itself(indent, line):
    batch = batch_of([json.dumps(EVENTS, indent=indent).replace('"death"', "death").encode()])
    assert (len(batch.facts), [r.where for r in batch.rejects]) == (2, [f"test line {line}"])
