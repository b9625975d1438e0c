"""The journal is shortened after an erasure, and through a crash."""

import signal

from monitor.service import codec
from tests.support.servers import compacted
from tests.support.trial import stops_with


def holds(records, life):
    return any(life in codec.decode(record.value).batch.facts["life_id"] for record in records)


def test_kill_9_while_restating_and_a_rebuild_from_the_compacted_journal(trial):
    trial.on().send()
    worker = trial.worker(fault="while_restating")
    trial.ends_well(worker)
    assert holds(compacted(trial.broker.records("journal")), "a-p0")
    worker.command("erase", "a-p0")
    stops_with(worker, -signal.SIGKILL)

    trial.send()  # with a late death of that life
    trial.sent = [event for event in trial.sent if "'a-p0'" not in str(event)]
    worker = trial.worker()
    trial.ends_well(worker)
    worker.wait_for(
        "the life to leave the journal",
        lambda: not holds(compacted(trial.broker.records("journal")), "a-p0"),
    )
    trail = worker.messages()
    worker.stop()

    # tansu does not compact, so the journal is made again from what compaction would leave.
    kept = compacted(trial.broker.records("journal"))
    assert holds(kept, "a-p1") and holds(kept, "b-p1")
    trial.broker.delete("journal")
    trial.broker.copy_journal(kept)
    heir = trial.worker("empty")
    trial.ends_well(heir)
    assert [m["id"] for m in heir.messages()][: len(trail)] == [m["id"] for m in trail]


def test_offset_gaps_that_a_brokers_own_compaction_leaves_in_the_journal(trial):
    eager = {"segment.ms": "100", "segment.bytes": "2000", "min.cleanable.dirty.ratio": "0"}
    eager |= {"cleanup.policy": "compact", "max.compaction.lag.ms": "1000"}
    trial.on("noida").broker.create("journal", eager)
    trial.send()
    worker = trial.worker()
    trial.ends_well(worker)
    worker.command("erase", "a-p0")
    trial.sent = [event for event in trial.sent if "'a-p0'" not in str(event)]

    def is_gone():
        worker.post([])  # a segment is compacted only once another follows it
        return not holds([r for r in trial.broker.records("journal") if r.value], "a-p0")

    worker.wait_for("the broker to drop the life", is_gone)
    worker.stop()
    trial.ends_well(trial.worker("empty"))
