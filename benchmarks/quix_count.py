"""The peer of service.py: Quix Streams decodes each event and keeps a count in its state store.

python quix_count.py BROKER EVENTS FOLDER    prints the seconds from its first event to its last
"""

import os
import sys
import time

from quixstreams import Application

broker, events, folder = sys.argv[1], int(sys.argv[2]), sys.argv[3]
app = Application(
    broker,
    consumer_group="peer",
    auto_offset_reset="earliest",
    state_dir=folder,
    use_changelog_topics=False,
    auto_create_topics=False,
    loglevel="ERROR",
    consumer_extra_config={"session.timeout.ms": 6000, "heartbeat.interval.ms": 1000},
)
seen, began = 0, 0.0


def count(event, state):
    global seen, began
    state.set("count", state.get("count", 0) + 1)
    seen += 1
    if seen == 1:
        began = time.perf_counter()
    elif seen == events:
        print(time.perf_counter() - began, flush=True)
        os._exit(0)


for name in ("policies", "deaths"):
    app.dataframe(app.topic(f"mortality.{name}")).update(count, stateful=True)
app.run()
