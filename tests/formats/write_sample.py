"""Writes a sample of today's stored formats. Run it once for each new format, and keep the old.

python -m tests.formats.write_sample tests/formats/N
"""

import base64
import gzip
import json
import sys
import tempfile
from pathlib import Path

from tests.support.builders import (
    death,
    heartbeat,
    immortals,
    lines,
    messy_book,
    policy,
    write_settings,
)
from tests.support.receivers import Receiver
from tests.support.servers import Servers

SETTINGS = '[cohorts]\nby = ["sex"]\n'
SUBSCRIPTION = '[[subscriptions]]\nname = "hook"\ntype = "webhook"\nurl = "{url}"\n'
TERMS = {"escalation": 0.02, "guarantee_end_date": "2025-01-01", "attributes": {"é": "a\tb"}}
TERMS |= {"tranche": "A", "amount_date": "2019-04-01", "observed_from": "2020-02-01"}
TERMS |= {"spouse_share": 0.5, "spouse_birth_date": "1943-01-02", "spouse_sex": "F"}
BOOK = [*messy_book(60), *immortals(150), policy("full", **TERMS), heartbeat("2022-12-31"), b"bad"]
BOOK += [policy("full", **TERMS, recorded="2020-06-01", annual_amount=1.02)]
BOOK += [policy("full", **TERMS, recorded="2021-01-01", effective_from="2021-01-01")]
BOOK += [death("p7", "2021-03-01", recorded="2022-12-30", notified_date="2021-03-20")]
BOOK += [policy("widow", sex="F", contingent_on="full", survivor_share=0.5)]


def write(sample, servers, receiver):
    config = write_settings(servers.folder, SETTINGS + SUBSCRIPTION.format(url=receiver.url))
    broker = servers.broker()
    worker = servers.worker(config, broker.address).ready()
    worker.post([*BOOK, policy("erased")])
    alarm = worker.await_message(state="raised")["alarm_id"]
    worker.await_message(trigger="alarm")
    worker.get(f"/v1/alarms/{alarm}/rebase", b'{"by": "Risk", "level": 0.5}')
    worker.command("erase", "erased")
    worker.wait_for("a shorter journal", lambda: "restated" in worker.log.read_text())
    worker.wait_for("delivery", lambda: len(receiver.taken()) == len(worker.messages()))
    worker.command("backup", sample / "backup")
    (sample / "messages.json").write_text(json.dumps(worker.messages()))
    worker.stop()
    state = (servers.folder / "state" / "state.sqlite").read_bytes()
    records = [[r.key, r.value] for r in broker.records("journal")]
    journal = json.dumps(records, default=lambda raw: base64.b64encode(raw).decode()).encode()
    files = {"state.sqlite": state, "journal.json": journal}
    for name, content in (files | {"events.jsonl": b"\n".join(lines(BOOK))}).items():
        (sample / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))
    write_settings(sample, SETTINGS)


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Servers(Path(scratch)) as own,
        Receiver() as hook,
    ):
        write(folder, own, hook)
