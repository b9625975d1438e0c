"""These fail when Faust or aiokafka move the private parts that the worker overrides."""

import inspect

import pytest
from aiokafka import AIOKafkaConsumer

from monitor.runtimes.kafka import faust_batches as ours

OVERRIDES = {
    ours._WholeFetches: ["iterate"],
    ours._Thread: ["_create_worker_consumer", "_commit", "on_thread_stop"],
    ours._Consumer: [
        "_new_consumer_thread",
        "seek_to_committed",
        "_new_offset",
        "_add_gap",
        "verify_event_path",
    ],
    ours.BatchApp: ["_new_transport"],
}


@pytest.mark.parametrize(
    ("owner", "name"), [(owner, name) for owner, names in OVERRIDES.items() for name in names]
)
def test_each_override_still_overrides_something_of_the_same_shape(owner, name):
    mine, theirs = vars(owner)[name], getattr(owner.__base__, name)
    assert list(inspect.signature(mine).parameters) == list(inspect.signature(theirs).parameters)
    assert inspect.iscoroutinefunction(mine) == inspect.iscoroutinefunction(theirs)


@pytest.mark.parametrize("name", ["isolation_level", "value_deserializer", "fetch_max_wait_ms"])
def test_aiokafka_still_reads_each_option_when_it_starts(name):
    assert f"self._{name}" in inspect.getsource(AIOKafkaConsumer.start)


def test_aiokafka_still_wraps_each_record_in_one_place():
    assert "self._consumer_record(tp, record)" in inspect.getsource(ours.PartitionRecords)
