"""`mortmon` with one fault put in: python saboteur.py FAULT ARGUMENT..."""

import inspect
import os
import signal
import sys

from monitor.book.book import Book
from monitor.cli.main import main
from monitor.delivery import courier
from monitor.runtimes.kafka import intake
from monitor.runtimes.kafka.journal import Journal
from monitor.runtimes.kafka.worker import Worker
from monitor.service.state import State
from monitor.service.store import Store


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def throw():
    raise RuntimeError("a fault put in by a test")


def third(holds):
    """So that the fault lands mid-stream."""
    seen = []
    return lambda *arguments: holds(*arguments) and (seen.append(1) or len(seen) == 3)


def has_facts(owner, entry, *rest):
    return len(entry.batch.facts) > 0


def has_alarms(owner, entry, *rest):
    return any(message["kind"] == "alarm" for message in entry.messages)


def announces_alarms(worker, messages):
    return any(message["kind"] == "alarm" for message in messages)


def is_restating(journal, entry, *rest):
    return entry.restated and len(entry.batch.facts) > 0


def adds_lives(book, change):
    return len(change.after.lives.policies) > 0


def always(*arguments):
    return True


def before(owner, name, when, fault):
    original = getattr(owner, name)

    def patched(*arguments, **options):
        if when(*arguments):
            fault()
        return original(*arguments, **options)

    setattr(owner, name, patched)


def after(owner, name, when, fault):
    original = getattr(owner, name)
    assert inspect.iscoroutinefunction(original)

    async def patched(*arguments):
        result = await original(*arguments)
        if when(*arguments):
            fault()
        return result

    setattr(owner, name, patched)


FAULTS = {
    "before_the_journal": (before, Journal, "write", third(has_facts), kill),
    "between_journal_and_store": (before, State, "apply", has_facts, kill),
    "inside_the_transaction": (before, Store, "_write_messages", has_facts, kill),
    "between_store_and_book": (before, Book, "apply", adds_lives, kill),
    "after_recording_an_alarm": (after, Journal, "write", has_alarms, kill),
    "after_publishing_an_alarm": (after, Worker, "publish", announces_alarms, kill),
    "after_the_webhook": (before, courier, "delivery_record", lambda *a: a[2] == "delivered", kill),
    "while_restating": (after, Journal, "write", is_restating, kill),
    "in_the_agent": (before, intake, "_entries", third(always), throw),
    "in_the_book": (before, Book, "apply", adds_lives, throw),
}

if __name__ == "__main__":
    put_in, *place = FAULTS[sys.argv.pop(1)]
    put_in(*place)
    main()
