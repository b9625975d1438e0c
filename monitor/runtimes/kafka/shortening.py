"""Keeping the journal short, and free of erased lives.

1. The leader takes one moment of its state, with the keys of the records that led to it.
2. It writes that state to the journal as ordinary entries, which change nothing for anyone.
3. It writes a tombstone for each of those keys, and the broker's compaction does the rest.

Whatever a removed record said is said again further on, so a crash at any step, a second leader,
or a worker that reads on from any offset, all end with the same state.
"""

import asyncio
import logging
import time
from contextlib import closing

from monitor.runtimes.kafka.journal import Journal
from monitor.service.restatement import restate
from monitor.service.service import Service
from monitor.service.store import Store
from monitor.threads import OwnThread

log = logging.getLogger(__name__)

# The journal may outgrow the state file by this much.
_SLACK_BYTES = 16 * 2**20
_LOOK_SECONDS = 2.0
_TOMBSTONES_AT_ONCE = 2000


async def keep_short(service: Service, journal: Journal) -> None:
    looked_at = None
    while True:
        await asyncio.sleep(_LOOK_SECONDS)
        if not service.is_leader() or looked_at == journal.applied:
            continue
        if service.state.loads.announced(time.monotonic()):
            continue
        applied = journal.applied
        if not await asyncio.to_thread(_is_owed, service.state.store):
            looked_at = applied
        elif await service.caught_up():
            await _shorten(service.state.store, journal)


def _is_owed(store: Store) -> bool:
    with store.snapshot() as reader:
        size, personal = reader.journal_use()
        return personal > 0 or size > reader.bytes_used() + _SLACK_BYTES


async def _shorten(store: Store, journal: Journal) -> None:
    with store.snapshot() as reader, closing(OwnThread()) as thread:
        # 1
        keys = await thread.run(reader.journal_keys)
        # 2
        async for entry in thread.each(restate(reader, for_backup=False)):
            # One at a time, so that new events wait behind one entry at most.
            await journal.reach(await journal.write(entry))
    # 3
    for first in range(0, len(keys), _TOMBSTONES_AT_ONCE):
        await journal.reach(await journal.remove(keys[first : first + _TOMBSTONES_AT_ONCE]))
    log.info("restated the book in the journal, in place of %d records", len(keys))
